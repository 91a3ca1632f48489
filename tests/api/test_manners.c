/* What the library does not do to the process that it lives in. */
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

#include "api/common.h"

#define MOST_FDS 256

static const larder_config small = {.memory = SMALL_MEMORY, .disk = SMALL_DISK};
static const larder_options standalone = {.start = LARDER_START_THREAD, .config = &small};

/* Each of these runs in a child, which has no thread or descriptor traffic of Criterion's. */
static void in_child(void (*work)(unsigned index))
{
    workers_run(1, work);
}

/* ---- System calls --------------------------------------------------------------------------- */

BARE_SUITE(system_calls);

/* AddressSanitizer makes a system call on the way into any function that is known not to return. */
static void exit_quietly(bool success)
{
    syscall(SYS_exit_group, !success);
}

static char *buf;

static void store_one_of_each(void)
{
    buf = scratch(MIB);
    put(cache, "plain", "v");
    put(cache, "timed", "v", .ttl_ms = HOUR, TAGS("t"));
    put(cache, "large", repeated('v', MIB));
    put(cache, "killed", "v", TAGS("u"));
    put(cache, "flushed", "v");
    assert_ok(larder_flush_prefix(cache, TEXT("flushed")));
    assert_ok(larder_invalidate(cache, LIST("u"), NULL));
}

static bool read_one_of_each(void)
{
    return value_is(cache, "plain", "v") && value_is(cache, "timed", "v") &&
           value_is(cache, "killed", "(miss)") && value_is(cache, "flushed", "(miss)") &&
           value_is(cache, "absent", "(miss)") && larder_has(cache, TEXT("plain")) == LARDER_OK &&
           larder_get(cache, TEXT("large"), buf, 1, NULL) == LARDER_SHORT_BUFFER &&
           larder_get(cache, TEXT("large"), buf, MIB, NULL) == LARDER_OK &&
           larder_get_many(cache, &(larder_read){TEXT("plain"), buf, 1}, 1) == LARDER_OK;
}

static void read_without_the_kernel(unsigned index)
{
    if (index == 1)
        require(larder_open(sandbox_cache, NULL, &cache) == LARDER_OK);
    size_t heap = heap_in_use();
    forbid_system_calls();
    exit_quietly(read_one_of_each() && heap_in_use() == heap);
}

Test(system_calls, a_read_makes_none_even_as_a_childs_first_call)
{
    serve(small);
    store_one_of_each();
    workers_run(2, read_without_the_kernel);
}

Test(system_calls, with_the_primary_stopped_a_read_makes_one_only_now_and_then)
{
    time_freeze();
    serve(small);
    store_one_of_each();
    process_signal(primary, SIGSTOP);
    atomic_bool *quiet = shared_memory(sizeof *quiet);
    pid_t child = child_fork();
    if (child == 0) {
        time_advance(60 * SECOND);
        require(value_is(cache, "plain", "v"));
        forbid_system_calls();
        *quiet = read_one_of_each();
        time_advance(SECOND);
        exit_quietly(read_one_of_each());
    }
    await_signal(child, SIGSYS);
    cr_assert(*quiet);
}

/* ---- Descriptors ---------------------------------------------------------------------------- */

BARE_SUITE(descriptors);

/* Counts the open descriptors that lack these flags. */
static int count_without(int flags)
{
    int count = 0;
    for (int fd = 0; fd < MOST_FDS; fd++) {
        int has = fcntl(fd, F_GETFD);
        count += has >= 0 && (has & flags) == 0;
    }
    return count;
}

static larder *open_and_use(const larder_options *options)
{
    larder *handle;
    int fd;
    require(larder_open(sandbox_cache, options, &handle) == LARDER_OK);
    require(larder_poll_fd(handle, &fd) == LARDER_OK);
    faults->sever.next = 1;
    require(set_text(handle, "k", "v") == LARDER_OK);
    return handle;
}

static void look_for_inheritable_descriptors(unsigned index)
{
    (void)index;
    int all = count_without(0);
    int inheritable = count_without(FD_CLOEXEC);
    larder_primary *child;
    require(larder_primary_spawn(sandbox_path("other"), &small, &child) == LARDER_OK);
    larder *handle = open_and_use(&standalone);
    require(count_without(0) > all && count_without(FD_CLOEXEC) == inheritable);
    larder_close(handle);
    larder_primary_close(child);
}

Test(descriptors, none_survives_exec)
{
    in_child(look_for_inheritable_descriptors);
}

static void open_and_close(unsigned index)
{
    (void)index;
    int before = count_without(0);
    size_t heap = 0;
    for (int round = 0; round < 10; round++) {
        larder *handle;
        require(larder_open(sandbox_cache, NULL, &handle) == LARDER_NO_PRIMARY);
        larder_close(open_and_use(&standalone));
        require(count_without(0) == before);
        heap = round == 1 ? heap_in_use() : heap;
    }
    require(heap_in_use() < heap + 16 * KIB);
}

Test(descriptors, close_gives_back_all_that_a_handle_and_its_primary_took)
{
    in_child(open_and_close);
}

static void open_with_few_descriptors(unsigned index)
{
    (void)index;
    struct rlimit limit;
    require(getrlimit(RLIMIT_NOFILE, &limit) == 0);
    int before = count_without(0);
    larder *handle = NULL;
    for (rlim_t most = 0; handle == NULL; most++) {
        require(most < MOST_FDS);
        require(setrlimit(RLIMIT_NOFILE, &(struct rlimit){most, limit.rlim_max}) == 0);
        larder_status status = larder_open(sandbox_cache, NULL, &handle);
        require(status == LARDER_OK || (status == LARDER_IO && count_without(0) == before));
    }
    require(set_text(handle, "k", "v") == LARDER_OK);
}

Test(descriptors, running_out_at_any_point_of_open_is_a_clean_failure)
{
    serve(small);
    in_child(open_with_few_descriptors);
    assert_value(cache, "k", "v");
}

static void start_without_standard_descriptors(unsigned index)
{
    (void)index;
    larder *handle;
    const larder_options options = {.start = LARDER_START_DAEMON, .config = &small};
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        close(fd);
    require(larder_open(sandbox_cache, &options, &handle) == LARDER_OK);
    require(set_text(handle, "k", "v") == LARDER_OK);
}

Test(descriptors, a_process_without_the_standard_ones_can_start_a_daemon)
{
    in_child(start_without_standard_descriptors);
    assert_value(attach((larder_options){0}), "k", "v");
}

/* ---- Signals, output and threads ------------------------------------------------------------ */

BARE_SUITE(manners);

static void compare_signals(unsigned index)
{
    (void)index;
    static struct sigaction before[NSIG];
    sigset_t mask;
    sigemptyset(&mask);
    require(sigprocmask(SIG_SETMASK, &mask, NULL) == 0);
    for (int number = 1; number < NSIG; number++)
        sigaction(number, NULL, &before[number]);

    require(larder_serve_detached(sandbox_path("other"), &small, NULL) == LARDER_OK);
    larder *handle = open_and_use(&standalone);
    require(sigprocmask(SIG_SETMASK, NULL, &mask) == 0);
    for (int number = 1; number < NSIG; number++) {
        struct sigaction now = {0};
        sigaction(number, NULL, &now);
        require(now.sa_handler == before[number].sa_handler && sigismember(&mask, number) != 1);
    }

    /* If the primary's thread took this signal, it would end the process. */
    sigaddset(&mask, SIGUSR1);
    require(sigprocmask(SIG_SETMASK, &mask, NULL) == 0 && kill(getpid(), SIGUSR1) == 0);
    require(set_text(handle, "k", "v") == LARDER_OK && sigwaitinfo(&mask, NULL) == SIGUSR1);
    larder_close(handle);
}

Test(manners, no_handler_is_installed_and_no_signal_is_blocked_or_taken)
{
    in_child(compare_signals);
}

static void write_to_a_closed_connection(unsigned index)
{
    (void)index;
    larder *handle;
    signal(SIGPIPE, SIG_DFL);
    require(larder_open(sandbox_cache, NULL, &handle) == LARDER_OK);
    require(larder_stop(cache, 0) == LARDER_OK);
    require(set_text(handle, "k", "v") == LARDER_NO_PRIMARY);
}

Test(manners, a_closed_connection_raises_no_sigpipe)
{
    serve(small);
    in_child(write_to_a_closed_connection);
}

static atomic_uint interruptions;

static void note_interruption(int number)
{
    (void)number;
    interruptions++;
}

static void count_under_fire(unsigned index)
{
    (void)index;
    const char *large = repeated('v', MIB);
    const larder_options options = {.start = LARDER_START_DAEMON, .config = &small, .attempts = 1};
    const struct timeval period = {.tv_usec = 200};
    larder *handle;
    require(sigaction(SIGALRM, &(struct sigaction){.sa_handler = note_interruption}, NULL) == 0);
    require(setitimer(ITIMER_REAL, &(struct itimerval){period, period}, NULL) == 0);
    require(larder_open(sandbox_cache, &options, &handle) == LARDER_OK);
    for (int64_t i = 1; i <= 20 || interruptions < 100; i++) {
        int64_t value;
        require(larder_set(handle, TEXT("k"), large, MIB, NULL) == LARDER_OK);
        require(larder_incr(handle, TEXT("n"), 1, NULL, &value) == LARDER_OK && value == i);
    }
    require(larder_stop(handle, 0) == LARDER_OK);
}

Test(manners, the_callers_signals_fail_no_call)
{
    in_child(count_under_fire);
}

static void fail_in_many_ways(unsigned index)
{
    (void)index;
    larder *handle;
    larder_primary *child;
    const larder_config warns = {.memory = MIB, .max_workers = 1, .tmpfs = sandbox_path("missing")};
    int fd = open(sandbox_path("output"), O_WRONLY | O_CREAT, 0600);
    require(fd >= 0 && dup2(fd, STDOUT_FILENO) >= 0 && dup2(fd, STDERR_FILENO) >= 0);
    require(larder_open(sandbox_cache, NULL, &handle) == LARDER_NO_PRIMARY);
    require(larder_serve(sandbox_cache, &(larder_config){.memory = 1}) == LARDER_INVALID);
    require(larder_primary_spawn(sandbox_cache, &warns, &child) == LARDER_OK);
    handle = open_and_use(NULL);
    require(!primary_answers() && set_text(handle, "", "v") == LARDER_INVALID);
    larder_close(handle);
    larder_primary_close(child);
    require(fflush(stdout) == 0);
}

Test(manners, nothing_is_printed)
{
    struct stat output;
    in_child(fail_in_many_ways);
    cr_assert_eq(stat(sandbox_path("output"), &output), 0);
    assert_number(output.st_size, 0);
}

static void *count_on_own_handle(void *failed)
{
    for (int round = 0; round < 20; round++) {
        larder *handle;
        if (larder_open(sandbox_cache, NULL, &handle) != LARDER_OK ||
            larder_incr(handle, TEXT("n"), 1, NULL, NULL) != LARDER_OK ||
            larder_has(handle, TEXT("n")) != LARDER_OK)
            *(atomic_bool *)failed = true;
        larder_close(handle);
    }
    return NULL;
}

Test(manners, threads_with_a_handle_each_do_not_interfere)
{
    pthread_t threads[4];
    atomic_bool failed = false;
    cache = attach(standalone);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        check(pthread_create(&threads[i], NULL, count_on_own_handle, &failed) == 0);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        check(pthread_join(threads[i], NULL) == 0);
    cr_assert_not(failed);
    assert_value(cache, "n", "80");
}
