/* Histories of real workers of both kinds, racing on a few keys, are linearizable. */
#include <sched.h>
#include <stdlib.h>

#include <larder/flight.h>

#include "base/clock.h"
#include "buffer/common.h"
#include "buffer/linearizability.h"

BUFFER_SUITE(histories);

/* ---- Recording ------------------------------------------------------------------------------ */

static struct run {
    struct history history;
    _Atomic uint64_t ticks;
    atomic_uint finished;
    atomic_uint second_tries; /* of a swap */
} * run;

static struct key keys[HISTORY_KEYS];
static const char *const tag_names[HISTORY_TAGS] = {"red", "green"};
static unsigned buffering_workers;
static bool primary_dies;
static uint64_t seed;

/* The rest is each process's own. */
static _Thread_local uint64_t dice;
static unsigned appended;

static struct {
    uint64_t version;
    int64_t value;
} last_read[HISTORY_KEYS];

static larder_flight flight;
static const struct call *load; /* that began it, while there is one */

/* Two cores alone would seldom interrupt a step that takes nanoseconds. */
static void dawdle(const char *name)
{
    run->second_tries += strcmp(name, "buffer.appended") == 0 && ++appended == 2;
    if (strchr("bcdeprs", name[0]) == NULL || strstr(name, "resting") != NULL)
        return;
    uint64_t roll = random_below(&dice, 64);
    if (roll == 0)
        clock_nap_us((int64_t)random_below(&dice, 200));
    else if (roll < 6)
        sched_yield();
}

static struct call choose_call(void)
{
    static const enum action actions[] = {
        DO_GET,  DO_GET,  DO_GET,  DO_GET,     DO_GET,        DO_GET,        DO_GET,     DO_SET,
        DO_SET,  DO_SET,  DO_ADD,  DO_REPLACE, DO_CAS,        DO_CAS,        DO_TOUCH,   DO_DELETE,
        DO_INCR, DO_INCR, DO_INCR, DO_INCR,    DO_INVALIDATE, DO_BEGIN_LOAD, DO_END_LOAD};
    struct call call = {
        .action = actions[random_below(&dice, COUNT_OF(actions))],
        .key = (unsigned)random_below(&dice, HISTORY_KEYS),
        .tags = (unsigned)random_below(&dice, 1 << HISTORY_TAGS),
        .value = (int64_t)(random_next(&dice) >> 24),
        .ttl_ms = (int64_t)random_below(&dice, 3),
    };
    /* A load ends with its primary. */
    if (call.action >= DO_BEGIN_LOAD)
        call.action = primary_dies ? DO_GET : load != NULL ? DO_END_LOAD : DO_BEGIN_LOAD;
    if (call.action == DO_END_LOAD) {
        call.key = load->key;
        call.tags = load->tags;
    } else if (call.action == DO_INVALIDATE && call.tags == 0) {
        call.action = DO_FLUSH;
        call.keys = call.value % 2 ? (1U << HISTORY_KEYS) - 1 : 1U << call.key;
    } else if (call.action == DO_INCR) {
        call.tags = 0;
    } else if (call.action == DO_CAS) {
        call.expected = last_read[call.key].value;
        call.action = call.expected != 0 ? DO_CAS : DO_GET;
    }
    return call;
}

static larder_status get(larder *own, struct call *call)
{
    char text[32] = "";
    larder_info info;
    larder_status status =
        larder_get_info(own, TEXT(keys[call->key].text), text, sizeof text - 1, &info);
    if (status == LARDER_OK) {
        text[info.value_len] = '\0';
        last_read[call->key].value = call->result = strtoll(text, NULL, 10);
        last_read[call->key].version = info.version;
    }
    return status;
}

static larder_status perform(larder *own, struct call *call)
{
    const char *key = keys[call->key].text;
    const char *value = text_of("%lld", (long long)call->value);
    larder_set_options options = {call->ttl_ms, tag_names + (call->tags == 2),
                                  (size_t)__builtin_popcount(call->tags)};
    switch (call->action) {
    case DO_SET:
        return larder_set(own, TEXT(key), TEXT(value), &options);
    case DO_ADD:
        return larder_add(own, TEXT(key), TEXT(value), &options);
    case DO_REPLACE:
        return larder_replace(own, TEXT(key), TEXT(value), &options);
    case DO_CAS:
        return larder_cas(own, TEXT(key), TEXT(value), last_read[call->key].version, &options);
    case DO_TOUCH:
        return larder_touch(own, TEXT(key), call->ttl_ms);
    case DO_DELETE:
        return larder_delete(own, TEXT(key));
    case DO_INCR:
        return larder_incr(own, TEXT(key), call->value, &(larder_incr_options){call->ttl_ms},
                           &call->result);
    case DO_INVALIDATE:
        return larder_invalidate(own, options.tags, options.tag_count, NULL);
    case DO_FLUSH:
        return call->keys == 1U << call->key ? larder_flush_prefix(own, TEXT(key))
                                             : larder_flush(own);
    case DO_BEGIN_LOAD:
        load = call;
        return larder_flight_begin(own, TEXT(key),
                                   &(larder_flight_options){.tags = options.tags,
                                                            .tag_count = options.tag_count,
                                                            .flags = LARDER_FLIGHT_ALONE},
                                   &flight);
    case DO_END_LOAD:
        load = NULL;
        return larder_flight_end(
            own, &flight, &(larder_ending){LARDER_OK, LARDER_EFFECT_STORE, TEXT(value), &options},
            NULL);
    default:
        return get(own, call);
    }
}

static int64_t clock_reading(void)
{
    return clock_injected->monotonic_ms;
}

static void work(unsigned index)
{
    larder *own =
        attach_as(index < buffering_workers ? LARDER_WRITES_BUFFERED : LARDER_WRITES_SOCKET);
    unsigned *count = &run->history.counts[index];
    dice = seed * HISTORY_WORKERS + index;
    /* All stop together, since a worker that is left alone races with no one. */
    while (*count < MOST_CALLS && run->finished == 0) {
        struct call *call = &run->history.calls[index][*count];
        *call = choose_call();
        appended = 0;
        call->began_ms = clock_reading();
        call->began = ++run->ticks;
        call->status = perform(own, call);
        call->returned = ++run->ticks;
        call->returned_ms = clock_reading();
        /* A read misses while a new primary is slow to answer. */
        *count += !(primary_dies && call->action == DO_GET && call->status == LARDER_MISS);

        uint64_t roll = random_below(&dice, 100);
        if (roll < 2)
            time_advance(1);
        else if (roll < 6)
            request_pass(own);
    }
    run->finished++;
}

/* Three keys share a slot, and none is a prefix of another. */
static void begin_run(void)
{
    memset(run->history.counts, 0, sizeof run->history.counts);
    run->finished = 0;
    seed++;
    assert_ok(larder_flush(cache));
    keys_in_one_slot(keys, HISTORY_KEYS - 1);
    keys[HISTORY_KEYS - 1] = (struct key){"alone"};
    workers_start(HISTORY_WORKERS, work);
}

static const char *end_run(void)
{
    workers_join();
    return history_fault(&run->history);
}

static void serve_dawdling(void)
{
    const char *first = getenv("LARDER_HISTORY_SEED");
    seed = first != NULL ? strtoull(first, NULL, 10) : 0;
    run = shared_memory(sizeof *run);
    switches->passes_wait = false;
    config.write_buffer = SMALLEST_BUFFER;
    config.poll_us = LARDER_NO_POLLING;
    probe_observer = dawdle;
    serve();
}

static void assert_linearizable(unsigned runs, void (*meanwhile)(void))
{
    const char *wanted = getenv("LARDER_HISTORY_RUNS");
    runs = wanted != NULL ? (unsigned)strtoul(wanted, NULL, 10) : runs;
    serve_dawdling();
    for (unsigned i = 0; i < runs; i++) {
        buffering_workers = 2 + i % 3;
        begin_run();
        if (meanwhile != NULL)
            meanwhile();
        const char *fault = end_run();
        if (fault != NULL)
            cr_assert_fail("seed %llu:\n%s", (unsigned long long)seed, fault);
    }
    cr_assert_gt(run->second_tries, 0, "no swap ever lost a race");
    assert_sound();
}

Test(histories, in_memory)
{
    assert_linearizable(9, NULL);
}

static void take_snapshots(void)
{
    while (run->finished == 0) {
        snapshot();
        clock_nap_us(5000);
    }
}

Test(histories, with_keys_going_to_disk_and_into_snapshots)
{
    config.max_entries = HISTORY_KEYS - 2;
    assert_linearizable(6, take_snapshots);
    cr_assert_gt(stats_of(cache).disk_hits, 0);
}

static void kill_at_each_step_in_turn(void)
{
    static const char *const steps[] = {"drain.frozen",  "drain.applied",   "drain.kill-announced",
                                        "change.begun",  "commit.armed",    "commit.linked",
                                        "commit.staged", "commit.recorded", "reply.sending"};
    static unsigned turn;
    while (run->finished == 0) {
        turn++;
        trap(primary, steps[turn % COUNT_OF(steps)], 1 + turn % 20, SIGKILL);
        eventually(has_sprung() || run->finished > 0);
        process_signal(primary, SIGKILL);
        serve();
    }
}

Test(histories, with_the_primary_killed_again_and_again)
{
    primary_dies = true;
    config.max_entries = HISTORY_KEYS - 1;
    assert_linearizable(3, kill_at_each_step_in_turn);
}

/* ---- The checker ---------------------------------------------------------------------------- */

Test(histories, of_a_cache_with_a_broken_ordering_are_rejected)
{
    serve_dawdling();
    switches->broken = "broken.stored-without-swap";
    buffering_workers = HISTORY_WORKERS;
    unsigned runs = 0;
    do {
        check(++runs < 100);
        begin_run();
    } while (end_run() == NULL);
}

struct written {
    unsigned worker;
    uint64_t began;
    uint64_t returned;
    struct call call;
};

static bool is_linearizable(const struct written *calls, size_t count)
{
    static struct history history;
    memset(history.counts, 0, sizeof history.counts);
    for (const struct written *one = calls; one < calls + count; one++) {
        struct call *call = &history.calls[one->worker][history.counts[one->worker]++];
        *call = one->call;
        call->began = one->began;
        call->returned = one->returned;
    }
    return history_fault(&history) == NULL;
}

#define LINEARIZABLE(...)                            \
    is_linearizable((struct written[]){__VA_ARGS__}, \
                    sizeof((struct written[]){__VA_ARGS__}) / sizeof(struct written))

Test(histories, that_are_wrong_are_rejected_and_their_right_neighbours_are_not)
{
    const struct call set = {DO_SET, .tags = 1, .value = 5, .ttl_ms = 1};
    const struct call hit = {DO_GET, .result = 5};
    const struct call miss = {DO_GET, .status = LARDER_MISS};
    cr_assert(LINEARIZABLE({0, 1, 9, set}, {1, 2, 3, miss}, {2, 4, 5, hit}));
    cr_assert_not(LINEARIZABLE({0, 1, 9, set}, {1, 2, 3, hit}, {2, 4, 5, miss}));

    const struct call first = {DO_INCR, .value = 1, .result = 1};
    const struct call second = {DO_INCR, .value = 1, .result = 2};
    cr_assert(LINEARIZABLE({0, 1, 4, second}, {1, 2, 3, first}));
    cr_assert_not(LINEARIZABLE({0, 1, 2, second}, {1, 3, 4, first}));
    cr_assert_not(LINEARIZABLE({0, 1, 4, first}, {1, 2, 3, first}));

    const struct call invalidate = {DO_INVALIDATE, .tags = 1};
    cr_assert(LINEARIZABLE({0, 1, 3, set}, {1, 2, 4, invalidate}, {2, 5, 6, hit}));
    cr_assert_not(LINEARIZABLE({0, 1, 2, set}, {1, 3, 4, invalidate}, {2, 5, 6, hit}));

    const struct call late_hit = {DO_GET, .result = 5, .began_ms = 1, .returned_ms = 1};
    cr_assert_not(LINEARIZABLE({0, 1, 2, set}, {1, 3, 4, late_hit}));

    const struct call begin = {DO_BEGIN_LOAD};
    const struct call fill = {DO_END_LOAD, .value = 6};
    cr_assert(LINEARIZABLE({0, 1, 3, begin}, {1, 2, 4, set}, {0, 5, 6, fill}));
    cr_assert_not(LINEARIZABLE({0, 1, 2, begin}, {1, 3, 4, set}, {0, 5, 6, fill}));
}
