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

#include "base/clock.h"
#include "faults/history.h"

#define DEFAULT_KILLS 25
#define DEFAULT_SEED 1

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
    ledger_open(seed);
    chance = ~seed;
    /* The entries take about twice the memory, and a disk this small is compacted often. */
    config = (larder_config){.memory = 512 * KIB,
                             .disk = 4 * MIB,
                             .max_workers = 64,
                             .idempotency_keys = 3 * KEYS_IN_DOUBT,
                             .tmpfs = sandbox_root,
                             .log = count_drop_warnings};
    assert_ok(larder_primary_spawn(sandbox_cache, &config, &child));
    cache = attach_patiently();
}

/* ---- Workers -------------------------------------------------------------------------------- */

static void start_worker(unsigned index)
{
    is_stopped[index] = false;
    workers[index] = child_fork();
    if (workers[index] != 0)
        return;
    is_worker = true;
    history_resume(&ledger->histories[index]);
    while (!shared->finishing)
        history_step(&ledger->histories[index]);
    child_exit();
}

static void kill_worker(unsigned index)
{
    check(kill(workers[index], SIGKILL) == 0);
    await_signal(workers[index], SIGKILL);
    dealt.worker_kills++;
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

static void let_them_work(void)
{
    uint64_t until = ledger->changes + 1 + random_below(&chance, 400);
    eventually(ledger->changes >= until);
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
        eventually(has_exited(pid));
    }
    await_signal(pid, SIGKILL);
    dealt.primary_kills++;
}

static void replace_primary(void)
{
    ledger->epoch++;
    if (random_below(&chance, 4) == 0)
        trouble_a_worker();
    if (random_below(&chance, 4) == 0) {
        shared->fuse = 1 + (int)random_below(&chance, 1000);
        larder_status status = larder_primary_respawn(child);
        check(status == LARDER_OK || shared->fuse <= 0, "%s", larder_errmsg(NULL));
        dealt.kills_in_recovery += status != LARDER_OK;
        if (status == LARDER_OK)
            process_signal(larder_primary_pid(child), SIGKILL);
        dealt.primary_kills++;
        shared->fuse = 0;
    }
    check(larder_primary_respawn(child) == LARDER_OK, "%s", larder_errmsg(NULL));
    ledger->epoch++;
}

/* ---- The soak ------------------------------------------------------------------------------- */

static void report(uint64_t seed)
{
    printf("seed %" PRIu64 ": lost %" PRIu64 ", revived %" PRIu64 ", double-counted %" PRIu64 "\n",
           seed, ledger->lost, ledger->revived, ledger->double_counted);
    printf("primary: %" PRIu64 " kills (%" PRIu64 " in recovery), %" PRIu64 " stops\n",
           dealt.primary_kills, dealt.kills_in_recovery, dealt.primary_stops);
    printf("workers: %" PRIu64 " kills, %" PRIu64 " stops\n", dealt.worker_kills,
           dealt.worker_stops);
    printf("changes: %" PRIu64 " acknowledged, %" PRIu64 " uncertain\n", ledger->changes,
           ledger->uncertain);
    printf("values checked: %" PRIu64 " from memory, %" PRIu64 " from disk\n", ledger->memory_reads,
           ledger->disk_reads);
    fflush(stdout);
}

Test(soak, nothing_is_lost_revived_or_double_counted)
{
    uint64_t kills = from_environment("LARDER_SOAK_KILLS", DEFAULT_KILLS);
    uint64_t seed = from_environment("LARDER_SOAK_SEED", DEFAULT_SEED);
    begin(seed);
    for (unsigned i = 0; i < SOAK_WORKERS; i++)
        start_worker(i);
    eventually(ledger->disk_reads > 0);

    while (dealt.primary_kills < kills) {
        let_them_work();
        trouble_a_worker();
        if (random_below(&chance, 3) == 0)
            stop_primary_awhile();
        let_them_work();
        kill_primary();
        replace_primary();
    }
    shared->finishing = true;
    for (unsigned i = 0; i < SOAK_WORKERS; i++) {
        set_stopped(i, false);
        child_join(workers[i]);
    }
    ledger_audit();
    report(seed);

    cr_assert_eq(ledger->lost + ledger->revived + ledger->double_counted, 0,
                 "%s; the disk dropped entries %u times", ledger->first_fault,
                 shared->drop_warnings);
    assert_sound();
    larder_primary_close(child);
    assert_number(region_count(), 0);
}

FAULT_SUITE(audit);

static const char *key_that_is(bool present, unsigned index)
{
    const struct history *history = &ledger->histories[0];
    while ((history->cells[index].state != 0) != present)
        index++;
    return history_key(history, index);
}

Test(audit, counts_each_kind_of_fault_that_is_planted)
{
    begin(DEFAULT_SEED);
    for (int i = 0; i < 1000; i++)
        history_step(&ledger->histories[0]);
    ledger_audit();
    assert_number(ledger->lost + ledger->revived + ledger->double_counted, 0);

    assert_ok(larder_delete(cache, TEXT(key_that_is(true, 0))));
    put(cache, key_that_is(false, 0), "back again");
    assert_ok(larder_incr(cache, TEXT(key_that_is(true, HISTORY_VALUES)), 1, NULL, NULL));
    assert_ok(larder_incr(cache, TEXT("total"), 1, NULL, NULL));
    ledger_audit();
    assert_number(ledger->lost, 1);
    assert_number(ledger->revived, 1);
    assert_number(ledger->double_counted, 2);
    larder_primary_close(child);
}
