/* A host whose cores are all serving requests: each worker computes, writes once, and repeats. */
#include <stdio.h>
#include <unistd.h>

#include <larder/limit.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/mutex.h"
#include "systems/redis.h"

#define KEYS 1000

enum {
    MUTEX, /* first, so that the others' shares are of its rate */
    REDIS,
    SOCKET,
    BUFFERED,
    CONTENDERS
};

static void limit(void *client, const struct key *keys, size_t count)
{
    static const larder_rate rate = {.limit = 1000000000, .period_ms = 60000};
    for (const struct key *key = keys; key < keys + count; key++) {
        larder_decision decision;
        cache_check(client, larder_limit(client, key, KEY_SIZE, &rate, NULL, &decision));
    }
}

/* Only workers draw, so each has a count of its own, and its pid keeps its keys apart. */
/* NOLINTNEXTLINE(readability-non-const-parameter): it is a draw_fn */
static void draw_new(struct key *keys, size_t count, uint32_t range, uint64_t *seed)
{
    static uint32_t next;
    static struct key own;
    (void)range, (void)seed;
    if (next == 0)
        own = key_of((uint32_t)getpid());
    for (size_t i = 0; i < count; i++) {
        keys[i] = key_of(next++);
        memcpy(keys[i].bytes + KEY_SIZE - KEY_DIGITS, own.bytes, KEY_DIGITS);
    }
}

/* A bare INCR is the least that a limiter can ask of Redis. */
static const struct command {
    const char *name;
    operation_fn *larder;
    operation_fn *redis;
    draw_fn *draw;
} commands[] = {
    {"set", cache_set, redis_set},
    {"incr", cache_incr, redis_incr},
    {"limit, known keys", limit, redis_incr},
    {"limit, new keys", limit, redis_incr, draw_new},
};

static const unsigned crowds[] = {2, 8};

/* The targets for buffered writes; 0 where there is none. */
static const struct request {
    unsigned work_us;
    double least_share;
    double most_p99_us;
} requests[] = {{10, 0.85}, {100, 0.95, 10}, {1000}};

static void report_buffered(const struct command *command, const struct request *request,
                            const struct outcome *own, const struct outcome *mutex)
{
    report((struct figure){UNIT_SHARE, own->share, "the mutex", mutex->share,
                           request->least_share > 0 ? GOAL_AT_LEAST : GOAL_NONE,
                           request->least_share},
           "%s, buffered", command->name);
    report((struct figure){UNIT_NANOSECONDS, own->spread.p50, "the mutex", mutex->spread.p50},
           "  p50");
    report((struct figure){UNIT_NANOSECONDS, own->spread.p99, "the mutex", mutex->spread.p99,
                           request->most_p99_us > 0 ? GOAL_UNDER : GOAL_NONE,
                           request->most_p99_us * MICROSECOND},
           "  p99");
}

static void report_socket(const struct command *command, const struct outcome *own,
                          const struct outcome *redis)
{
    report((struct figure){UNIT_SHARE, own->share, "Redis", redis->share, GOAL_ADVANTAGE, 1},
           "%s, by the socket", command->name);
    report((struct figure){UNIT_NANOSECONDS, own->spread.p50, "Redis", redis->spread.p50}, "  p50");
    report((struct figure){UNIT_NANOSECONDS, own->spread.p99, "Redis", redis->spread.p99}, "  p99");
}

static void compare(const struct plan *plan, const struct command *command, unsigned workers,
                    const struct request *request)
{
    uint32_t keys = KEYS / plan->shrink;
    struct server second = cache_start("buffered", NULL);
    struct server servers[] = {mutex_create(), redis_start(0), cache_start("socket", NULL),
                               cache_buffered(&second)};
    operation_fn *operations[] = {mutex_set, command->redis, command->larder, command->larder};
    uint64_t steps = compute_steps_in(request->work_us * MICROSECOND);

    struct load loads[CONTENDERS];
    for (int i = 0; i < CONTENDERS; i++) {
        load_fill(&servers[i], operations[i], keys);
        /* Redis's clients map no table, so they have no page faults to get out of the way. */
        loads[i] = (struct load){&servers[i],
                                 operations[i],
                                 workers,
                                 keys,
                                 .warm_up = i == REDIS ? BATCH : keys,
                                 .burst = 1,
                                 .draw = command->draw,
                                 .work_steps = steps};
    }
    struct outcome got[CONTENDERS];
    load_compare(plan, loads, CONTENDERS, got);
    cache_stop(&servers[BUFFERED]);
    cache_stop(&servers[SOCKET]);
    redis_stop(&servers[REDIS]);
    mutex_remove(&servers[MUTEX]);

    report_buffered(command, request, &got[BUFFERED], &got[MUTEX]);
    report_socket(command, &got[SOCKET], &got[REDIS]);
}

static void compare_commands(const struct plan *plan, unsigned workers,
                             const struct request *request)
{
    char scene[64];
    snprintf(scene, sizeof scene, "%u workers, %s us of work", workers,
             grouped(request->work_us).text);
    bool is_announced = false;
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (!plan_includes(plan, "%s, %s", scene, commands[i].name))
            continue;
        if (!is_announced)
            report_subheading(scene);
        is_announced = true;
        compare(plan, &commands[i], workers, request);
    }
}

void group_busy(const struct plan *plan)
{
    /* These shares differ by less than the machine's speed drifts in a second. */
    struct plan short_turns = *plan;
    short_turns.rounds = plan->quick ? 1 : MAX_ROUNDS;
    short_turns.sample_ns = plan->sample_ns / 6;
    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        for (size_t j = 0; j < COUNT_OF(crowds); j++)
            compare_commands(&short_turns, crowds[j], &requests[i]);
    }
}
