#include "disk/common.h"

#include <glob.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"

#define BATCH 256
#define KEY_SIZE 32

larder_config config;
pid_t primary;
larder *cache;
struct lines *logged;

/* ---- Lines ---------------------------------------------------------------------------------- */

static void keep_line(larder_log_level level, const char *text, void *arg)
{
    struct lines *lines = arg;
    unsigned index = lines->count++;
    require(index < COUNT_OF(lines->all));
    snprintf(lines->all[index].text, sizeof lines->all[index].text, "%s", text);
    lines->all[index].level = level;
}

unsigned lines_with(const struct lines *lines, larder_log_level level, const char *part)
{
    unsigned found = 0;
    for (size_t i = 0; i < COUNT_OF(lines->all); i++)
        found += lines->all[i].level == level && strstr(lines->all[i].text, part) != NULL;
    return found;
}

bool log_names(const char *file)
{
    return lines_with(logged, LARDER_LOG_WARNING, text_of("\"%s\"", file)) > 0;
}

bool check_names(const char *file)
{
    struct lines found = {0};
    return larder_check(sandbox_cache, keep_line, &found) == LARDER_CORRUPT &&
           lines_with(&found, LARDER_LOG_ERROR, text_of("\"%s\"", file)) > 0;
}

const char *findings(void)
{
    struct lines found = {0};
    larder_check(sandbox_cache, keep_line, &found);
    return text_of("%s; %s", found.all[0].text, found.all[1].text);
}

/* ---- The primary ---------------------------------------------------------------------------- */

void suite_enter(void)
{
    sandbox_enter();
    time_freeze();
    gates_install();
    logged = shared_memory(sizeof *logged);
    config = (larder_config){
        .memory = MIB,
        .max_entries = MEMORY_ENTRIES,
        .max_workers = 16,
        .disk = 2 * MIB,
        .tmpfs = sandbox_root,
        .log = keep_line,
        .log_arg = logged,
    };
}

static void close_cache(void)
{
    larder_close(cache);
    cache = NULL;
}

larder *attach(const char *ns)
{
    /* A test need not close it, so it is kept reachable for the leak checker. */
    static larder *volatile opened[256];
    static size_t count;
    return opened[count++ % COUNT_OF(opened)] =
               cache_open(&(larder_options){.ns = ns, .timeout_ms = HOUR});
}

void serve(void)
{
    close_cache();
    memset(logged, 0, sizeof *logged);
    primary = primary_start(&config);
    cache = attach(NULL);
}

static void lose_region(void)
{
    glob_t found;
    check(glob(sandbox_path("larder-*"), 0, NULL, &found) == 0 && found.gl_pathc == 1);
    check(unlink(found.gl_pathv[0]) == 0);
    globfree(&found);
}

void end(enum ending ending)
{
    if (ending == STOP) {
        check(larder_stop(cache, 0) == LARDER_OK, "%s", larder_errmsg(cache));
        child_join(primary);
    } else {
        process_signal(primary, SIGKILL);
    }
    close_cache();
    if (ending == CRASH_AND_LOSE_REGION)
        lose_region();
}

void restart(enum ending ending)
{
    end(ending);
    serve();
}

void snapshot(void)
{
    check(larder_snapshot(cache) == LARDER_OK, "%s", larder_errmsg(cache));
}

void forget(void)
{
    end(CRASH_AND_LOSE_REGION);
    sandbox_remove_tree(sandbox_cache);
}

void reboot(int64_t down_ms)
{
    clock_injected->reboots++;
    clock_injected->monotonic_ms = 5 * SECOND;
    time_step_wall(down_ms);
}

/* ---- Tiers ---------------------------------------------------------------------------------- */

void evict_all(void)
{
    /* An entry that has been read gets a second chance. */
    struct series fillers = {"filler", 3 * (unsigned)config.max_entries, 1};
    store(fillers, .flags = LARDER_NO_DISK);
    series_delete(fillers);
}

void evict_to_files(void)
{
    evict_all();
    snapshot();
}

const char *tier_of(larder *handle, const char *key)
{
    larder_info info;
    larder_status status = larder_inspect(handle, TEXT(key), &info);
    if (status != LARDER_OK)
        return status == LARDER_MISS ? "(miss)" : larder_strerror(status);
    return info.on_disk ? "disk" : "memory";
}

const char *tiered_value_of(larder *handle, const char *key)
{
    static char value[64 * KIB];
    size_t len;
    larder_status status = larder_get_tiered(handle, TEXT(key), value, sizeof value - 1, &len);
    if (status != LARDER_OK)
        return status == LARDER_MISS ? "(miss)" : larder_strerror(status);
    value[len] = '\0';
    return value;
}

void promote(const char *key)
{
    check(strcmp(tier_of(cache, key), "disk") == 0, "%s", key);
    tiered_value_of(cache, key);
    eventually(strcmp(tier_of(cache, key), "memory") == 0);
}

/* ---- Series --------------------------------------------------------------------------------- */

const char *series_key(struct series series, unsigned index)
{
    static char key[KEY_SIZE];
    snprintf(key, sizeof key, "%s-%06u", series.prefix, series.first + index);
    return key;
}

static void make_value(struct series series, unsigned index, uint8_t *value)
{
    uint64_t state = series.edition;
    for (const char *letter = series_key(series, index); *letter != '\0'; letter++)
        state = random_next(&state) + (uint8_t)*letter;
    for (size_t at = 0; at < series.len; at += sizeof state) {
        uint64_t word = random_next(&state);
        memcpy(value + at, &word, min_u64(sizeof word, series.len - at));
    }
}

const void *series_value(struct series series, unsigned index)
{
    static uint8_t value[MIB];
    make_value(series, index, value);
    return value;
}

/* Without options, deletes. */
static void send_series(struct series series, const larder_set_options *options)
{
    static char keys[BATCH][KEY_SIZE];
    static uint8_t values[MIB];
    static larder_item items[BATCH];
    await_applied(cache);
    for (unsigned done = 0; done < series.count;) {
        size_t count = min_u64(min_u64(series.count - done, writes_at_once(series.count, BATCH)),
                               sizeof values / series.len);
        for (size_t i = 0; i < count; i++, done++) {
            uint8_t *value = values + i * series.len;
            memcpy(keys[i], series_key(series, done), KEY_SIZE);
            make_value(series, done, value);
            items[i] = (larder_item){TEXT(keys[i]), value, series.len, options};
        }
        larder_status status = options != NULL ? larder_set_many(cache, items, count)
                                               : larder_delete_many(cache, items, count, NULL);
        check(status == LARDER_OK, "%s", larder_errmsg(cache));
        await_applied(cache);
    }
}

void series_store(struct series series, const larder_set_options *options)
{
    send_series(series, options);
}

void series_delete(struct series series)
{
    send_series(series, NULL);
}

unsigned count_in(struct series series, const char *tier)
{
    unsigned found = 0;
    for (unsigned i = 0; i < series.count; i++)
        found += strcmp(tier_of(cache, series_key(series, i)), tier) == 0;
    return found;
}

unsigned count_present(struct series series)
{
    return series.count - count_in(series, "(miss)");
}

bool series_read(larder *handle, struct series series, unsigned index)
{
    static uint8_t value[MIB];
    const void *expected = series_value(series, index);
    const char *key = series_key(series, index);
    size_t len;
    larder_status status = larder_get_tiered(handle, TEXT(key), value, sizeof value, &len);
    if (status == LARDER_MISS)
        return false;
    check(status == LARDER_OK, "%s: %s", key, larder_errmsg(handle));
    check(len == series.len && memcmp(value, expected, len) == 0, "%s has a wrong value", key);
    return true;
}

unsigned count_read(struct series series)
{
    unsigned found = 0;
    for (unsigned i = 0; i < series.count; i++)
        found += series_read(cache, series, i);
    return found;
}
