/* The ways to run a primary, and to stop one. */
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "api/common.h"

static const larder_config small = {.memory = SMALL_MEMORY, .disk = SMALL_DISK};

static void assert_served_by(pid_t pid)
{
    larder *handle = cache_open(NULL);
    put(handle, "k", "v");
    assert_value(handle, "k", "v");
    assert_number(stats_of(handle).pid, pid);
    larder_close(handle);
}

/* Whether any process still has the pipe's writing end, once this one has closed its own. */
static bool pipe_is_held(int fds[2])
{
    char nothing;
    close(fds[1]);
    bool held = read(fds[0], &nothing, 1) < 0 && errno == EAGAIN;
    close(fds[0]);
    return held;
}

/* ---- As a child ----------------------------------------------------------------------------- */

BARE_SUITE(spawned);

Test(spawned, is_ready_on_return_and_is_reaped_by_close)
{
    larder_primary *child;
    assert_ok(larder_primary_spawn(sandbox_cache, &small, &child));
    pid_t pid = larder_primary_pid(child);
    assert_served_by(pid);
    cr_assert_not(has_exited(pid));

    larder_primary_close(child);
    cr_assert(waitpid(pid, NULL, WNOHANG) < 0 && errno == ECHILD);
    cr_assert_not(primary_answers());
}

Test(spawned, can_be_closed_while_stopped_or_after_the_master_has_reaped_it)
{
    const int signals[] = {SIGSTOP, SIGKILL};
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        larder_primary *child;
        assert_ok(larder_primary_spawn(sandbox_cache, &small, &child));
        process_signal(larder_primary_pid(child), signals[i]);
        larder_primary_close(child);
        cr_assert(waitpid(-1, NULL, WNOHANG) < 0 && errno == ECHILD);
    }
}

Test(spawned, is_only_freed_by_a_workers_close)
{
    larder_primary *child;
    assert_ok(larder_primary_spawn(sandbox_cache, &small, &child));
    pid_t worker = child_fork();
    if (worker == 0) {
        larder_primary_close(child);
        child_exit();
    }
    child_join(worker);
    assert_served_by(larder_primary_pid(child));
    larder_primary_close(child);
}

Test(spawned, shuts_down_when_its_master_dies)
{
    pid_t *pid = shared_memory(sizeof *pid);
    pid_t master = child_fork();
    if (master == 0) {
        larder_primary *child;
        require(larder_primary_spawn(sandbox_cache, &small, &child) == LARDER_OK);
        *pid = larder_primary_pid(child);
        raise(SIGKILL);
    }
    await_signal(master, SIGKILL);
    child_join(*pid);
    cr_assert_not(primary_answers());
}

Test(spawned, keeps_none_of_the_masters_descriptors)
{
    int fds[2];
    cr_assert_eq(pipe2(fds, O_NONBLOCK), 0);
    primary_start(&small);
    cr_assert_not(pipe_is_held(fds));
}

Test(spawned, stops_cleanly_on_sigterm_or_sigint_whatever_the_master_does_with_them)
{
    const int signals[] = {SIGTERM, SIGINT};
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        void (*before)(int) = signal(signals[i], SIG_IGN);
        pid_t pid = primary_start(&small);
        signal(signals[i], before);
        cr_assert_eq(kill(pid, signals[i]), 0);
        child_join(pid);
    }
}

Test(spawned, leaves_no_child_behind_when_it_cannot_start)
{
    larder_primary *child = scratch(1);
    assert_refused(NULL, larder_primary_spawn(sandbox_cache, &(larder_config){.memory = 1}, &child),
                   LARDER_INVALID, "memory is 1 ");
    cr_assert_null(child);
    cr_assert(waitpid(-1, NULL, WNOHANG) < 0 && errno == ECHILD);
}

/* ---- As a daemon ---------------------------------------------------------------------------- */

BARE_SUITE(detached);

Test(detached, is_ready_on_return_and_outlives_its_starter)
{
    pid_t *pid = shared_memory(sizeof *pid);
    pid_t starter = child_fork();
    if (starter == 0) {
        require(larder_serve_detached(sandbox_cache, &small, pid) == LARDER_OK);
        require(primary_answers());
        require(waitpid(-1, NULL, WNOHANG) < 0 && errno == ECHILD);
        child_exit();
    }
    child_join(starter);
    cr_assert_neq(getsid(*pid), getsid(0));
    cr_assert_eq(kill(*pid, SIGHUP), 0);
    assert_served_by(*pid);
}

Test(detached, keeps_none_of_its_starters_descriptors)
{
    int fds[2];
    cr_assert_eq(pipe2(fds, O_NONBLOCK), 0);
    pid_t starter = child_fork();
    if (starter == 0) {
        for (int fd = 0; fd <= STDERR_FILENO; fd++)
            require(dup2(fds[1], fd) == fd);
        require(larder_serve_detached(sandbox_cache, &small, NULL) == LARDER_OK);
        child_exit();
    }
    child_join(starter);
    cr_assert_not(pipe_is_held(fds));
}

Test(detached, logs_to_a_file_in_its_directory)
{
    char log[1024] = "";
    assert_ok(larder_serve_detached(sandbox_cache, &small, &primary));
    int fd = open(sandbox_path("cache/log"), O_RDONLY);
    cr_assert_gt(read(fd, log, sizeof log - 1), 0);
    close(fd);
    assert_contains(log, text_of("pid %d", primary));
}

/* ---- On the calling thread ------------------------------------------------------------------ */

BARE_SUITE(foreground);

static void serve_in_child(void)
{
    primary = child_fork();
    if (primary == 0) {
        sigset_t mask;
        require(larder_serve(sandbox_cache, &small) == LARDER_OK);
        require(sigprocmask(SIG_SETMASK, NULL, &mask) == 0);
        require(!sigismember(&mask, SIGTERM) && !sigismember(&mask, SIGINT));
        child_exit();
    }
    eventually(primary_answers());
    assert_served_by(primary);
}

Test(foreground, returns_on_sigterm_or_sigint_with_both_unblocked_again)
{
    const int signals[] = {SIGTERM, SIGINT};
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        serve_in_child();
        cr_assert_eq(kill(primary, signals[i]), 0);
        child_join(primary);
    }
}

Test(foreground, returns_on_larder_stop)
{
    serve_in_child();
    stop_primary(0);
    cr_assert_not(primary_answers());
}

/* ---- One primary to a directory ------------------------------------------------------------- */

BARE_SUITE(one_primary);

Test(one_primary, a_second_is_refused_and_told_the_pid_of_the_first)
{
    larder_primary *second;
    serve(small);
    put(cache, "kept", "v");
    const char *pid = text_of("pid %d", primary);
    assert_refused(NULL, larder_serve(sandbox_cache, &small), LARDER_RUNNING, sandbox_cache, pid);
    assert_refused(NULL, larder_serve_detached(sandbox_cache, &small, NULL), LARDER_RUNNING, pid);
    assert_served_by(primary);
    process_signal(primary, SIGSTOP);
    assert_refused(NULL, larder_primary_spawn(sandbox_cache, &small, &second), LARDER_RUNNING, pid);
    assert_value(cache, "kept", "v");
}

Test(one_primary, what_a_killed_one_leaves_does_not_stop_the_next)
{
    process_signal(primary_start(&small), SIGKILL);
    assert_served_by(primary_start(&small));
}

Test(one_primary, two_directories_are_two_caches)
{
    larder *other;
    serve(small);
    assert_ok(larder_serve_detached(sandbox_path("other"), &small, NULL));
    assert_ok(larder_open(sandbox_path("other"), NULL, &other));
    put(cache, "k", "here");
    put(other, "k", "there");
    assert_value(cache, "k", "here");
    assert_value(other, "k", "there");
    larder_close(other);
}

/* ---- Stopping ------------------------------------------------------------------------------- */

BARE_SUITE(stop);

Test(stop, returns_once_the_primary_has_exited)
{
    serve(small);
    assert_ok(larder_stop(cache, 0));
    cr_assert(has_exited(primary));
    child_join(primary);
    assert_refused(cache, larder_stop(cache, 0), LARDER_NO_PRIMARY, sandbox_cache);
}

Test(stop, comes_after_the_handles_no_wait_writes_and_leaves_them_readable)
{
    serve(small);
    for (int i = 0; i < 1000; i++)
        submit(cache, write_incr("n", 1));
    assert_ok(larder_stop(cache, 0));
    assert_ok(larder_sync(cache, NULL));
    assert_value(cache, "n", "1000");
}

Test(stop, with_discard_leaves_nothing_to_read_or_restore)
{
    serve(small);
    put(cache, "k", "v");
    stop_primary(LARDER_STOP_DISCARD);
    assert_absent(cache, "k");
    assert_status(larder_has(cache, TEXT("k")), LARDER_MISS);
    primary_start(&small);
    assert_absent(attach((larder_options){0}), "k");
}

Test(stop, never_starts_a_primary_in_order_to_stop_it)
{
    serve(small);
    larder *starter = attach((larder_options){.start = LARDER_START_DAEMON, .config = &small});
    stop_primary(0);
    assert_status(larder_stop(starter, 0), LARDER_NO_PRIMARY);
    cr_assert_not(primary_answers());
}

static size_t regions_in_sandbox(void)
{
    glob_t found;
    size_t count = glob(sandbox_path("larder-*"), 0, NULL, &found) == 0 ? found.gl_pathc : 0;
    globfree(&found);
    return count;
}

Test(stop, leaves_nothing_on_tmpfs_even_after_crashes)
{
    const larder_config config = {.memory = MIB, .disk = SMALL_DISK, .tmpfs = sandbox_root};
    for (int i = 0; i < 3; i++)
        process_signal(primary_start(&config), SIGKILL);
    serve(config);
    assert_number(regions_in_sandbox(), 1);
    stop_primary(0);
    assert_number(regions_in_sandbox(), 0);
}
