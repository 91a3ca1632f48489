/*
 * Two hosts that meet in Redis: what the layer costs a local hit, how fast a change spreads, and
 * for how long a large one holds Redis.
 */
#include <err.h>
#include <hiredis.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <larder/fetch.h>
#include <larder/redis.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/redis.h"

#define KEYS 100000
#define CHANGES 1000
#define TAG "doomed"
#define DOOMED 1000000
#define STOCKED_AT_ONCE 10000
#define IN_REDIS "larder:{default}:"

struct worker {
    larder *cache;
    larder_redis *redis; /* or NULL */
    larder_fetcher *fetcher;
};

static void load_tagged(larder_load *load, void *arg)
{
    (void)arg;
    struct value value;
    value_fill(&value, load->key);
    larder_load_tag(load, TAG);
    larder_load_value(load, &value, VALUE_SIZE);
}

static struct worker *attach(const struct server *server, bool has_layer)
{
    struct worker *worker = calloc(1, sizeof *worker);
    if (worker == NULL)
        err(1, "cannot make a worker");
    cache_check(NULL, larder_open(server->path, NULL, &worker->cache));
    if (has_layer)
        cache_check(worker->cache, larder_redis_open(worker->cache, &worker->redis));
    const larder_layer *layers[] = {larder_layer_shared(), larder_redis_layer(worker->redis)};
    larder_fetcher_config definition = {"default", TTL_MS, load_tagged, .layers = layers,
                                        .layer_count = has_layer ? 2 : 1};
    cache_check(worker->cache, larder_fetcher_open(worker->cache, &definition, &worker->fetcher));
    return worker;
}

static void *attach_with_layer(const struct server *server)
{
    return attach(server, true);
}

static void *attach_without_layer(const struct server *server)
{
    return attach(server, false);
}

static void detach(void *client)
{
    struct worker *worker = client;
    larder_fetcher_close(worker->fetcher);
    larder_redis_close(worker->redis);
    larder_close(worker->cache);
    free(worker);
}

static void fetch_from(int layer, struct worker *worker, const struct key *key)
{
    struct value value;
    larder_result result = {&value, VALUE_SIZE};
    if (larder_fetch(worker->fetcher, key, KEY_SIZE, NULL, &result) != LARDER_OK ||
        result.layer != layer || !value_matches(&value, result.value_len, key))
        errx(1, "Larder: fetch %.*s was not from layer %d", KEY_SIZE, key->bytes, layer);
}

/* ---- A local hit ---------------------------------------------------------------------------- */

static void hit(void *client, const struct key *keys, size_t count)
{
    for (const struct key *key = keys; key < keys + count; key++)
        fetch_from(0, client, key);
}

static void compare_hits(const struct plan *plan, const struct server *host)
{
    uint32_t keys = KEYS / plan->shrink;
    struct server alone = cache_start("alone", NULL);
    struct server with = {host->path, host->pid, attach_with_layer, detach};
    struct server without = {alone.path, alone.pid, attach_without_layer, detach};
    load_fill(host, cache_set_batched_with_ttl, keys);
    load_fill(&alone, cache_set_batched_with_ttl, keys);

    struct load loads[] = {
        {&with, hit, 1, keys, .warm_up = keys, .burst = MAX_BURST},
        {&without, hit, 1, keys, .warm_up = keys, .burst = MAX_BURST},
    };
    struct outcome got[COUNT_OF(loads)];
    load_compare(plan, loads, COUNT_OF(loads), got);
    cache_stop(&alone);
    report((struct figure){UNIT_NANOSECONDS, got[0].latency_ns, "no Redis", got[1].latency_ns,
                           GOAL_COST, 1.1},
           "local hit, %s keys", grouped(keys).text);
}

/* ---- From one host to another --------------------------------------------------------------- */

/* A thread of its own, since the other host may lose the entry before the call has returned. */
struct lookout {
    larder *cache;
    struct key key;
    size_t count;
    sem_t armed;
    sem_t fired;
    int64_t gone_ns;
};

static void *look_out(void *arg)
{
    struct lookout *lookout = arg;
    for (size_t i = 0; i < lookout->count; i++) {
        sem_wait(&lookout->armed);
        int64_t deadline = now_ns() + 30 * SECOND;
        while (larder_has(lookout->cache, &lookout->key, KEY_SIZE) == LARDER_OK) {
            if (now_ns() > deadline)
                errx(1, "Larder: an invalidation did not reach the other host");
            sched_yield();
        }
        lookout->gone_ns = now_ns();
        sem_post(&lookout->fired);
    }
    return NULL;
}

/* Each invalidation follows a GET, after the same pause and with the lookout running for both. */
static void compare_spread(const struct plan *plan, const struct server *redis,
                           const struct server *hosts, int64_t pause_ns, const char *label)
{
    double spreads[CHANGES];
    double trips[CHANGES];
    struct worker *here = attach(&hosts[0], true);
    struct worker *there = attach(&hosts[1], true);
    void *plain = redis->connect(redis);
    struct lookout lookout = {there->cache, key_of(KEYS), CHANGES / plan->shrink};
    pthread_t thread;
    redis_set(plain, &lookout.key, 1);
    sem_init(&lookout.armed, 0, 0);
    sem_init(&lookout.fired, 0, 0);
    if (pthread_create(&thread, NULL, look_out, &lookout) != 0)
        errx(1, "cannot start a thread");

    for (size_t i = 0; i < lookout.count; i++) {
        fetch_from(LARDER_FROM_LOADER, there, &lookout.key);
        fetch_from(0, there, &lookout.key);
        sem_post(&lookout.armed);
        sleep_until(now_ns() + pause_ns);
        int64_t start = now_ns();
        redis_get(plain, &lookout.key, 1);
        trips[i] = (double)(now_ns() - start);

        sleep_until(now_ns() + pause_ns);
        start = now_ns();
        cache_check(larder_fetcher_cache(here->fetcher),
                    larder_fetcher_invalidate(here->fetcher, (const char *[]){TAG}, 1, NULL));
        sem_wait(&lookout.fired);
        spreads[i] = (double)(lookout.gone_ns - start);
    }
    pthread_join(thread, NULL);
    redis->disconnect(plain);
    detach(here);
    detach(there);
    report((struct figure){UNIT_NANOSECONDS, median(spreads, lookout.count), "Redis GET",
                           median(trips, lookout.count), GOAL_COST, 5},
           "to another host, %s", label);
}

/* ---- The longest call ----------------------------------------------------------------------- */

static redisReply *ask(redisContext *redis, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    redisReply *reply = redisvCommand(redis, format, args);
    va_end(args);
    if (reply == NULL || reply->type == REDIS_REPLY_ERROR)
        errx(1, "Redis: %s", reply != NULL ? reply->str : redis->errstr);
    return reply;
}

static long long number_of(redisReply *reply)
{
    long long number = reply->integer;
    freeReplyObject(reply);
    return number;
}

/* Each makes number `i`, as docs/redis.md lays it out. The entry is a copy of one that was set. */
#define FOR_EACH_NUMBER "for i = tonumber(ARGV[1]), ARGV[2] - 1 do "
static const char stock_entries[] =
    FOR_EACH_NUMBER "redis.call('COPY', KEYS[1] .. 'e:model', KEYS[1] .. 'e:' .. i) "
                    "for _, member in ipairs({'\\0' .. i, '" TAG "\\0' .. i}) do "
                    "  redis.call('ZADD', KEYS[1] .. 'members', 0, member) "
                    "  redis.call('ZADD', KEYS[1] .. 'expiry', 2^42 + i, member) "
                    "end end";
static const char stock_counters[] =
    FOR_EACH_NUMBER "redis.call('SET', KEYS[1] .. 'c:' .. i, 1) "
                    "redis.call('ZADD', KEYS[1] .. 'counters', '+inf', 'c:' .. i) end";

static void stock(redisContext *redis, const char *script, uint32_t count)
{
    for (uint32_t from = 0; from < count; from += STOCKED_AT_ONCE)
        freeReplyObject(ask(redis, "EVAL %s 1 " IN_REDIS " %u %u", script, from,
                            count - from < STOCKED_AT_ONCE ? count : from + STOCKED_AT_ONCE));
    freeReplyObject(ask(redis, "SLOWLOG RESET"));
}

/* By Redis's slow log, from its last reset until the relays have removed every tombstone. */
static double longest_call_ns(redisContext *redis)
{
    long long longest_us = 0;
    for (bool is_swept = false; !is_swept;) {
        sleep_until(now_ns() + 50 * MILLISECOND);
        is_swept = number_of(ask(redis, "EXISTS " IN_REDIS "tombstones " IN_REDIS "flushes")) == 0;
        freeReplyObject(ask(redis, "MULTI"));
        freeReplyObject(ask(redis, "SLOWLOG GET 1000000"));
        freeReplyObject(ask(redis, "SLOWLOG RESET"));
        redisReply *both = ask(redis, "EXEC");
        for (size_t i = 0; i < both->element[0]->elements; i++) {
            redisReply **fields = both->element[0]->element[i]->element;
            const char *verb = fields[3]->element[0]->str;
            if (strcmp(verb, "SLOWLOG") != 0 && strcmp(verb, "EXEC") != 0 &&
                fields[2]->integer > longest_us)
                longest_us = fields[2]->integer;
        }
        freeReplyObject(both);
    }
    return (double)longest_us * 1000;
}

static void report_longest(redisContext *redis, const char *what, uint32_t count)
{
    report((struct figure){UNIT_NANOSECONDS, longest_call_ns(redis), NULL, 0, GOAL_UNDER,
                           5 * MILLISECOND},
           "longest call, %s %s", grouped(count).text, what);
}

static void measure_longest_calls(const struct plan *plan, const struct server *server,
                                  const struct server *host)
{
    uint32_t count = DOOMED / plan->shrink;
    uint64_t killed;
    struct value value = {0};
    larder_fetch_options tagged = {.tags = (const char *[]){TAG}, .tag_count = 1};
    struct worker *worker = attach(host, true);
    redisContext *redis = server->connect(server);
    freeReplyObject(ask(redis, "CONFIG SET slowlog-log-slower-than 100"));
    freeReplyObject(ask(redis, "CONFIG SET slowlog-max-len 1000000"));
    cache_check(worker->cache,
                larder_fetcher_set(worker->fetcher, "model", 5, &value, VALUE_SIZE, &tagged));

    stock(redis, stock_entries, count - 1);
    cache_check(worker->cache,
                larder_redis_invalidate(worker->redis, worker->cache, tagged.tags, 1, &killed));
    report_longest(redis, "entries", count);
    if (killed != count || number_of(ask(redis, "EXISTS " IN_REDIS "members")) != 0)
        errx(1, "Larder: an invalidation of %u entries counted or removed too few", count);

    stock(redis, stock_counters, count);
    cache_check(worker->cache, larder_redis_flush_prefix(worker->redis, worker->cache, "none", 4));
    report_longest(redis, "counters", count);
    if (number_of(ask(redis, "ZCARD " IN_REDIS "counters")) != count)
        errx(1, "Larder: a flush removed counters that it did not name");
    server->disconnect(redis);
    detach(worker);
}

void group_fleet(const struct plan *plan)
{
    static const char *const names[] = {"here", "there"};
    struct server redis = redis_start(0);
    struct server hosts[2];
    larder_config configs[2] = {0};
    for (size_t i = 0; i < COUNT_OF(hosts); i++) {
        char url[64];
        snprintf(url, sizeof url, "unix://%s", redis.path);
        cache_check(NULL, larder_redis_configure(&configs[i], &(larder_redis_config){url}));
        hosts[i] = cache_start(names[i], &configs[i]);
    }
    compare_hits(plan, &hosts[0]);
    compare_spread(plan, &redis, hosts, 0, "back to back");
    compare_spread(plan, &redis, hosts, MILLISECOND, "after 1 ms idle");
    measure_longest_calls(plan, &redis, &hosts[0]);
    for (size_t i = 0; i < COUNT_OF(hosts); i++) {
        cache_stop(&hosts[i]);
        larder_redis_unconfigure(&configs[i]);
    }
    redis_stop(&redis);
}
