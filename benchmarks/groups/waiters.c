/* What requests cost the primary beside a crowd that they have nothing to do with, and alone. */
#include <err.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/resource.h>

#include <larder/flight.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"

#define WAITERS 1000
#define FLIGHTS 50000
#define KEYS 1000
#define STACK_SIZE ((size_t)256 << 10)
#define SPARE_WORKERS 16

static const larder_flight_options unhurried = {.lease_ms = LARDER_NEVER};

/* Waiters on one flight, and sealed flights on other keys, all led by one handle. */
struct crowd {
    const struct server *server;
    larder *leader;
    unsigned count;
    pthread_t threads[WAITERS];
};

static void *wait_for_leader(void *arg)
{
    const struct server *server = ((const struct crowd *)arg)->server;
    larder *cache;
    larder_flight flight;
    void *value;
    size_t len;
    cache_check(NULL, larder_open(server->path, &(larder_options){.timeout_ms = 60000}, &cache));
    cache_check(cache, larder_flight_begin(cache, "slow", 4, NULL, &flight));
    if (larder_flight_wait(cache, &flight, LARDER_NEVER, &value, &len, NULL) != LARDER_CHANGED)
        errx(1, "Larder: a waiter did not wait until its leader had gone");
    larder_close(cache);
    return NULL;
}

static void gather(struct crowd *crowd, uint32_t flights)
{
    larder_flight flight;
    larder *leader = crowd->leader = crowd->server->connect(crowd->server);
    cache_check(leader, larder_flight_begin(leader, "slow", 4, &unhurried, &flight));
    for (uint32_t key = 0; key < flights; key++) {
        cache_check(leader, larder_flight_begin(leader, &key, sizeof key, &unhurried, &flight));
        cache_check(leader, larder_flight_seal(leader, &flight, NULL, 0));
    }

    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    for (unsigned i = 0; i < crowd->count; i++) {
        if (pthread_create(&crowd->threads[i], &attributes, wait_for_leader, crowd) != 0)
            errx(1, "cannot start %u threads", crowd->count);
    }
    pthread_attr_destroy(&attributes);
    while (cache_stats(crowd->server).flight_waiters < crowd->count)
        sleep_until(now_ns() + MILLISECOND);
}

static void disperse(struct crowd *crowd)
{
    larder_close(crowd->leader);
    for (unsigned i = 0; i < crowd->count; i++)
        pthread_join(crowd->threads[i], NULL);
}

static void load_key(larder *cache, uint64_t key, bool seals)
{
    larder_flight flight;
    const larder_ending ending = {LARDER_OK, LARDER_EFFECT_STORE, "value", 5};
    cache_check(cache, larder_flight_begin(cache, &key, sizeof key, NULL, &flight));
    if (seals)
        cache_check(cache, larder_flight_seal(cache, &flight, NULL, 0));
    cache_check(cache, larder_flight_end(cache, &flight, &ending, NULL));
}

static void load(larder *cache, uint64_t key)
{
    load_key(cache, key, false);
}

static void load_sealed(larder *cache, uint64_t key)
{
    load_key(cache, key, true);
}

static void set(larder *cache, uint64_t key)
{
    cache_check(cache, larder_set(cache, &key, sizeof key, "value", 5, NULL));
}

static void bar(larder *cache, uint64_t key)
{
    larder_flight held;
    cache_check(cache, larder_flight_bar(cache, &key, sizeof key, &held));
    cache_check(cache, larder_flight_end(cache, &held, &(larder_ending){LARDER_CHANGED}, NULL));
}

typedef void step_fn(larder *cache, uint64_t key);

static double cpu_a_step(const struct plan *plan, const struct server *server, step_fn *step)
{
    larder *cache = server->connect(server);
    uint64_t steps = 0;
    int64_t before = cpu_ns(server->pid);
    int64_t end = now_ns() + plan->sample_ns;
    do
        step(cache, steps++ % KEYS);
    while (now_ns() < end);
    int64_t used = cpu_ns(server->pid) - before;
    server->disconnect(cache);
    return (double)used / (double)steps;
}

void group_waiters(const struct plan *plan)
{
    static const struct {
        const char *label;
        step_fn *step;
    } rows[] = {{"load", load}, {"sealed load", load_sealed}, {"bar", bar}, {"set", set}};

    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0 ||
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max}) != 0)
        err(1, "cannot raise the limit on open files");

    /* Time spent polling would hide the cost of the work. */
    const larder_config config = {.max_workers = WAITERS + SPARE_WORKERS,
                                  .poll_us = LARDER_NO_POLLING};
    struct server crowded = cache_start("crowded", &config);
    struct server alone = cache_start("alone", &config);
    struct crowd crowd = {&crowded, .count = WAITERS / plan->shrink};
    gather(&crowd, FLIGHTS / plan->shrink);

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        double beside[MAX_ROUNDS];
        double undisturbed[MAX_ROUNDS];
        for (unsigned round = 0; round < plan->rounds; round++) {
            beside[round] = cpu_a_step(plan, &crowded, rows[i].step);
            undisturbed[round] = cpu_a_step(plan, &alone, rows[i].step);
        }
        struct figure figure = {UNIT_NANOSECONDS, median(beside, plan->rounds),
                                "undisturbed",    median(undisturbed, plan->rounds),
                                GOAL_COST,        1.5};
        report(figure, "%s, beside %s waiters", rows[i].label, grouped(crowd.count).text);
    }
    disperse(&crowd);
    cache_stop(&alone);
    cache_stop(&crowded);
    setrlimit(RLIMIT_NOFILE, &files);
}
