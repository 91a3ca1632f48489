#include "api/common.h"

#include <stdio.h>
#include <stdlib.h>

#define FILL_BATCH 512

pid_t primary;
larder *cache;

static larder *handles[128];
static size_t handle_count;
static void *blocks[512];
static size_t block_count;

void suite_enter(void)
{
    sandbox_enter();
    faults_install();
}

void suite_enter_served(void)
{
    suite_enter();
    time_freeze();
    serve((larder_config){.memory = SMALL_MEMORY});
}

void suite_leave(void)
{
    while (handle_count > 0) {
        larder_close(handles[--handle_count]);
        handles[handle_count] = NULL;
    }
    cache = NULL;
    while (block_count > 0)
        free(blocks[--block_count]);
    sandbox_leave();
}

/* ---- The primary and its handles ------------------------------------------------------------ */

static void start(larder_config config)
{
    if (config.disk == 0)
        config.disk = SMALL_DISK;
    primary = primary_start(&config);
}

void serve(larder_config config)
{
    start(config);
    cache = attach((larder_options){.timeout_ms = ENDLESS});
}

void serve_memory_only(larder_config config)
{
    config.disk = LARDER_DISK_OFF;
    serve(config);
}

void stop_primary(uint32_t flags)
{
    larder *stopper = cache_open(&(larder_options){.timeout_ms = ENDLESS});
    assert_ok(larder_stop(stopper, flags));
    larder_close(stopper);
    child_join(primary);
}

void restart_empty(larder_config config)
{
    stop_primary(LARDER_STOP_DISCARD);
    start(config);
}

static larder *close_later(larder *handle)
{
    check(handle_count < COUNT_OF(handles));
    return handles[handle_count++] = handle;
}

larder *attach(larder_options options)
{
    larder *handle;
    larder_status status;
    eventually((status = larder_open(sandbox_cache, &options, &handle)) != LARDER_TIMEOUT);
    check(status == LARDER_OK, "%s", larder_errmsg(NULL));
    return close_later(handle);
}

larder *in_namespace(const char *ns)
{
    larder *handle;
    assert_ok(larder_open_namespace(cache, ns, &handle));
    return close_later(handle);
}

bool primary_answers(void)
{
    larder *handle;
    larder_status status = larder_open(sandbox_cache, NULL, &handle);
    larder_close(handle);
    return status == LARDER_OK;
}

/* ---- Calls ---------------------------------------------------------------------------------- */

larder_status set_text(larder *handle, const char *key, const char *value)
{
    return larder_set(handle, TEXT(key), TEXT(value), NULL);
}

bool value_is(larder *handle, const char *key, const char *expected)
{
    return strcmp(value_of(handle, key), expected) == 0;
}

larder_write write_set(const char *key, const char *value)
{
    return (larder_write){LARDER_OP_SET, TEXT(key), TEXT(value)};
}

larder_write write_incr(const char *key, int64_t delta)
{
    return (larder_write){LARDER_OP_INCR, TEXT(key), .delta = delta};
}

larder_info info_of(larder *handle, const char *key)
{
    larder_info info;
    check(larder_inspect(handle, TEXT(key), &info) == LARDER_OK, "for %s", key);
    return info;
}

int64_t ttl_of(larder *handle, const char *key)
{
    int64_t ttl_ms;
    check(larder_ttl(handle, TEXT(key), &ttl_ms) == LARDER_OK, "for %s", key);
    return ttl_ms;
}

int64_t increment(larder *handle, const char *key, int64_t delta)
{
    int64_t value;
    larder_status status = larder_incr(handle, TEXT(key), delta, NULL, &value);
    check(status == LARDER_OK, "%s", larder_errmsg(handle));
    return value;
}

void submit(larder *handle, larder_write write)
{
    larder_status status = larder_submit(handle, &write, 1, 0, NULL);
    check(status == LARDER_OK, "%s", larder_errmsg(handle));
}

void assert_sentence(const larder *handle, const char *call, const char *const *parts, size_t count)
{
    const char *sentence = larder_errmsg(handle);
    for (size_t i = 0; i < count; i++) {
        if (strstr(sentence, parts[i]) == NULL)
            cr_assert_fail("%s: \"%s\" does not contain \"%s\"", call, sentence, parts[i]);
    }
}

/* ---- Bulk data ------------------------------------------------------------------------------ */

void *scratch(size_t size)
{
    check(block_count < COUNT_OF(blocks));
    void *block = blocks[block_count++] = calloc(1, size);
    check(block != NULL);
    return block;
}

char *repeated(char letter, size_t count)
{
    return memset(scratch(count + 1), letter, count);
}

void fill(larder *handle, struct keys keys, size_t value_len, const larder_set_options *options)
{
    static char names[FILL_BATCH][32];
    static larder_item items[FILL_BATCH];
    char *value = malloc(value_len + 1);
    check(value != NULL);
    memset(value, 'v', value_len);

    await_applied(handle);
    for (unsigned done = 0; done < keys.count;) {
        size_t count = min_u64(keys.count - done, writes_at_once(keys.count, FILL_BATCH));
        for (size_t i = 0; i < count; i++, done++) {
            int len = snprintf(names[i], sizeof names[i], "%s%u", keys.prefix, keys.first + done);
            items[i] = (larder_item){names[i], (size_t)len, value, value_len, options};
        }
        check(larder_set_many(handle, items, count) == LARDER_OK, "%s", larder_errmsg(handle));
        await_applied(handle);
    }
    free(value);
}

unsigned count_present(larder *handle, struct keys keys)
{
    unsigned present = 0;
    for (unsigned i = 0; i < keys.count; i++) {
        char name[32];
        int len = snprintf(name, sizeof name, "%s%u", keys.prefix, keys.first + i);
        present += larder_has(handle, name, (size_t)len) == LARDER_OK;
    }
    return present;
}

void random_bytes(uint64_t seed, void *bytes, size_t len)
{
    for (size_t at = 0; at < len; at += sizeof seed) {
        uint64_t word = random_next(&seed);
        memcpy((char *)bytes + at, &word, min_u64(sizeof word, len - at));
    }
}
