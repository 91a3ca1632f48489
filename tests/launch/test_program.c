/* What a primary that runs as larder-primary gets from its starter, and what it does not. */
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/probe.h"
#include "launch/common.h"

SANDBOX_SUITE(program);

static larder_config by_program(void)
{
    larder_config config = small_config();
    config.program = PRIMARY_PROGRAM;
    return config;
}

static void start_from_child(void (*prepare)(void), larder_config config)
{
    pid_t starter = child_fork();
    if (starter == 0) {
        prepare();
        require(larder_serve_detached(sandbox_cache, &config, NULL) == LARDER_OK);
        child_exit();
    }
    child_join(starter);
}

Test(program, a_daemon_and_a_child_have_a_title_that_names_the_directory)
{
    larder_config config = by_program();
    larder_primary *child;
    assert_ok(larder_primary_spawn(sandbox_cache, &config, &child));
    cr_assert(runs_the_program(larder_primary_pid(child)));
    process_signal(larder_primary_pid(child), SIGKILL);
    assert_ok(larder_primary_respawn(child));
    cr_assert(runs_the_program(larder_primary_pid(child)));
    larder_primary_close(child);
    cr_assert(runs_the_program(daemon_start(&config)));
    cr_assert(waitpid(-1, NULL, WNOHANG) <= 0);
}

Test(program, gets_the_settings_exactly)
{
    larder_config config = by_program();
    config.memory = 4 * MIB + 1;
    config.max_value = 12345;
    config.idempotency_keys = 77;
    config.write_buffer = LARDER_WRITE_BUFFER_OFF;
    config.group = text_of("%d", getgid());
    daemon_start(&config);
    larder *cache = cache_open(NULL);
    larder_stats stats = stats_of(cache);
    cr_assert_eq(stats.memory_limit, config.memory);
    cr_assert_eq(stats.max_value, 12345);
    cr_assert_eq(stats.idempotency_keys_limit, 77);
    cr_assert_eq(stats.write_buffer_limit, 0);
    cr_assert_eq(count_files("larder-*"), 1);
    struct stat dir;
    cr_assert(stat(sandbox_cache, &dir) == 0 && (dir.st_mode & 0777) == 0750);
    larder_close(cache);
}

Test(program, says_why_it_cannot_start)
{
    larder_config config = by_program();
    config.memory = 1;
    assert_status(larder_serve_detached(sandbox_cache, &config, NULL), LARDER_INVALID);
    assert_contains(larder_errmsg(NULL), "memory is 1 ");
    config = by_program();
    config.flags = 1U << 31;
    assert_status(larder_serve_detached(sandbox_cache, &config, NULL), LARDER_INVALID);
    assert_contains(larder_errmsg(NULL), "unknown flag");
}

static void note_progress(uint64_t done, uint64_t total, void *is_complete)
{
    *(bool *)is_complete = done == total;
}

Test(program, reports_progress_to_its_starter)
{
    bool is_complete = false;
    larder_config config = by_program();
    daemon_start(&config);
    larder *cache = cache_open(NULL);
    put(cache, "k", "v");
    assert_ok(larder_stop(cache, 0));
    config.progress = note_progress;
    config.progress_arg = &is_complete;
    cr_assert(runs_the_program(daemon_start(&config)));
    cr_assert(is_complete);
    larder_close(cache);
}

static void lock_a_file(void)
{
    int fd = open(sandbox_path("database"), O_RDWR | O_CREAT, 0600);
    require(ftruncate(fd, 4096) == 0 && flock(fd, LOCK_EX) == 0 && dup2(fd, 200) == 200);
}

static void lock_and_map_a_file(void)
{
    lock_a_file();
    require(mmap(NULL, 4096, PROT_READ, MAP_SHARED, 200, 0) != MAP_FAILED);
}

static void assert_file_is_unlocked(void)
{
    int fd = open(sandbox_path("database"), O_RDWR);
    cr_assert_eq(flock(fd, LOCK_EX | LOCK_NB), 0);
    close(fd);
}

Test(program, keeps_no_mapping_or_lock_of_its_starter)
{
    start_from_child(lock_and_map_a_file, by_program());
    assert_file_is_unlocked();
    cr_assert_null(strstr(contents_of(text_of("/proc/%d/maps", primary_pid())), "database"));
}

static bool lacks_close_range(const char *name)
{
    return strcmp(name, "launch.no-close-range") == 0;
}

Test(program, descriptors_are_closed_on_a_kernel_without_close_range)
{
    probe_hook = lacks_close_range;
    start_from_child(lock_a_file, small_config());
    assert_file_is_unlocked();
}

static void ignore_and_block_signals(void)
{
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, NULL);
    for (int number = 1; number < NSIG; number++)
        signal(number, SIG_IGN);
}

Test(program, starts_with_sigchld_ignored_and_inherits_no_mask_or_disposition)
{
    start_from_child(ignore_and_block_signals, by_program());
    pid_t pid = primary_pid();
    cr_assert_eq(kill(pid, SIGUSR1), 0);
    eventually(has_ended(pid));
}

static void reap_all(int number)
{
    (void)number;
    while (waitpid(-1, NULL, WNOHANG) > 0)
        continue;
}

static void reap_in_a_handler(void)
{
    require(sigaction(SIGCHLD, &(struct sigaction){.sa_handler = reap_all}, NULL) == 0);
}

Test(program, starts_when_the_host_reaps_every_child)
{
    start_from_child(reap_in_a_handler, by_program());
    cr_assert(runs_the_program(primary_pid()));
}

static void close_standard_descriptors(void)
{
    for (int fd = 0; fd <= 4; fd++)
        close(fd);
}

Test(program, starts_when_the_standard_descriptors_are_closed)
{
    start_from_child(close_standard_descriptors, by_program());
    cr_assert(runs_the_program(primary_pid()));
}

static void refuse_fork(void)
{
    require(false);
}

static void forbid_forks(void)
{
    require(pthread_atfork(refuse_fork, NULL, NULL) == 0);
}

Test(program, is_started_without_forking_the_host)
{
    start_from_child(forbid_forks, by_program());
    cr_assert(runs_the_program(primary_pid()));
}

Test(program, one_that_is_named_and_cannot_serve_is_an_error)
{
    larder_config config = small_config();
    config.program = sandbox_path("missing");
    cr_assert_neq(larder_serve_detached(sandbox_cache, &config, NULL), LARDER_OK);
    assert_contains(larder_errmsg(NULL), sandbox_path("missing"));
    config.program = "/bin/true";
    assert_status(larder_serve_detached(sandbox_cache, &config, NULL), LARDER_INCOMPATIBLE);
    assert_contains(larder_errmsg(NULL), "/bin/true is not the larder-primary");
    cr_assert_lt(waitpid(-1, NULL, WNOHANG), 0);
}

static void note_ready(void *was_called)
{
    *(bool *)was_called = true;
}

Test(program, a_configuration_with_a_callback_is_served_by_a_fork_that_says_so)
{
    larder_config config = by_program();
    config.ready = note_ready;
    config.ready_arg = shared_memory(sizeof(bool));
    cr_assert_not(runs_the_program(daemon_start(&config)));
    cr_assert(*(bool *)config.ready_arg);
    assert_contains(contents_of(sandbox_path("cache/log")), "larder_config.program is not used");
}
