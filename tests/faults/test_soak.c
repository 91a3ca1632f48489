/*
 * Workers check their own histories while they and the primary are killed and stopped at random.
 * The seed fixes each worker's changes and the order of the faults; where they land is up to the
 * scheduler.
 */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include <larder/flight.h>

#include "base/clock.h"
#include "faults/history.h"
#include "faults/origin.h"
#include "faults/storm.h"

#define DEFAULT_KILLS 25
#define DEFAULT_SEED 1
#define LEAST_MEMORY (576 * KIB) /* with less, S3-FIFO leaves no room for the idempotency keys */
#define MOST_MEMORY (768 * KIB)
#define LEAST_DISK (4 * MIB)
#define MOST_DISK (8 * MIB)
#define PATIENCE_MS 20000 /* only keeps a hang from lasting */

/* No time limit, since the length is the caller's choice. */
TestSuite(soak, .init = suite_enter, .fini = sandbox_leave);

static struct {
    atomic_bool finishing;
    atomic_int fuse; /* the primary is killed at the probe that brings this to 0 */
    atomic_uint drop_warnings;
} * shared;

static struct {
    uint64_t primary_kills;
    uint64_t kills_in_recovery;
    uint64_t primary_stops;
    uint64_t clean_exits;
    uint64_t reconfigurations;
    uint64_t worker_kills;
    uint64_t worker_stops;
} dealt;

static uint64_t chance;
static larder_primary *child;
static pid_t workers[SOAK_WORKERS];
static bool is_stopped[SOAK_WORKERS];
static bool is_worker;

static uint64_t from_environment(const char *name, uint64_t fallback)
{
    const char *text = getenv(name);
    char *end;
    if (text == NULL)
        return fallback;
    uint64_t number = strtoull(text, &end, 10);
    check(*text >= '0' && *text <= '9' && *end == '\0', "%s is \"%s\"", name, text);
    return number;
}

/* A disk that stalls may drop entries, which would explain a loss. */
static void count_drop_warnings(larder_log_level level, const char *line, void *arg)
{
    (void)arg, (void)level;
    shared->drop_warnings += strstr(line, "disk_dropped") != NULL;
}

static void burn_fuse(const char *name)
{
    (void)name;
    if (!is_worker && shared->fuse > 0 && --shared->fuse == 0)
        kill(getpid(), SIGKILL);
}

static larder *attach_patiently(void)
{
    return cache_open(&(larder_options){.timeout_ms = HOUR, .attempts = 1000});
}

static void begin(uint64_t seed)
{
    clock_injected = NULL;
    shared = shared_memory(sizeof *shared);
    probe_observer = burn_fuse;
    tally_open();
    chance = ~seed;
    /* The entries outgrow the memory, and a disk this small has room but is compacted often. */
    config = (larder_config){.memory = MOST_MEMORY,
                             .disk = LEAST_DISK,
                             .max_workers = 64,
                             .idempotency_keys = 3 * KEYS_IN_DOUBT,
                             .tmpfs = sandbox_root,
                             .log = count_drop_warnings};
    assert_ok(larder_primary_spawn(sandbox_cache, &config, &child));
    cache = attach_patiently();
    histories_open(seed);
    origin_open();
}

static void audit_everything(void)
{
    histories_audit();
    origin_audit();
}

static void finish(void)
{
    histories_close();
    origin_close();
    larder_primary_close(child);
}

/* ---- Workers -------------------------------------------------------------------------------- */

static void start_worker(unsigned index)
{
    is_stopped[index] = false;
    workers[index] = child_fork();
    if (workers[index] != 0)
        return;
    struct history *history = &histories[index];
    is_worker = true;
    history_resume(history);
    while (!shared->finishing) {
        uint64_t roll = random_below(&history->random, 1200);
        if (roll == 0)
            storm(&history->random);
        else if (roll < 200)
            origin_step(index, &history->random);
        else
            history_step(history);
    }
    child_exit();
}

static void kill_worker(unsigned index)
{
    check(kill(workers[index], SIGKILL) == 0);
    await_signal(workers[index], SIGKILL);
    dealt.worker_kills++;
    origin_forget_call(index);
    start_worker(index);
}

static void set_stopped(unsigned index, bool stopped)
{
    check(kill(workers[index], stopped ? SIGSTOP : SIGCONT) == 0);
    if (stopped)
        await_signal(workers[index], SIGSTOP);
    is_stopped[index] = stopped;
    dealt.worker_stops += stopped;
}

/* A worker may stay stopped across several primaries, but one is always left running. */
static void trouble_a_worker(void)
{
    unsigned index = (unsigned)random_below(&chance, SOAK_WORKERS);
    unsigned stopped = 0;
    for (unsigned i = 0; i < SOAK_WORKERS; i++)
        stopped += is_stopped[i];
    if (random_below(&chance, 3) == 0)
        kill_worker(index);
    else if (is_stopped[index] || stopped < SOAK_WORKERS - 1)
        set_stopped(index, !is_stopped[index]);
}

/* Leases never end here, so those who wait for a stopped leader need it to go on or to die. */
static void release_stopped_leaders(void)
{
    for (unsigned i = 0; i < SOAK_WORKERS; i++) {
        if (!is_stopped[i] || origin_call_of(i) == 0)
            continue;
        if (tally->changes % 2 == 0)
            kill_worker(i);
        else
            set_stopped(i, false);
    }
}

/* For a condition that only the workers' progress brings about. */
static bool is_reached(bool condition)
{
    static uint64_t changes;
    if (!condition && changes == tally->changes)
        release_stopped_leaders();
    changes = tally->changes;
    return condition;
}

static void let_them_work(void)
{
    uint64_t until = tally->changes + 1 + random_below(&chance, 400);
    eventually(is_reached(tally->changes >= until));
}

/* The primary's death would free a waiter that hangs, so each has to return before it. */
static void await_waiters(int patience_ms)
{
    for (unsigned i = 0; i < SOAK_WORKERS; i++) {
        uint64_t call = origin_call_of(i);
        for (int ms = 0; call != 0 && !is_stopped[i] && origin_call_of(i) == call; ms++) {
            if (ms == patience_ms) {
                count_fault(FAULT_HUNG, text_of("worker %u's call", i), call, 0);
                break;
            }
            if (ms > 0)
                release_stopped_leaders();
            pause_briefly(0);
        }
    }
}

/* ---- The primary ---------------------------------------------------------------------------- */

static void stop_primary_awhile(void)
{
    pid_t pid = larder_primary_pid(child);
    check(kill(pid, SIGSTOP) == 0);
    await_signal(pid, SIGSTOP);
    dealt.primary_stops++;
    trouble_a_worker();
    check(kill(pid, SIGCONT) == 0);
}

/* A signal mostly finds the primary in a system call; the fuse ends it in the midst of a step. */
static void kill_primary(void)
{
    pid_t pid = larder_primary_pid(child);
    if (random_below(&chance, 2) == 0) {
        check(kill(pid, SIGKILL) == 0);
    } else {
        shared->fuse = 1 + (int)random_below(&chance, 2000);
        eventually(is_reached(has_exited(pid)));
    }
    await_signal(pid, SIGKILL);
    dealt.primary_kills++;
}

/* A respawn keeps the settings, so new ones take a new spawn. */
static larder_status start_primary(void)
{
    if (child != NULL && random_below(&chance, 3) == 0)
        return larder_primary_respawn(child);
    larder_primary_close(child);
    config.memory = LEAST_MEMORY + random_below(&chance, MOST_MEMORY - LEAST_MEMORY + 1);
    config.disk = LEAST_DISK + random_below(&chance, MOST_DISK - LEAST_DISK + 1);
    config.eviction = random_below(&chance, 2) == 0 ? LARDER_EVICT_LRU : LARDER_EVICT_S3FIFO;
    dealt.reconfigurations++;
    return larder_primary_spawn(sandbox_cache, &config, &child);
}

static void replace_primary(bool exits_cleanly)
{
    if (!exits_cleanly)
        kill_primary();
    tally->epoch++;
    if (exits_cleanly) {
        check(kill(larder_primary_pid(child), SIGTERM) == 0);
        child_join(larder_primary_pid(child));
        dealt.clean_exits++;
    }
    if (random_below(&chance, 4) == 0)
        trouble_a_worker();
    if (random_below(&chance, 4) == 0) {
        shared->fuse = 1 + (int)random_below(&chance, 1000);
        larder_status status = start_primary();
        check(status == LARDER_OK || shared->fuse <= 0, "%s", larder_errmsg(NULL));
        dealt.kills_in_recovery += status != LARDER_OK;
        if (status == LARDER_OK)
            process_signal(larder_primary_pid(child), SIGKILL);
        dealt.primary_kills++;
        shared->fuse = 0;
    }
    check(start_primary() == LARDER_OK, "%s", larder_errmsg(NULL));
    tally->epoch++;
}

/* ---- The soak ------------------------------------------------------------------------------- */

static void report(uint64_t seed)
{
    printf("seed %" PRIu64, seed);
    for (enum fault fault = 0; fault < FAULT_KINDS; fault++)
        printf("%s %s %" PRIu64, fault == 0 ? ":" : ",", fault_names[fault], tally->faults[fault]);
    printf("\n");
    printf("primary: %" PRIu64 " kills (%" PRIu64 " in recovery), %" PRIu64 " stops\n",
           dealt.primary_kills, dealt.kills_in_recovery, dealt.primary_stops);
    printf("restarts: %" PRIu64 " after a clean exit, %" PRIu64 " with new settings\n",
           dealt.clean_exits, dealt.reconfigurations);
    printf("storms: %" PRIu64 " tags\n", tally->storm_tags);
    printf("workers: %" PRIu64 " kills, %" PRIu64 " stops\n", dealt.worker_kills,
           dealt.worker_stops);
    printf("changes: %" PRIu64 " acknowledged, %" PRIu64 " uncertain\n", tally->changes,
           tally->uncertain);
    printf("values checked: %" PRIu64 " from memory, %" PRIu64 " from disk\n", tally->memory_reads,
           tally->disk_reads);
    printf("fetches checked: %" PRIu64 ", of which %" PRIu64 " got another worker's load\n",
           tally->fetches, tally->joined_loads);
    printf("loads: %" PRIu64 ", and %" PRIu64 " overtaken on purpose\n", tally->loads,
           tally->overtaken_loads);
    fflush(stdout);
}

Test(soak, nothing_is_lost_revived_or_double_counted)
{
    uint64_t kills = from_environment("LARDER_SOAK_KILLS", DEFAULT_KILLS);
    uint64_t seed = from_environment("LARDER_SOAK_SEED", DEFAULT_SEED);
    begin(seed);
    storm_of_tags(0, MOST_STORM_TAGS);
    check(stats_of(cache).tag_records_dropped > 0, "a storm no longer drops stamps");
    for (unsigned i = 0; i < SOAK_WORKERS; i++)
        start_worker(i);
    eventually(tally->disk_reads > 0 && tally->joined_loads > 0 && tally->overtaken_loads > 0);

    while (dealt.primary_kills < kills && tally->faults[FAULT_HUNG] == 0) {
        let_them_work();
        trouble_a_worker();
        if (random_below(&chance, 3) == 0)
            stop_primary_awhile();
        let_them_work();
        await_waiters(PATIENCE_MS);
        replace_primary(random_below(&chance, 10) == 0);
    }
    shared->finishing = true;
    for (unsigned i = 0; i < SOAK_WORKERS; i++)
        set_stopped(i, false);
    for (unsigned i = 0; i < SOAK_WORKERS; i++) {
        eventually(has_exited(workers[i]));
        child_join(workers[i]);
    }
    audit_everything();
    report(seed);

    cr_assert_eq(fault_count(), 0, "%s; the disk dropped entries %u times", tally->first_fault,
                 shared->drop_warnings);
    assert_sound();
    finish();
    assert_number(region_count(), 0);
}

FAULT_SUITE(audit);

static const char *key_that_is(bool present, unsigned index)
{
    const struct history *history = &histories[0];
    while ((history->cells[index].state != 0) != present)
        index++;
    return history_key(history, index);
}

Test(audit, counts_each_kind_of_fault_that_is_planted)
{
    begin(DEFAULT_SEED);
    for (int i = 0; i < 1000; i++)
        history_step(&histories[0]);
    audit_everything();
    assert_number(fault_count(), 0);

    assert_ok(larder_delete(cache, TEXT(key_that_is(true, 0))));
    put(cache, key_that_is(false, 0), "back again");
    assert_ok(larder_incr(cache, TEXT(key_that_is(true, HISTORY_VALUES)), 1, NULL, NULL));
    assert_ok(larder_incr(cache, TEXT("total"), 1, NULL, NULL));
    audit_everything();
    assert_number(tally->faults[FAULT_LOST], 1);
    assert_number(tally->faults[FAULT_REVIVED], 1);
    assert_number(tally->faults[FAULT_DOUBLE_COUNTED], 2);
    assert_number(fault_count(), 4);
    finish();
}

Test(audit, counts_a_slow_load_that_is_stored_and_each_fetch_that_returns_it)
{
    begin(DEFAULT_SEED);
    origin_fetch(0, 0, BY_FETCH);
    origin_change(0, BY_DELETE);
    audit_everything();
    assert_number(fault_count(), 0);

    struct bytes old = origin_value(0, 1);
    assert_ok(larder_set(cache, TEXT(origin_key(0)), old.data, old.len, NULL));
    audit_everything();
    assert_number(tally->faults[FAULT_REVIVED], 1);
    origin_fetch(0, 0, BY_FETCH);
    origin_fetch(0, 0, BY_FETCH_THROUGH_LAYERS);
    origin_fetch(0, 0, BY_FETCH_MANY);
    assert_number(tally->faults[FAULT_STALE], 3);
    assert_number(fault_count(), 4);
    finish();
}

Test(audit, counts_a_waiter_that_hangs_and_one_that_is_given_an_old_value)
{
    larder_flight flight;
    begin(DEFAULT_SEED);
    origin_change(0, BY_DELETE);
    larder_flight_options endless = {.lease_ms = LARDER_NEVER};
    assert_ok(larder_flight_begin(cache, TEXT(origin_key(0)), &endless, &flight));
    pid_t waiter = child_fork();
    if (waiter == 0) {
        origin_fetch(0, 0, BY_FLIGHT);
        child_exit();
    }
    eventually(stats_of(cache).flight_waiters == 1);
    await_waiters(3);
    assert_number(tally->faults[FAULT_HUNG], 1);

    struct bytes old = origin_value(0, 1);
    larder_ending ending = {LARDER_OK, .value = old.data, .value_len = old.len};
    assert_ok(larder_flight_end(cache, &flight, &ending, NULL));
    child_join(waiter);
    await_waiters(3);
    assert_number(tally->faults[FAULT_STALE], 1);
    assert_number(fault_count(), 2);
    finish();
}
