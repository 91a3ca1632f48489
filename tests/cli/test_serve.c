/* serve and stop. */
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/pidfd.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "program.h"

UNSERVED_SUITE(serve);

struct foreground {
    pid_t pid;
    FILE *log;
};

/* Returns once the primary has logged that it is ready. */
static struct foreground serve_in_foreground(void)
{
    int ends[2];
    cr_assert_eq(pipe2(ends, O_CLOEXEC), 0);
    struct foreground primary = {
        .pid = program_start((struct streams){.err = ends[1]}, ARGS("serve", SMALL)),
        .log = fdopen(ends[0], "r"),
    };
    char line[1024];
    do {
        cr_assert_not_null(fgets(line, sizeof line, primary.log), "the primary did not start");
    } while (strstr(line, " info: ready ") == NULL);
    return primary;
}

static void assert_clean_exit(struct foreground primary)
{
    cr_assert_eq(program_wait(primary.pid), 0);
    char line[1024];
    cr_assert_not_null(fgets(line, sizeof line, primary.log), "the shutdown was not logged");
    assert_contains(line, "Z info: ");
    fclose(primary.log);
    assert_fails(run("stats"), 3, "larder serve");
}

Test(serve, in_the_foreground_it_serves_until_stop)
{
    struct foreground primary = serve_in_foreground();
    cr_assert_eq(statistic("pid"), primary.pid);
    assert_quiet(run("stop"));
    assert_clean_exit(primary);
}

Test(serve, sigterm_and_sigint_are_a_clean_exit)
{
    static const int signals[] = {SIGTERM, SIGINT};
    for (size_t i = 0; i < 2; i++) {
        struct foreground primary = serve_in_foreground();
        cr_assert_eq(kill(primary.pid, signals[i]), 0);
        assert_clean_exit(primary);
    }
}

/* Makes a socket as a service manager does, and returns once it has been told READY=1. */
static pid_t serve_under_a_manager(const char *name)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", name);
    if (name[0] == '@')
        address.sun_path[0] = '\0';
    int manager = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    cr_assert_eq(bind(manager, (struct sockaddr *)&address,
                      (socklen_t)(offsetof(struct sockaddr_un, sun_path) + strlen(name))),
                 0);
    cr_assert_eq(setenv("NOTIFY_SOCKET", name, 1), 0);

    pid_t pid = program_start((struct streams){0}, ARGS("serve", SMALL, "--log-level", "error"));
    char message[32] = "";
    cr_assert_gt(recv(manager, message, sizeof message - 1, 0), 0);
    cr_assert_str_eq(message, "READY=1");
    close(manager);
    return pid;
}

Test(serve, it_tells_a_service_manager_once_it_is_ready)
{
    for (int abstract = 0; abstract < 2; abstract++) {
        char name[108];
        snprintf(name, sizeof name, "%s%s", abstract ? "@" : "", sandbox_path("notify"));
        pid_t pid = serve_under_a_manager(name);
        assert_quiet(run("stop"));
        cr_assert_eq(program_wait(pid), 0);
    }

    cr_assert_eq(setenv("NOTIFY_SOCKET", sandbox_path("nobody"), 1), 0);
    struct foreground primary = serve_in_foreground();
    assert_quiet(run("stop"));
    cr_assert_eq(program_wait(primary.pid), 0);
    fclose(primary.log);
}

Test(serve, the_log_level_silences_what_is_less_important)
{
    assert_quiet(shell("larder serve --memory 8M --disk off --log-level warning &"
                       "until larder stop 2>/dev/null; do kill -0 $! || break; done; wait $!"));
}

Test(serve, the_primary_outlives_the_reader_of_its_log)
{
    struct foreground primary = serve_in_foreground();
    fclose(primary.log);
    assert_quiet(run("stop"));
    cr_assert_eq(program_wait(primary.pid), 0);
}

Test(serve, detached_it_is_ready_on_return_and_logs_to_its_directory)
{
    assert_quiet(run("serve", "--detach"));
    assert_quiet(run("set", "k", "v"));
    cr_assert_eq(statistic("memory_limit"), 64 * 1024 * 1024);
    cr_assert_eq(statistic("disk_limit"), 1024 * 1024 * 1024);

    char log[4096];
    snprintf(log, sizeof log, "%s/log", sandbox_cache);
    cr_assert_eq(access(log, R_OK), 0);
}

Test(serve, a_second_primary_exits_1_and_the_first_carries_on)
{
    assert_quiet(run("serve", "--detach", SMALL));
    assert_quiet(run("set", "k", "v"));
    assert_fails(run("serve"), 1, "already");
    assert_fails(run("serve", "--detach"), 1, "already");
    assert_prints(run("get", "k"), "v");
}

Test(serve, limits_reach_the_primary)
{
    assert_quiet(run("serve", "--detach", "--memory=6MiB", "--max-value", "1k", "--max-entries=2"));
    cr_assert_eq(statistic("memory_limit"), 6 * 1024 * 1024);

    assert_fails(run("set", "k", letters(1025)), 1, "1025");
    assert_contains(last.err, "1024");
    assert_fails(run_from(pipe_holding(letters(70000), 70000), "set", "k"), 1,
                 "is 70000 bytes; the limit is 1024");

    for (const char *const *key = ARGS("a", "b", "c"); *key != NULL; key++)
        assert_quiet(run("set", *key, "v"));
    cr_assert_eq(statistic("entries"), 2);
}

Test(serve, standard_input_may_be_as_long_as_a_raised_limit)
{
    assert_quiet(run("serve", "--detach", "--memory", "16M", "--max-value", "3M"));
    assert_quiet(run_from(pipe_holding(letters(3000000), 3000000), "set", "k"));
    cr_assert_eq(run("get", "k"), 0);
    cr_assert_eq(last.out_len, 3000000);
}

Test(serve, a_ttl_of_never_overrides_the_default_ttl)
{
    assert_quiet(run("serve", "--detach", SMALL, "--default-ttl", "1h"));
    assert_quiet(run("set", "plain", "v"));
    cr_assert_eq(run("ttl", "plain"), 0);
    assert_line("^3[56][0-9][0-9]$");

    assert_quiet(run("set", "kept", "v", "--ttl", "never"));
    assert_prints(run("ttl", "kept"), "-1\n");
}

Test(serve, a_malformed_or_out_of_range_setting_is_bad_usage)
{
    assert_fails(run("serve", "--memory", "lots"), 2, ": --memory: \"lots\" is not a size");
    assert_fails(run("serve", "--memory", "99999999999G"), 2, "limit");
    assert_fails(run("serve", "--max-entries", "-1"), 2, "max-entries");
    assert_fails(run("serve", "--default-ttl", "366d"), 2, "365 days");
}

Test(serve, an_impossible_setting_is_bad_usage)
{
    assert_fails(run("serve", "--memory", "1K"), 2, "memory");
    assert_fails(run("serve", "--memory", "8M", "--max-value", "16M"), 2, "value");
    assert_fails(run("serve", "--memory", "8M", "--max-value", "16M", "--detach"), 2, "value");
}

Test(serve, an_unusable_directory_exits_3)
{
    cr_assert_eq(close(creat(sandbox_path("file"), 0600)), 0);
    assert_fails(run("serve", "-d", sandbox_path("file/cache")), 3, "Not a directory");
    assert_fails(run("serve", "-d", sandbox_path("file/cache"), "--detach"), 3, "Not a directory");
}

Test(serve, the_default_directory_is_under_the_xdg_cache_directory)
{
    cr_assert_eq(unsetenv("LARDER_DIR"), 0);
    cr_assert_eq(setenv("XDG_CACHE_HOME", sandbox_root, 1), 0);
    assert_quiet(run("serve", "--detach", SMALL));
    assert_quiet(run("-d", sandbox_path("larder"), "set", "k", "v"));
    assert_prints(run("get", "k"), "v");
}

Test(serve, stop_returns_once_the_primary_has_exited)
{
    assert_quiet(run("serve", "--detach", SMALL));
    struct pollfd exited = {.fd = pidfd_open((pid_t)statistic("pid"), 0), .events = POLLIN};
    cr_assert_geq(exited.fd, 0);
    assert_quiet(run("stop"));
    cr_assert_eq(poll(&exited, 1, 0), 1);
    close(exited.fd);
}

Test(serve, stop_with_discard_leaves_nothing_to_read_or_restore)
{
    assert_quiet(run("serve", "--detach", SMALL));
    assert_quiet(run("set", "k", "v"));
    assert_ok(larder_open(sandbox_cache, NULL, &cache));

    assert_quiet(run("stop", "--discard"));
    cr_assert_neq(larder_has(cache, "k", 1), LARDER_OK);
    assert_quiet(run("serve", "--detach", SMALL));
    assert_prints(run("keys"), "");
}

Test(serve, without_a_primary_every_command_exits_3_and_says_how_to_start_one)
{
    for (const char *const *command = ARGS("stop", "flush", "keys", "stats", "snapshot");
         *command != NULL; command++)
        assert_fails(run(*command), 3, "larder serve");
    for (const char *const *command =
             ARGS("get", "set", "has", "del", "ttl", "inspect", "incr", "invalidate");
         *command != NULL; command++)
        assert_fails(run(*command, "k"), 3, "larder serve");
}

Test(serve, a_cache_that_is_full_of_workers_can_be_inspected_and_stopped)
{
    larder *worker;
    assert_quiet(run("serve", "--detach", SMALL, "--max-workers", "1"));
    assert_ok(larder_open(sandbox_cache, NULL, &worker));
    assert_fails(run("get", "k"), 3, "max-workers is 1");
    cr_assert_eq(statistic("workers"), 1);
    cr_assert_eq(run("metrics"), 0, "%s", last.err);
    cr_assert_eq(run("check"), 0, "%s", last.err);
    assert_contains(last.out, "memory is sound");
    assert_quiet(run("snapshot"));
    assert_quiet(run("stop"));
    larder_close(worker);
}
