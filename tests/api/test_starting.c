/* "Attach, or start one if none is running", as a daemon or on a thread. */
#include <signal.h>
#include <unistd.h>

#include "api/common.h"

#define RACERS 8

static const larder_config small = {.memory = 2 * MIB, .disk = SMALL_DISK};
static const larder_options with_daemon = {.start = LARDER_START_DAEMON, .config = &small};
static const larder_options with_thread = {.start = LARDER_START_THREAD, .config = &small};

BARE_SUITE(start);

Test(start, attaches_to_a_running_primary_and_leaves_it_running)
{
    const larder_options *both[] = {&with_daemon, &with_thread};
    serve((larder_config){.memory = SMALL_MEMORY});
    for (size_t i = 0; i < COUNT_OF(both); i++) {
        larder *handle = cache_open(both[i]);
        assert_number(stats_of(handle).pid, primary);
        larder_close(handle);
    }
    assert_number(stats_of(cache).memory_limit, SMALL_MEMORY);
}

Test(start, makes_a_daemon_that_outlives_the_process)
{
    pid_t starter = child_fork();
    if (starter == 0) {
        larder *handle;
        require(larder_open(sandbox_cache, &with_daemon, &handle) == LARDER_OK);
        require(set_text(handle, "k", "v") == LARDER_OK);
        larder_close(handle);
        child_exit();
    }
    child_join(starter);
    larder *handle = attach((larder_options){0});
    assert_value(handle, "k", "v");
    assert_number(stats_of(handle).memory_limit, small.memory);
}

Test(start, reports_why_a_primary_cannot_start)
{
    for (larder_start start = LARDER_START_DAEMON; start <= LARDER_START_THREAD; start++) {
        larder *handle;
        larder_options options = {.start = start, .config = &(larder_config){.memory = 1}};
        assert_refused(NULL, larder_open(sandbox_cache, &options, &handle), LARDER_INVALID,
                       "memory is 1 ");
    }
}

Test(start, applies_whenever_a_change_finds_no_primary)
{
    skip_when_buffering();
    const larder_options *both[] = {&with_daemon, &with_thread};
    for (size_t i = 0; i < COUNT_OF(both); i++) {
        pid_t first = primary_start(&small);
        larder *handle = cache_open(both[i]);
        process_signal(first, SIGKILL);
        put(handle, "k", "after a crash");
        assert_value(handle, "k", "after a crash");

        assert_ok(larder_stop(handle, 0));
        submit(handle, write_set("k", "after a stop"));
        assert_ok(larder_sync(handle, NULL));
        assert_value(handle, "k", "after a stop");
        assert_ok(larder_stop(handle, LARDER_STOP_DISCARD));
        larder_close(handle);
    }
}

Test(start, does_not_apply_to_a_read)
{
    primary = primary_start(&small);
    larder *handle = attach(with_daemon);
    stop_primary(LARDER_STOP_DISCARD);
    assert_absent(handle, "k");
    cr_assert_not(primary_answers());
}

Test(start, uses_its_own_copy_of_the_settings)
{
    char tmpfs[] = "/dev/shm";
    larder_config config = {.memory = 3 * MIB, .disk = SMALL_DISK, .tmpfs = tmpfs};
    primary = primary_start(&small);
    larder *handle = attach((larder_options){.start = LARDER_START_THREAD, .config = &config});
    tmpfs[0] = '\0';
    config.memory = 1;
    stop_primary(0);
    assert_number(stats_of(handle).memory_limit, 3 * MIB);
}

/* ---- Races ---------------------------------------------------------------------------------- */

static const larder_options *racing;
static struct barrier finish;
static struct {
    uint64_t pids[RACERS];
    int64_t tickets[RACERS];
} * race;

static void race_to_start(unsigned index)
{
    larder *handle;
    larder_stats stats;
    require(larder_open(sandbox_cache, racing, &handle) == LARDER_OK);
    require(larder_incr(handle, TEXT("n"), 1, NULL, &race->tickets[index]) == LARDER_OK);
    require(larder_get_stats(handle, &stats) == LARDER_OK);
    race->pids[index] = stats.pid;
    barrier_pass(&finish);
    larder_close(handle);
}

static void assert_one_winner(const larder_options *options)
{
    racing = options;
    race = shared_memory(sizeof *race);
    finish = barrier_make();
    workers_start(RACERS, race_to_start);
    barrier_pass(&finish);
    workers_join();

    int64_t sum = 0;
    for (unsigned i = 0; i < RACERS; i++) {
        assert_number(race->pids[i], race->pids[0]);
        sum += race->tickets[i];
    }
    assert_number(sum, RACERS * (RACERS + 1) / 2);
}

Test(start, lets_many_processes_race_to_one_daemon)
{
    for (int round = 0; round < 5; round++) {
        assert_one_winner(&with_daemon);
        primary = (pid_t)race->pids[0];
        stop_primary(LARDER_STOP_DISCARD);
    }
}

Test(start, lets_many_processes_race_to_one_thread)
{
    for (int round = 0; round < 5; round++) {
        assert_one_winner(&with_thread);
        cr_assert_not(primary_answers());
        sandbox_remove_tree(sandbox_cache);
    }
}

static void come_and_go(unsigned index)
{
    larder_options options = with_thread;
    options.attempts = 1000;
    options.timeout_ms = ENDLESS;
    for (int i = 0; i < 10; i++) {
        larder *handle;
        require(larder_open(sandbox_cache, &options, &handle) == LARDER_OK);
        require(larder_set(handle, &index, sizeof index, &i, sizeof i, NULL) == LARDER_OK);
        larder_close(handle);
    }
}

Test(start, passes_the_thread_between_processes_that_come_and_go)
{
    workers_run(4, come_and_go);
    cr_assert_not(primary_answers());
}

/* ---- On a thread ---------------------------------------------------------------------------- */

BARE_SUITE(standalone);

Test(standalone, runs_in_this_process_until_its_last_handle_is_closed)
{
    larder *other;
    larder *first = cache_open(&with_thread);
    assert_ok(larder_open_namespace(first, "other", &other));
    assert_number(stats_of(first).pid, getpid());
    larder_close(first);
    put(other, "k", "v");
    cr_assert(primary_answers());
    larder_close(other);
    cr_assert_not(primary_answers());
}

Test(standalone, is_stopped_by_larder_stop_without_ending_the_process)
{
    cache = attach(with_thread);
    assert_ok(larder_stop(attach((larder_options){0}), 0));
    cr_assert_not(primary_answers());
}

static void use_inherited_handle(unsigned index)
{
    larder_stats stats;
    require(value_is(cache, "k", "v"));
    require(larder_incr(cache, TEXT("n"), 1 << index, NULL, NULL) == LARDER_OK);
    require(larder_get_stats(cache, &stats) == LARDER_OK && stats.pid == (uint64_t)getppid());
    larder_close(cache);
}

Test(standalone, serves_its_children_and_survives_their_closing)
{
    cache = attach(with_thread);
    put(cache, "k", "v");
    workers_run(4, use_inherited_handle);
    assert_number(increment(cache, "n", 16), 31);
    assert_value(cache, "k", "v");
}

static void take_over(larder *handle)
{
    larder_stats stats;
    require(set_text(handle, "k", "child") == LARDER_OK && value_is(handle, "k", "child"));
    require(larder_get_stats(handle, &stats) == LARDER_OK && stats.pid == (uint64_t)getpid());
    larder_close(handle);
    child_exit();
}

Test(standalone, is_taken_over_by_a_child_once_the_parent_has_closed)
{
    larder *handle = cache_open(&with_thread);
    struct barrier closed = barrier_make();
    pid_t child = child_fork();
    if (child == 0) {
        barrier_pass(&closed);
        take_over(handle);
    }
    larder_close(handle);
    barrier_pass(&closed);
    child_join(child);
}

Test(standalone, is_taken_over_by_a_child_once_the_parent_was_killed)
{
    pid_t *heir = shared_memory(sizeof *heir);
    struct barrier killed = barrier_make();
    pid_t parent = child_fork();
    if (parent == 0) {
        larder *handle;
        require(larder_open(sandbox_cache, &with_thread, &handle) == LARDER_OK);
        pid_t child = fork();
        if (child == 0) {
            barrier_pass(&killed);
            take_over(handle);
        }
        *heir = child;
        raise(SIGKILL);
    }
    await_signal(parent, SIGKILL);
    barrier_pass(&killed);
    child_join(*heir);
}
