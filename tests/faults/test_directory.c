/* Cache directories that are contended, unsafe, awkward or pulled away. */
#include <fcntl.h>
#include <linux/capability.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "faults/common.h"

FAULT_SUITE(directory);

#define RIVALS 20
#define STRANGER 54321

static _Atomic pid_t *seen;

static void start_or_attach(unsigned index)
{
    larder *handle;
    larder_stats stats;
    if (index % 2 == 0) {
        larder_status status = larder_serve_detached(sandbox_cache, &config, NULL);
        require(status == LARDER_OK || status == LARDER_RUNNING);
        return;
    }
    larder_options options = {.config = &config, .timeout_ms = HOUR, .start = LARDER_START_DAEMON};
    require(larder_open(sandbox_cache, &options, &handle) == LARDER_OK);
    require(larder_incr(handle, TEXT("arrivals"), 1, NULL, NULL) == LARDER_OK);
    require(larder_get_stats(handle, &stats) == LARDER_OK);
    seen[index / 2] = (pid_t)stats.pid;
}

Test(directory, of_twenty_primaries_and_twenty_workers_after_a_crash_one_recovers_and_all_attach)
{
    config.max_workers = 2 * RIVALS;
    seen = shared_memory(RIVALS * sizeof *seen);
    serve();
    stock();
    end(CRASH);
    memset(logged, 0, sizeof *logged);
    workers_run(2 * RIVALS, start_or_attach);

    assert_number(lines_with(logged, LARDER_LOG_INFO, "recovered the region"), 1);
    assert_number(lines_with(logged, LARDER_LOG_INFO, "ready in"), 1);
    cache = attach(NULL);
    for (unsigned i = 0; i < RIVALS; i++)
        assert_number(seen[i], stats_of(cache).pid);
    assert_tiered("arrivals", text_of("%d", RIVALS));
    assert_stock_is_whole();
    assert_number(region_count(), 1);
}

static void write_file(const char *path, const char *text)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    check(fd >= 0 && write(fd, TEXT(text)) == (ssize_t)strlen(text));
    close(fd);
}

Test(directory, a_stale_socket_or_pid_blocks_no_start_and_a_removed_socket_comes_back)
{
    larder *handle;
    serve();
    stock();
    end(CRASH);
    cr_assert(file_exists("socket"));
    write_file(file_path("lock"), text_of("%d\n", getpid()));
    serve();

    check(unlink(file_path("socket")) == 0);
    eventually(larder_open(sandbox_cache, NULL, &handle) == LARDER_OK);
    assert_number(stats_of(handle).pid, primary);
    assert_stock_is_whole();
    larder_close(handle);
}

/* ---- Unsafe ones ---------------------------------------------------------------------------- */

Test(directory, one_that_someone_else_owns_is_refused_and_left_empty)
{
    check(mkdir(sandbox_cache, 0700) == 0);
    if (chown(sandbox_cache, STRANGER, STRANGER) != 0)
        cr_skip_test("only root can give a directory away");
    assert_status(larder_serve_detached(sandbox_cache, &config, NULL), LARDER_DENIED);
    assert_contains(larder_errmsg(NULL), text_of("owned by uid %d", STRANGER));
    cr_assert_eq(rmdir(sandbox_cache), 0);
    assert_number(region_count(), 0);
}

/* The primary may refuse to start, or may do without the file or replace the link. */
static void live_a_life(const char *link)
{
    if (larder_serve_detached(sandbox_cache, &config, &primary) != LARDER_OK) {
        assert_contains(larder_errmsg(NULL), link);
        return;
    }
    cache = attach(NULL);
    store(in_files);
    evict_all();
    larder_snapshot(cache);
    larder_stop(cache, 0);
    larder_close(cache);
    reap_exited();
}

Test(directory, no_symlink_is_followed_in_place_of_any_file)
{
    const char *const names[] = {"lock",     "socket",       "control", "log",
                                 "snapshot", "snapshot.tmp", "journal", "segment-00000001"};
    struct stat after;
    config.log = NULL;
    write_file(sandbox_path("precious"), "untouched");
    check(chmod(sandbox_path("precious"), 0644) == 0);
    for (size_t i = 0; i < 2 * COUNT_OF(names); i++) {
        const char *name = names[i / 2];
        check(mkdir(sandbox_cache, 0700) == 0);
        check(symlink(i % 2 == 0 ? "../precious" : "../absent", file_path(name)) == 0);
        live_a_life(name);
        check(access(sandbox_path("absent"), F_OK) != 0, "through %s", name);
        check(stat(sandbox_path("precious"), &after) == 0 && after.st_size == strlen("untouched") &&
                  (after.st_mode & 0777) == 0644,
              "through %s", name);
        sandbox_remove_tree(sandbox_cache);
    }
}

/* ---- Awkward ones --------------------------------------------------------------------------- */

Test(directory, a_path_of_200_characters_serves_both_tiers_through_a_crash_and_a_stop)
{
    char path[201];
    snprintf(path, sizeof path, "%s/%0200d", sandbox_root, 0);
    assert_ok(larder_serve_detached(path, &config, &primary));
    assert_ok(larder_open(path, &(larder_options){.timeout_ms = HOUR}, &cache));
    stock();
    const int signals[] = {SIGKILL, SIGTERM};
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        process_signal(primary, signals[i]);
        assert_ok(larder_serve_detached(path, &config, &primary));
        assert_number(stats_of(cache).pid, primary);
        assert_stock_is_whole();
        assert_ok(larder_check(path, NULL, NULL));
    }
    assert_whole(in_files);
    assert_number(region_count(), 1);
}

/* Root would ignore the modes. This binds the calling thread and whatever it forks. */
static void obey_modes(void)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];
    check(syscall(SYS_capget, &header, sets) == 0);
    sets[0].effective &= ~(1U << CAP_DAC_OVERRIDE);
    check(syscall(SYS_capset, &header, sets) == 0);
}

Test(directory, one_that_turns_read_only_costs_no_deletion_and_refuses_the_next_start)
{
    const struct series removed = {"removed", 20, 500};
    obey_modes();
    serve();
    store(removed);
    stock();
    check(chmod(sandbox_cache, 0500) == 0);
    assert_status(larder_snapshot(cache), LARDER_IO);
    series_delete(removed);
    store(((struct series){"more", 200, 500}));
    assert_gone(removed);
    assert_status(larder_stop(cache, 0), LARDER_IO);
    assert_contains(larder_errmsg(cache), "snapshot");

    larder_status status = larder_serve_detached(sandbox_cache, &config, NULL);
    check(chmod(sandbox_cache, 0700) == 0);
    cr_assert(status == LARDER_DENIED || status == LARDER_IO);
    assert_contains(larder_errmsg(NULL), sandbox_cache);
    serve();
    assert_gone(removed);
    assert_nothing_is_revived();
    assert_sound();
}

/* ---- Ones that go away ---------------------------------------------------------------------- */

static void assert_follows(larder *veteran, pid_t old)
{
    put(cache, "k", "new");
    /* The old primary vouched for its directory for this long. */
    time_advance(3 * SECOND);
    cr_assert_str_neq(value_of(veteran, "k"), "old");
    eventually(strcmp(value_of(veteran, "k"), "new") == 0);
    put(veteran, "from the veteran", "v");
    assert_value(cache, "from the veteran", "v");

    check(kill(old, SIGCONT) == 0);
    eventually(has_exited(old));
    assert_logged(LARDER_LOG_ERROR, "removed or replaced");
    assert_number(region_count(), 1);
    larder_close(veteran);
    restart(CRASH);
    assert_value(cache, "k", "new");
    assert_gone(in_files);
    assert_sound();
}

Test(directory, one_recreated_under_a_stopped_primary_takes_its_workers_and_is_not_harmed_by_it)
{
    for (int renamed = 0; renamed <= 1; renamed++) {
        serve();
        stock();
        put(cache, "k", "old");
        larder *veteran = attach(NULL);
        pid_t old = primary;
        process_signal(old, SIGSTOP);
        if (renamed)
            check(rename(sandbox_cache, sandbox_path("moved")) == 0);
        else
            sandbox_remove_tree(sandbox_cache);
        serve();
        assert_follows(veteran, old);
        forget();
    }
}
