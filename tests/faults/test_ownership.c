/* Other people's files under the cache's names, and the cache's own however they were left. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "faults/common.h"

FAULT_SUITE(ownership);

#define PRECIOUS "Dear diary,\ntoday I ran a cache in my own folder.\n"

static const char *const names[] = {
    "lock",         "socket",  "control",          "log",       "snapshot",
    "snapshot.tmp", "journal", "segment-00000001", "companion", "companion.tmp",
};

static void overwrite(const char *name, const char *text)
{
    int fd = open(file_path(name), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    check(fd >= 0 && write(fd, TEXT(text)) == (ssize_t)strlen(text));
    close(fd);
}

/* As a shell or an editor makes it, under the usual umask. */
static void put_as_user(const char *name, const char *text)
{
    unlink(file_path(name));
    overwrite(name, text);
    check(chmod(file_path(name), 0644) == 0);
}

static void swap_in(const char *name)
{
    overwrite("new", PRECIOUS);
    check(rename(file_path("new"), file_path(name)) == 0);
}

static void assert_holds(const char *name, const char *text)
{
    char found[256] = "";
    int fd = open(file_path(name), O_RDONLY | O_CLOEXEC);
    check(fd >= 0 && read(fd, found, sizeof found - 1) >= 0, "%s has gone", name);
    close(fd);
    check(strcmp(found, text) == 0, "%s has changed", name);
}

static void assert_refused_for(const char *name)
{
    const uint64_t disks[] = {config.disk, LARDER_DISK_OFF};
    for (size_t i = 0; i < COUNT_OF(disks); i++) {
        larder_config daemon = config;
        daemon.log = NULL;
        daemon.disk = disks[i];
        check(larder_serve_detached(sandbox_cache, &daemon, NULL) == LARDER_DENIED, "%s", name);
        assert_contains(larder_errmsg(NULL), text_of("\"%s\" in %s", name, sandbox_cache));
    }
}

static void serve_as_daemon(void)
{
    config.log = NULL;
    check(larder_serve_detached(sandbox_cache, &config, &primary) == LARDER_OK, "%s",
          larder_errmsg(NULL));
    cache = attach(NULL);
}

static void stop_daemon(uint32_t flags)
{
    assert_ok(larder_stop(cache, flags));
    larder_close(cache);
    cache = NULL;
    reap_exited();
}

/* ---- Not the cache's ------------------------------------------------------------------------ */

Test(ownership, a_file_under_any_name_of_ours_is_refused_and_nothing_is_changed)
{
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        check(mkdir(sandbox_cache, 0700) == 0);
        overwrite(names[i], PRECIOUS);
        assert_refused_for(names[i]);
        assert_holds(names[i], PRECIOUS);
        check(unlink(file_path(names[i])) == 0 && mkdir(file_path(names[i]), 0700) == 0);
        assert_refused_for(names[i]);
        check(rmdir(file_path(names[i])) == 0 && rmdir(sandbox_cache) == 0, "%s", names[i]);
    }
    assert_number(region_count(), 0);
}

Test(ownership, a_pid_file_or_a_similar_log_proves_nothing)
{
    check(mkdir(sandbox_cache, 0700) == 0);
    overwrite("log", "2024-05-01T10:00:00Z info: backup started\n");
    assert_refused_for("log");
    check(unlink(file_path("log")) == 0);

    overwrite("lock", "4242\n");
    overwrite("journal", PRECIOUS);
    assert_refused_for("journal");
    assert_holds("lock", "4242\n");
}

Test(ownership, another_programs_pid_file_is_refused_whether_or_not_it_is_locked)
{
    check(mkdir(sandbox_cache, 0700) == 0);
    overwrite("lock", "4242");
    assert_refused_for("lock");
    put_as_user("lock", "4242\n");
    assert_refused_for("lock");
    int fd = open(file_path("lock"), O_RDONLY | O_CLOEXEC);
    check(fd >= 0 && flock(fd, LOCK_EX) == 0);
    assert_refused_for("lock");
    close(fd);
    assert_holds("lock", "4242\n");
    check(unlink(file_path("lock")) == 0 && rmdir(sandbox_cache) == 0);
}

Test(ownership, a_users_empty_file_is_refused)
{
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (strstr(names[i], "companion") != NULL)
            continue;
        check(mkdir(sandbox_cache, 0700) == 0);
        put_as_user(names[i], "");
        assert_refused_for(names[i]);
        assert_holds(names[i], "");
        check(unlink(file_path(names[i])) == 0 && rmdir(sandbox_cache) == 0, "%s", names[i]);
    }
}

Test(ownership, a_users_empty_log_outlasts_a_primary_that_logs_elsewhere)
{
    check(mkdir(sandbox_cache, 0700) == 0);
    put_as_user("log", "");
    serve();
    assert_ok(larder_stop(cache, LARDER_STOP_DISCARD));
    child_join(primary);
    assert_holds("log", "");
}

Test(ownership, a_users_file_in_the_place_of_one_that_a_stopped_cache_left_is_refused)
{
    const char *const replaced[] = {"lock", "snapshot", "segment-00000001"};
    serve();
    stock();
    end(STOP);
    for (size_t i = 0; i < COUNT_OF(replaced); i++) {
        check(rename(file_path(replaced[i]), sandbox_path("kept")) == 0);
        put_as_user(replaced[i], PRECIOUS);
        assert_refused_for(replaced[i]);
        assert_holds(replaced[i], PRECIOUS);
        check(rename(sandbox_path("kept"), file_path(replaced[i])) == 0);
    }
    serve();
    assert_stock_is_whole();
}

Test(ownership, a_socket_that_another_program_listens_on_is_refused)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    check(mkdir(sandbox_cache, 0700) == 0);
    snprintf(address.sun_path, sizeof address.sun_path, "%s", file_path("socket"));
    check(bind(listener, (struct sockaddr *)&address, sizeof address) == 0 &&
          listen(listener, 16) == 0);
    assert_refused_for("socket");
    close(listener);
    serve();
}

Test(ownership, a_file_that_a_stopped_cache_cannot_have_left_is_refused)
{
    const char *const absent[] = {"journal", "snapshot.tmp", "socket", "log"};
    serve();
    stock();
    end(STOP);
    for (size_t i = 0; i < COUNT_OF(absent); i++) {
        overwrite(absent[i], PRECIOUS);
        assert_refused_for(absent[i]);
        assert_holds(absent[i], PRECIOUS);
        check(unlink(file_path(absent[i])) == 0);
    }
    serve();
    assert_stock_is_whole();
}

Test(ownership, a_second_primary_hears_of_the_first_whatever_else_is_there)
{
    serve();
    overwrite("snapshot.tmp", PRECIOUS);
    assert_status(larder_serve_detached(sandbox_cache, &config, NULL), LARDER_RUNNING);
}

Test(ownership, a_discard_leaves_a_file_that_was_swapped_in_and_removes_the_rest)
{
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        serve_as_daemon();
        stock();
        swap_in(names[i]);
        /* Without its lock or control page, the primary may have left by itself. */
        larder_stop(cache, LARDER_STOP_DISCARD);
        larder_close(cache);
        eventually(has_exited(primary));
        reap_exited();
        assert_holds(names[i], PRECIOUS);
        if (strcmp(names[i], "lock") != 0 && strcmp(names[i], "control") != 0)
            check(unlink(file_path(names[i])) == 0 && rmdir(sandbox_cache) == 0, "%s", names[i]);
        sandbox_remove_tree(sandbox_cache);
    }
}

Test(ownership, a_file_in_the_place_of_the_socket_is_named_and_waited_out)
{
    larder *handle;
    serve();
    swap_in("socket");
    eventually(log_names("socket"));
    assert_holds("socket", PRECIOUS);
    check(unlink(file_path("socket")) == 0);
    eventually(larder_open(sandbox_cache, NULL, &handle) == LARDER_OK);
    larder_close(handle);
}

Test(ownership, text_that_was_copied_over_the_log_is_not_added_to)
{
    serve_as_daemon();
    overwrite("log", PRECIOUS);
    stop_daemon(0);
    assert_holds("log", PRECIOUS);
}

/* ---- The cache's ---------------------------------------------------------------------------- */

Test(ownership, empty_files_with_the_caches_mode_are_the_caches)
{
    check(mkdir(sandbox_cache, 0700) == 0);
    for (size_t i = 0; i < COUNT_OF(names); i++)
        overwrite(names[i], "");
    serve_as_daemon();
    stop_daemon(LARDER_STOP_DISCARD);
    cr_assert_eq(rmdir(sandbox_cache), 0);
}

Test(ownership, any_one_file_that_a_cache_left_is_the_caches)
{
    const char *const left[] = {"lock", "log", "control", "snapshot", "segment-00000001"};
    for (size_t i = 0; i < COUNT_OF(left); i++) {
        serve_as_daemon();
        stock();
        stop_daemon(0);
        check(rename(file_path(left[i]), sandbox_path("kept")) == 0);
        sandbox_remove_tree(sandbox_cache);
        check(mkdir(sandbox_cache, 0700) == 0);
        check(rename(sandbox_path("kept"), file_path(left[i])) == 0);
        serve_as_daemon();
        stop_daemon(LARDER_STOP_DISCARD);
        cr_assert_eq(rmdir(sandbox_cache), 0);
    }
}

Test(ownership, a_file_of_a_cache_is_its_own_even_if_wholly_overwritten)
{
    const char *const ruined[] = {"lock", "control", "snapshot", "journal", "segment-00000001"};
    for (size_t i = 0; i < COUNT_OF(ruined); i++) {
        serve();
        stock();
        end(CRASH_AND_LOSE_REGION);
        overwrite(ruined[i], "garbage where the cache's bytes were, and no trace of any magic\n");
        serve();
        assert_nothing_is_revived();
        assert_ok(larder_stop(cache, LARDER_STOP_DISCARD));
        child_join(primary);
        check(rmdir(sandbox_cache) == 0, "%s", ruined[i]);
    }
}

Test(ownership, a_ruined_file_is_the_caches_after_a_chmod_of_them_all)
{
    const char *const left[] = {"lock", "control", "snapshot", "segment-00000001"};
    serve();
    stock();
    end(STOP);
    for (size_t i = 0; i < COUNT_OF(left); i++)
        check(chmod(file_path(left[i]), 0664) == 0);
    overwrite("snapshot", "garbage where the cache's bytes were\n");
    serve();
    cr_assert(log_names("snapshot"));
}

Test(ownership, with_the_disk_off_the_lock_vouches_for_a_ruined_control_page)
{
    config.disk = LARDER_DISK_OFF;
    serve();
    end(STOP);
    overwrite("control", "garbage");
    serve();
    cr_assert(log_names("control"));
}
