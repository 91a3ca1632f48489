/* Finding the cache directory, who may use it, and what happens with no primary in it. */
#include <grp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "api/common.h"
#include "wire/transport.h"

static const larder_config small = {.memory = MIB, .disk = SMALL_DISK};

BARE_SUITE(directory);

static void assert_null_means(const char *path)
{
    larder *unnamed;
    larder *named;
    assert_ok(larder_serve_detached(NULL, &small, NULL));
    assert_ok(larder_open(NULL, NULL, &unnamed));
    assert_ok(larder_open(path, NULL, &named));
    assert_number(stats_of(unnamed).pid, stats_of(named).pid);
    larder_close(unnamed);
    larder_close(named);
}

Test(directory, null_means_larder_dir_then_the_xdg_cache_directory)
{
    setenv("HOME", sandbox_path("home"), 1);
    setenv("XDG_CACHE_HOME", sandbox_path("xdg"), 1);
    assert_null_means(sandbox_cache);
    unsetenv("LARDER_DIR");
    assert_null_means(sandbox_path("xdg/larder"));
    unsetenv("XDG_CACHE_HOME");
    assert_null_means(sandbox_path("home/.cache/larder"));
}

Test(directory, is_created_with_its_parents_for_its_owner_alone)
{
    struct stat dir;
    umask(0);
    assert_ok(larder_serve_detached(sandbox_path("a/b/c/"), &small, NULL));
    cr_assert_eq(stat(sandbox_path("a/b/c"), &dir), 0);
    assert_number(dir.st_mode & 07777, 0700);
}

Test(directory, may_have_a_path_longer_than_a_socket_address)
{
    larder *handle;
    const char *path = sandbox_path(text_of("%s/%s", repeated('a', 200), repeated('b', 200)));
    assert_ok(larder_serve_detached(path, &small, NULL));
    assert_ok(larder_open(path, NULL, &handle));
    put(handle, "k", "v");
    assert_value(handle, "k", "v");
    larder_close(handle);
}

Test(directory, a_relative_path_holds_after_a_change_of_directory)
{
    larder *handle;
    cr_assert_eq(chdir(sandbox_root), 0);
    assert_ok(larder_serve_detached("cache", &small, NULL));
    assert_ok(larder_open("cache", NULL, &handle));
    cr_assert_eq(chdir("cache"), 0);
    faults->sever.next = 1;
    assert_number(increment(handle, "n", 1), 1);
    larder_close(handle);
}

Test(directory, an_empty_or_overlong_path_is_refused)
{
    larder *handle;
    assert_refused(NULL, larder_open("", NULL, &handle), LARDER_INVALID, "empty");
    char *path = repeated('a', 5000);
    bytes_copy(path, bytes_of(sandbox_cache));
    assert_refused(NULL, larder_open(path, NULL, &handle), LARDER_TOO_LARGE, "5000", "4095");
}

Test(directory, a_file_in_its_place_is_an_io_failure)
{
    larder *handle;
    cr_assert_eq(mknod(sandbox_cache, S_IFREG | 0600, 0), 0);
    assert_refused(NULL, larder_serve(sandbox_cache, &small), LARDER_IO, sandbox_cache);
    assert_refused(NULL, larder_open(sandbox_cache, NULL, &handle), LARDER_IO, sandbox_cache);
}

Test(directory, a_file_or_a_broken_link_on_the_way_is_named)
{
    cr_assert_eq(mknod(sandbox_path("file"), S_IFREG | 0600, 0), 0);
    assert_refused(NULL, larder_serve(sandbox_path("file/a/b"), &small), LARDER_IO,
                   "/file: Not a directory");
    cr_assert_eq(symlink("absent", sandbox_path("link")), 0);
    assert_refused(NULL, larder_serve(sandbox_path("link/a"), &small), LARDER_IO,
                   "/link is a symbolic link to nothing");
}

Test(directory, one_that_everyone_can_write_is_unsafe)
{
    larder *handle;
    cr_assert(mkdir(sandbox_cache, 0700) == 0 && chmod(sandbox_cache, 0777) == 0);
    assert_refused(NULL, larder_serve(sandbox_cache, &small), LARDER_DENIED, "0700");
    assert_refused(NULL, larder_open(sandbox_cache, NULL, &handle), LARDER_DENIED, "0700");
}

Test(directory, a_listener_of_another_protocol_is_incompatible)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int listener = socket(AF_UNIX, SOCK_STREAM, 0);
    cr_assert_eq(mkdir(sandbox_cache, 0700), 0);
    memcpy(address.sun_path, text_of("%s/" SOCKET_NAME, sandbox_cache), sizeof address.sun_path);
    cr_assert_eq(bind(listener, (struct sockaddr *)&address, sizeof address), 0);
    cr_assert_eq(listen(listener, 1), 0);
    if (child_fork() == 0) {
        require(write(accept(listener, NULL, NULL), TEXT("-ERR unknown command\r\n")) > 0);
        for (;;)
            pause();
    }
    larder *handle;
    assert_refused(NULL, larder_open(sandbox_cache, NULL, &handle), LARDER_INCOMPATIBLE,
                   "protocol");
}

/* ---- Other users ---------------------------------------------------------------------------- */

BARE_SUITE(users);

enum {
    STRANGER = 54321,
    FRIENDS = 54322
};

static void assert_other_user_gets(gid_t gid, gid_t also, larder_status expected)
{
    if (geteuid() != 0)
        cr_skip_test("only root can become another user");
    pid_t child = child_fork();
    if (child == 0) {
        larder *handle;
        require(setgroups(1, &also) == 0 && setgid(gid) == 0 && setuid(STRANGER) == 0);
        require(larder_open(sandbox_cache, NULL, &handle) == expected);
        if (expected == LARDER_OK)
            require(set_text(handle, "k", "v") == LARDER_OK && value_is(handle, "k", "v"));
        child_exit();
    }
    child_join(child);
}

Test(users, another_is_denied_even_if_the_modes_let_it_connect)
{
    serve(small);
    assert_other_user_gets(STRANGER, STRANGER, LARDER_DENIED);
    cr_assert(chmod(sandbox_cache, 0755) == 0);
    cr_assert(chmod(sandbox_path("cache/" SOCKET_NAME), 0666) == 0);
    assert_other_user_gets(STRANGER, STRANGER, LARDER_DENIED);
}

Test(users, the_members_of_the_group_may_attach)
{
    if (geteuid() != 0)
        cr_skip_test("only root can give files to any group");
    serve((larder_config){.memory = MIB, .group = text_of("%d", FRIENDS)});
    assert_other_user_gets(FRIENDS, STRANGER, LARDER_OK);
    assert_other_user_gets(STRANGER, FRIENDS, LARDER_OK);
    assert_other_user_gets(STRANGER, STRANGER, LARDER_DENIED);
}

Test(users, a_member_of_2000_groups_passes_through_parents_made_under_any_umask)
{
    static gid_t groups[2000];
    if (geteuid() != 0)
        cr_skip_test("only root can become another user");
    for (gid_t i = 0; i < COUNT_OF(groups); i++)
        groups[i] = FRIENDS - i;
    larder_config shared = small;
    shared.group = text_of("%d", FRIENDS);
    umask(0777);
    assert_ok(larder_serve_detached(sandbox_path("a/b/c"), &shared, NULL));

    pid_t child = child_fork();
    if (child == 0) {
        larder *handle;
        require(setgroups(COUNT_OF(groups), groups) == 0 && setgid(STRANGER) == 0 &&
                setuid(STRANGER) == 0);
        require(larder_open(sandbox_path("a/b/c"), NULL, &handle) == LARDER_OK);
        require(set_text(handle, "k", "v") == LARDER_OK && value_is(handle, "k", "v"));
        child_exit();
    }
    child_join(child);
}

Test(users, the_group_may_be_given_by_name)
{
    const struct group *own = getgrgid(getegid());
    struct stat dir;
    if (own == NULL)
        cr_skip_test("this user's group has no name");
    assert_refused(NULL, larder_serve(sandbox_cache, &(larder_config){.group = "no such group"}),
                   LARDER_INVALID, "\"no such group\"");
    serve((larder_config){.memory = MIB, .group = own->gr_name});
    cr_assert_eq(stat(sandbox_cache, &dir), 0);
    assert_number(dir.st_mode & 0777, 0750);
}

/* ---- No primary ----------------------------------------------------------------------------- */

BARE_SUITE(no_primary);

static void assert_open_fails_at_once(void)
{
    larder *handle = scratch(1);
    assert_refused(NULL,
                   larder_open(sandbox_cache, &(larder_options){.timeout_ms = ENDLESS}, &handle),
                   LARDER_NO_PRIMARY, sandbox_cache, "larder serve");
    cr_assert_null(handle);
}

Test(no_primary, open_fails_at_once_and_says_how_to_start_one)
{
    assert_open_fails_at_once();
    cr_assert_neq(access(sandbox_cache, F_OK), 0);
    serve(small);
    stop_primary(0);
    assert_open_fails_at_once();
    process_signal(primary_start(&small), SIGKILL);
    assert_open_fails_at_once();
}

#define assert_no_primary(call) \
    assert_refused(cache, call, LARDER_NO_PRIMARY, sandbox_cache, "larder serve")

Test(no_primary, after_a_stop_every_change_fails_without_using_up_its_time_budget)
{
    larder_stats stats;
    larder_item items[] = {{TEXT("a")}, {TEXT("b")}};
    serve(small);
    put(cache, "k", "v");
    stop_primary(0);

    assert_no_primary(set_text(cache, "k", "new"));
    assert_no_primary(larder_delete(cache, TEXT("k")));
    assert_no_primary(larder_incr(cache, TEXT("n"), 1, NULL, NULL));
    assert_no_primary(larder_invalidate(cache, LIST("t"), NULL));
    assert_no_primary(larder_flush_all(cache));
    assert_no_primary(larder_get_stats(cache, &stats));
    assert_no_primary(larder_set_many(cache, items, 2));
    assert_status(items[1].status, LARDER_NO_PRIMARY);
    submit(cache, write_set("k", "new"));
    assert_no_primary(larder_sync(cache, NULL));
    assert_value(cache, "k", "v");
}

Test(no_primary, after_a_crash_a_change_fails_and_reads_go_on)
{
    skip_when_buffering();
    time_freeze();
    serve(small);
    put(cache, "k", "v");
    put(cache, "brief", "v", .ttl_ms = HOUR);
    cache = attach((larder_options){.timeout_ms = 200});
    process_signal(primary, SIGKILL);

    assert_no_primary(set_text(cache, "k", "new"));
    time_advance(HOUR);
    assert_value(cache, "k", "v");
    assert_absent(cache, "brief");
}

Test(no_primary, a_discarded_cache_has_no_tag_times_and_no_listing)
{
    int64_t time_ms;
    larder_cursor *cursor;
    serve(small);
    stop_primary(LARDER_STOP_DISCARD);
    assert_no_primary(larder_tag_time(cache, LIST("t"), &time_ms));
    assert_no_primary(larder_cursor_open(cache, NULL, &cursor));
}

Test(no_primary, open_times_out_on_one_that_is_stopped)
{
    larder *handle;
    process_signal(primary_start(&small), SIGSTOP);
    assert_refused(NULL, larder_open(sandbox_cache, &(larder_options){.timeout_ms = 30}, &handle),
                   LARDER_TIMEOUT, sandbox_cache, "30 ms");
}
