#include "systems/cache.h"

#include <err.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <larder/nowait.h>

#include "harness/mix.h"

#define MEMORY_PER_KEY 256

void cache_check(larder *cache, larder_status status)
{
    if (status != LARDER_OK)
        errx(1, "Larder: %s: %s", larder_strerror(status), larder_errmsg(cache));
}

static void *cache_connect(const struct server *server)
{
    larder *cache;
    cache_check(NULL, larder_open(server->path, NULL, &cache));
    return cache;
}

static void *cache_connect_buffered(const struct server *server)
{
    larder *cache;
    larder_options options = {.writes = LARDER_WRITES_BUFFERED};
    cache_check(NULL, larder_open(server->path, &options, &cache));
    return cache;
}

static void cache_disconnect(void *client)
{
    larder_close(client);
}

struct server cache_start(const char *dir, const larder_config *config)
{
    larder_primary *primary;
    cache_check(NULL, larder_primary_spawn(dir, config, &primary));
    return (struct server){.path = dir,
                           .pid = larder_primary_pid(primary),
                           .connect = cache_connect,
                           .disconnect = cache_disconnect,
                           .state = primary};
}

struct server cache_start_filled(const char *dir, operation_fn *fill, uint32_t keys)
{
    uint64_t needed = (uint64_t)keys * MEMORY_PER_KEY;
    larder_config config = {.memory = needed > DEFAULT_MEMORY ? needed : DEFAULT_MEMORY};
    struct server cache = cache_start(dir, &config);
    load_fill(&cache, fill, keys);
    return cache;
}

struct server cache_buffered(const struct server *server)
{
    struct server buffered = *server;
    buffered.connect = cache_connect_buffered;
    return buffered;
}

larder *cache_begin_buffering(const struct server *server)
{
    larder *cache;
    larder_stats stats;
    larder_options options = {.ns = "buffering", .writes = LARDER_WRITES_BUFFERED};
    cache_check(NULL, larder_open(server->path, &options, &cache));
    cache_check(cache, larder_incr(cache, "n", 1, 1, NULL, NULL));
    cache_check(cache, larder_incr(cache, "n", 1, 1, NULL, NULL));
    cache_check(cache, larder_get_stats(cache, &stats));
    if (stats.buffered_writes == 0)
        errx(1, "Larder: no write was buffered");
    return cache;
}

void cache_stop(const struct server *server)
{
    /* The next cache in this directory must start empty. */
    larder *cache = cache_connect(server);
    cache_check(cache, larder_stop(cache, LARDER_STOP_DISCARD));
    larder_close(cache);
    larder_primary_close(server->state);
}

uint64_t cache_end(const struct server *server, int signal)
{
    int status;
    struct rusage usage;
    if (kill(server->pid, signal) != 0 || wait4(server->pid, &status, 0, &usage) < 0)
        err(1, "Larder: cannot end the primary");
    if (signal != SIGKILL && status != 0)
        errx(1, "Larder: the primary did not stop cleanly");
    return (uint64_t)usage.ru_maxrss << 10;
}

void cache_respawn(struct server *server)
{
    cache_check(NULL, larder_primary_respawn(server->state));
    server->pid = larder_primary_pid(server->state);
    load_fill(server, cache_verify, 1);
}

larder_stats cache_stats(const struct server *server)
{
    larder *cache = cache_connect(server);
    larder_stats stats;
    cache_check(cache, larder_get_stats(cache, &stats));
    larder_close(cache);
    return stats;
}

uint32_t cache_count(larder *cache, uint32_t keys)
{
    uint32_t present = 0;
    for (uint32_t i = 0; i < keys; i++) {
        larder_status status = larder_has(cache, key_of(i).bytes, KEY_SIZE);
        if (status != LARDER_MISS) {
            cache_check(cache, status);
            present++;
        }
    }
    return present;
}

_Noreturn static void fail_read(const struct key *key, larder_status status)
{
    errx(1, "Larder: get %.*s: %s", KEY_SIZE, key->bytes,
         status == LARDER_OK ? "wrong value" : larder_strerror(status));
}

void cache_get(void *client, const struct key *keys, size_t count)
{
    for (const struct key *key = keys; key < keys + count; key++) {
        struct value value;
        size_t len;
        larder_status status = larder_get(client, key, KEY_SIZE, &value, VALUE_SIZE, &len);
        if (status != LARDER_OK || !value_matches(&value, len, key))
            fail_read(key, status);
    }
}

void cache_get_tiered(void *client, const struct key *keys, size_t count)
{
    for (const struct key *key = keys; key < keys + count; key++) {
        struct value value;
        size_t len;
        larder_status status = larder_get_tiered(client, key, KEY_SIZE, &value, VALUE_SIZE, &len);
        if (status != LARDER_OK || !value_matches(&value, len, key))
            fail_read(key, status);
    }
}

void cache_verify(void *client, const struct key *keys, size_t count)
{
    for (const struct key *key = keys; key < keys + count; key++) {
        struct value value;
        size_t len;
        larder_status status = larder_get_tiered(client, key, KEY_SIZE, &value, VALUE_SIZE, &len);
        if (status != LARDER_OK || !value_is_exact(&value, len, key))
            fail_read(key, status);
    }
}

void cache_set(void *client, const struct key *keys, size_t count)
{
    for (const struct key *key = keys; key < keys + count; key++) {
        struct value value;
        value_fill(&value, key);
        cache_check(client, larder_set(client, key, KEY_SIZE, &value, VALUE_SIZE, NULL));
    }
}

void cache_incr(void *client, const struct key *keys, size_t count)
{
    for (const struct key *key = keys; key < keys + count; key++) {
        int64_t total = 0;
        cache_check(client, larder_incr(client, key, KEY_SIZE, 1, NULL, &total));
        if (total < 1)
            errx(1, "Larder: incr %.*s: wrong value", KEY_SIZE, key->bytes);
    }
}

static size_t get_mixed(void *client, const char *key, char value[MIX_VALUE_SIZE])
{
    size_t len = 0;
    cache_check(client, larder_get(client, key, MIX_KEY_SIZE, value, MIX_VALUE_SIZE, &len));
    return len;
}

static void set_mixed(void *client, const char *key, const char *value)
{
    cache_check(client, larder_set(client, key, MIX_KEY_SIZE, value, MIX_VALUE_SIZE, NULL));
}

void cache_mix(void *client, const struct key *keys, size_t count)
{
    mix_run(&(struct mix_calls){"Larder", get_mixed, set_mixed}, client, keys, count);
}

void cache_store(larder *cache, const struct key *keys, size_t count,
                 const larder_set_options *options)
{
    struct value values[BATCH];
    larder_write writes[BATCH];
    for (const struct key *key = keys; key < keys + count;) {
        size_t batch = 0;
        for (; batch < BATCH && key < keys + count; batch++, key++) {
            value_fill(&values[batch], key);
            writes[batch] = (larder_write){.op = LARDER_OP_SET,
                                           .key = key,
                                           .key_len = KEY_SIZE,
                                           .value = &values[batch],
                                           .value_len = VALUE_SIZE,
                                           .set_options = options};
        }
        cache_check(cache, larder_submit(cache, writes, batch, 0, NULL));
        cache_check(cache, larder_sync(cache, NULL));
    }
}

void cache_set_batched(void *client, const struct key *keys, size_t count)
{
    cache_store(client, keys, count, NULL);
}

void cache_set_batched_with_ttl(void *client, const struct key *keys, size_t count)
{
    cache_store(client, keys, count, &(larder_set_options){.ttl_ms = TTL_MS});
}
