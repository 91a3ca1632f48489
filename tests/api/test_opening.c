/* Opening with no primary, with no directory, and with a primary that is someone else's. */
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include <larder/meter.h>

#include "api/common.h"

BARE_SUITE(opening);

#define SERVICE 60001
#define CALLER 60002

Test(opening, a_lazy_handle_misses_and_fails_until_there_is_a_primary)
{
    larder *handles[2];
    larder_cursor *cursor;
    for (int i = 0; i < 2; i++) {
        larder_options options = {.flags = LARDER_OPEN_LAZY | (i ? LARDER_OPEN_SHARED : 0),
                                  .timeout_ms = ENDLESS};
        assert_ok(larder_open(sandbox_cache, &options, &handles[i]));
        assert_absent(handles[i], "k");
        assert_refused(handles[i], set_text(handles[i], "k", "v"), LARDER_NO_PRIMARY,
                       sandbox_cache);
        assert_status(larder_limit(handles[i], TEXT("k"), &(larder_rate){1, HOUR}, NULL, NULL),
                      LARDER_NO_PRIMARY);
        assert_status(larder_cursor_open(handles[i], NULL, &cursor), LARDER_NO_PRIMARY);
        assert_number(larder_max_value(handles[i]), 0);
        larder_meter_add(handles[i], LARDER_METER_HITS, 1);
    }
    serve((larder_config){.memory = SMALL_MEMORY});
    put(handles[0], "k", "v");
    eventually(value_is(handles[1], "k", "v"));
    assert_number(larder_max_value(handles[1]), MIB);
    larder_close(handles[0]);
    larder_close(handles[1]);
}

static void dawdle(void *arg)
{
    (void)arg;
    usleep(300000);
}

Test(opening, a_start_is_not_held_against_the_write_even_on_a_handle_opened_again)
{
    larder *first, *again;
    larder_config config = {.memory = SMALL_MEMORY, .disk = SMALL_DISK, .ready = dawdle};
    assert_ok(larder_open(
        sandbox_cache,
        &(larder_options){.config = &config, .start = LARDER_START_DAEMON, .timeout_ms = 250},
        &first));
    assert_ok(larder_open_again(first, &again));
    eventually(larder_stop(first, 0) != LARDER_TIMEOUT && !primary_answers());
    assert_ok(larder_flush(again));
    larder_close(again);
    larder_close(first);
}

static void keep_line(larder_log_level level, const char *line, void *arg)
{
    snprintf(arg, 200, "%d %s", level, line);
}

Test(opening, a_configuration_that_nothing_will_use_is_reported_to_its_logger)
{
    char line[200] = "";
    serve((larder_config){.memory = SMALL_MEMORY});
    attach((larder_options){.config = &(larder_config){.log = keep_line, .log_arg = line}});
    assert_contains(line, "2 larder_options.config has no effect");
}

Test(opening, each_application_has_a_directory_of_its_own)
{
    const char *const names[] = {"/srv/a/site.py", "/srv/b/site.py", "/srv/a/site.py"};
    char dirs[3][PATH_MAX];
    unsetenv("LARDER_DIR");
    setenv("XDG_CACHE_HOME", sandbox_path("."), 1);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        larder *handle;
        assert_ok(larder_open(
            NULL, &(larder_options){.flags = LARDER_OPEN_LAZY, .application = names[i]}, &handle));
        snprintf(dirs[i], PATH_MAX, "%s", larder_directory(handle));
        assert_contains(dirs[i], "/larder.d/site_py-");
        larder_close(handle);
    }
    cr_assert_str_neq(dirs[0], dirs[1]);
    cr_assert_str_eq(dirs[0], dirs[2]);
}

/* ---- Trust ---------------------------------------------------------------------------------- */

static void make_folder(const char *name, mode_t mode, uid_t owner)
{
    const char *path = sandbox_path(name);
    check(mkdir(path, 0) == 0 && chown(path, owner, SERVICE) == 0 && chmod(path, mode) == 0);
}

static void make_link(const char *name, const char *target, uid_t owner)
{
    check(symlink(target, sandbox_path(name)) == 0 &&
          lchown(sandbox_path(name), owner, SERVICE) == 0);
}

static pid_t serve_as_service(const char *name)
{
    volatile bool *is_ready = shared_memory(sizeof *is_ready);
    make_folder(name, 0750, SERVICE);
    pid_t child = child_fork();
    if (child == 0) {
        larder_primary *started;
        larder_config config = {.memory = SMALL_MEMORY,
                                .disk = LARDER_DISK_OFF,
                                .group = "60001",
                                .ready = dawdle,
                                .flags = LARDER_CONFIG_TRANSIENT};
        require(setgid(SERVICE) == 0 && setuid(SERVICE) == 0);
        require(larder_primary_spawn(sandbox_path(name), &config, &started) == LARDER_OK);
        *is_ready = true;
        pause();
    }
    eventually(*is_ready);
    return child;
}

static void require_opening(const char *name, const char *trusted, larder_status expected)
{
    larder *handle;
    larder_options options = {.flags = LARDER_OPEN_CHECK_OWNER, .trusted_user = trusted};
    if (larder_open(sandbox_path(name), &options, &handle) != expected)
        child_fail(name, 0, larder_errmsg(NULL));
    require(expected != LARDER_DENIED || strstr(larder_errmsg(NULL), "user 60001") != NULL);
    larder_close(handle);
    require(larder_open(sandbox_path(name), NULL, &handle) == LARDER_OK);
    larder_close(handle);
}

Test(opening, another_users_primary_needs_a_name_or_a_place_that_vouches_for_it)
{
    if (geteuid() != 0)
        cr_skip_test("needs root, to be other users");
    check(chmod(sandbox_path("."), 0755) == 0);
    make_folder("var", 0755, 0);
    make_folder("tmp", 01777, 0);
    make_folder("tmp/theirs", 0755, SERVICE);
    make_link("tmp/their-link", "../var/service", SERVICE);
    make_link("tmp/our-link", "../var/service", CALLER);
    make_link("var/chain", "../tmp/their-link", 0);
    pid_t services[] = {serve_as_service("var/service"), serve_as_service("tmp/planted"),
                        serve_as_service("tmp/theirs/nested")};

    pid_t child = child_fork();
    if (child == 0) {
        require(setgid(SERVICE) == 0 && setuid(CALLER) == 0);
        require_opening("var/service", NULL, LARDER_OK);
        require_opening("tmp/our-link", NULL, LARDER_OK);
        require_opening("tmp/planted", "60001", LARDER_OK);
        require_opening("tmp/planted", "root", LARDER_DENIED);
        require_opening("tmp/planted", "no such user", LARDER_INVALID);
        const char *const unvouched[] = {"tmp/planted", "tmp/theirs/nested", "tmp/their-link",
                                         "var/chain"};
        for (size_t i = 0; i < COUNT_OF(unvouched); i++)
            require_opening(unvouched[i], NULL, LARDER_DENIED);
        _exit(0);
    }
    child_join(child);
    for (size_t i = 0; i < COUNT_OF(services); i++)
        process_signal(services[i], SIGKILL);
}
