/* `larder fetch`. Each test runs in its sandbox, where the commands leave their traces. */
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <larder/flight.h>

#include "program.h"

#define SH(script) "--", "sh", "-c", script
/* Prints how often it has run. */
#define COUNT "echo >>runs; wc -l <runs"
#define GATED(script) ("read line <gate; " script)
#define REVALIDATING "--policy", "stale-while-revalidate"

/* For a condition that no event announces. The bound only keeps a failure from hanging. */
#define eventually(condition)                                      \
    for (int tries_ = 0; !(condition); tries_++, poll(NULL, 0, 1)) \
    cr_assert_lt(tries_, 30000, "never became true: " #condition)

static void enter(void)
{
    program_enter_served();
    cr_assert_eq(chdir(sandbox_root), 0);
    cr_assert_eq(mkfifo("gate", 0600), 0);
}

TestSuite(fetch, .init = enter, .fini = program_leave, .timeout = 60);
UNSERVED_SUITE(fetch_alone);

/* Returns once a command is waiting at the gate, which holds it until let_through(). */
static int await_command(void)
{
    int gate = open("gate", O_WRONLY | O_CLOEXEC);
    cr_assert_geq(gate, 0);
    return gate;
}

static void let_through(int gate)
{
    cr_assert_eq(write(gate, "\n", 1), 1);
    close(gate);
}

static pid_t start_into(const char *name, const char *const *args)
{
    int fd = open(name, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    cr_assert_geq(fd, 0);
    return program_start((struct streams){.out = fd, .err = fcntl(fd, F_DUPFD_CLOEXEC, 0)}, args);
}

static const char *text_in(const char *name)
{
    static char text[4096];
    int fd = open(name, O_RDONLY | O_CLOEXEC);
    ssize_t len = read(fd, text, sizeof text - 1);
    cr_assert_geq(len, 0);
    close(fd);
    text[len] = '\0';
    return text;
}

static uint64_t waiters(void)
{
    larder_stats stats;
    assert_ok(larder_get_stats(cache, &stats));
    return stats.flight_waiters;
}

static bool holds(const char *key, const char *expected)
{
    char value[64] = "";
    return larder_get(cache, key, strlen(key), value, sizeof value - 1, NULL) == LARDER_OK &&
           strcmp(value, expected) == 0;
}

/* The program's clock cannot be moved, so the entry is dated back instead. */
static void store_aged(const char *key, const char *value, int64_t age_ms)
{
    larder_flight flight;
    larder_ending ending = {LARDER_OK, LARDER_EFFECT_STORE, value, strlen(value),
                            .stored_at_ms = larder_now(cache) - age_ms};
    assert_ok(larder_flight_begin(cache, key, strlen(key), NULL, &flight));
    assert_ok(larder_flight_end(cache, &flight, &ending, NULL));
}

Test(fetch, runs_the_command_on_a_miss_and_stores_its_output_with_the_ttl_and_tags)
{
    const char *const *args =
        ARGS("-n", "app", "fetch", "k", "--ttl", "1h", "--tag", "a", "--tag", "b", SH(COUNT));
    assert_prints(program_run((struct streams){0}, args), "1\n");
    assert_prints(program_run((struct streams){0}, args), "1\n");
    assert_prints(run("-n", "app", "get", "k"), "1\n");
    cr_assert_eq(run("-n", "app", "ttl", "k"), 0);
    assert_line("^3[56][0-9][0-9]$");
    assert_status(larder_has(cache, "k", 1), LARDER_MISS);

    assert_quiet(run("-n", "app", "invalidate", "b"));
    assert_prints(program_run((struct streams){0}, args), "2\n");
}

Test(fetch, words_reach_the_command_untouched_by_any_shell)
{
    assert_prints(run("fetch", "k", "--", "printf", "[%s]", "$HOME", "*", "", "a b;c", "-n", "--"),
                  "[$HOME][*][][a b;c][-n][--]");
    assert_prints(run("fetch", "--", "-key", "echo", "dashed"), "dashed\n");

    int script = open("script", O_WRONLY | O_CREAT | O_CLOEXEC, 0700);
    cr_assert_eq(write(script, "echo shell\n", 11), 11);
    close(script);
    assert_fails(run("fetch", "s", "--", "./script"), 1, "cannot run ./script");
}

Test(fetch, the_value_is_the_exact_bytes_even_none)
{
    for (int round = 0; round < 2; round++) {
        cr_assert_eq(
            run_from(file_holding("a\0\xff\n", round == 0 ? 4 : 0), "fetch", "k", "--", "cat"), 0);
        cr_assert_eq(last.out_len, 4);
        cr_assert_arr_eq(last.out, "a\0\xff\n", 4);
    }
    assert_quiet(run("fetch", "empty", "--", "true"));
    assert_quiet(run("fetch", "empty", "--", "false"));
}

Test(fetch, standard_error_passes_through_and_is_not_cached)
{
    cr_assert_eq(run("fetch", "k", SH("echo out; echo err >&2")), 0);
    cr_assert_str_eq(last.out, "out\n");
    cr_assert_str_eq(last.err, "err\n");
    assert_prints(run("fetch", "k", "--", "false"), "out\n");
}

Test(fetch, a_failed_command_prints_and_stores_nothing)
{
    assert_fails(run("fetch", "k", SH("echo half; exit 7")), 1, "sh exited with status 7");
    assert_fails(run("fetch", "k", SH("echo half; kill -PIPE $$")), 1, "killed by signal 13");
    assert_fails(run("fetch", "k", "--", "./absent"), 1, "cannot run ./absent: No such file");
    assert_status(larder_has(cache, "k", 1), LARDER_MISS);
    assert_prints(run("fetch", "k", "--", "echo", "well"), "well\n");
}

Test(fetch, the_policy_decides_whether_the_command_runs)
{
    store_aged("k", "old", 2000);
    assert_prints(run("fetch", "k", SH(COUNT)), "old");
    assert_prints(run("fetch", "k", "--ttl", "1h", SH(COUNT)), "old");
    assert_prints(run("fetch", "k", "--ttl", "1s", "--policy", "cache-only", SH(COUNT)), "old");
    assert_prints(run("fetch", "k", "--ttl", "1s", SH(COUNT)), "1\n");
    assert_prints(run("fetch", "k", "--policy", "network-only", SH(COUNT)), "2\n");
    assert_prints(run("fetch", "k", "--policy", "network-only-non-concurrent", SH(COUNT)), "3\n");
    assert_prints(run("fetch", "k", "--ttl", "1h", "--policy", "max-age", SH(COUNT)), "3\n");
}

Test(fetch, stale_if_error_covers_a_failure_only_within_its_window)
{
    store_aged("k", "old", 3000);
    cr_assert_eq(run("fetch", "k", "--ttl", "1s", "--stale-if-error", "1h", "--", "false"), 0);
    cr_assert_str_eq(last.out, "old");
    assert_contains(last.err, "false exited with status 1; using the stale value");

    assert_fails(run("fetch", "k", "--ttl", "1s", "--stale-if-error", "1s", "--", "false"), 1,
                 "status 1");
    assert_prints(run("fetch", "k", "--ttl", "1s", "--stale-if-error", "1h", SH(COUNT)), "1\n");
}

/* Standard error is read to its end, which comes only when every process that has it is dead. */
Test(fetch, a_timeout_kills_the_command_and_its_descendants)
{
    const char *scripts[] = {"echo half; trap '' TERM; cat gate & cat gate",
                             "exec cat gate >/dev/null"};
    for (size_t i = 0; i < 2; i++) {
        int ends[2];
        char said[256] = "";
        cr_assert_eq(pipe2(ends, O_CLOEXEC), 0);
        cr_assert_eq(program_run((struct streams){.err = ends[1]},
                                 ARGS("fetch", "k", "--timeout", "100ms", SH(scripts[i]))),
                     1);
        cr_assert_str_empty(last.out);
        FILE *err = fdopen(ends[0], "r");
        cr_assert_gt(fread(said, 1, sizeof said - 1, err), 0);
        fclose(err);
        assert_contains(said, "sh timed out");
    }
    assert_status(larder_has(cache, "k", 1), LARDER_MISS);
}

Test(fetch, concurrent_invocations_share_one_run_and_its_outcome)
{
    const char *scripts[] = {GATED("echo >>runs; exit 3"), GATED(COUNT)};
    for (int fails = 1; fails >= 0; fails--) {
        pid_t pids[6];
        for (size_t i = 0; i < 6; i++)
            pids[i] = start_into(fails ? "bad" : "good", ARGS("fetch", "k", SH(scripts[!fails])));
        int gate = await_command();
        eventually(waiters() == 5);
        let_through(gate);
        for (size_t i = 0; i < 6; i++)
            cr_assert_eq(program_wait(pids[i]), fails);
    }
    cr_assert_str_eq(text_in("good"), "2\n2\n2\n2\n2\n2\n");
    cr_assert_eq(strlen(text_in("bad")), 6 * strlen("larder: \"k\": sh exited with status 3\n"));
}

Test(fetch, a_waiter_times_out_alone_and_takes_over_from_a_leader_that_is_ended)
{
    pid_t leader = start_into("leader", ARGS("fetch", "k", "--", "cat", "gate"));
    int gate = await_command();
    assert_fails(run("fetch", "k", "--timeout", "20ms", SH(COUNT)), 1, "took too long");

    pid_t waiter = start_into("waiter", ARGS("fetch", "k", SH(COUNT)));
    eventually(waiters() == 1);
    int status;
    cr_assert_eq(kill(leader, SIGTERM), 0);
    cr_assert_eq(waitpid(leader, &status, 0), leader);
    cr_assert(WIFSIGNALED(status) && WTERMSIG(status) == SIGTERM);
    cr_assert_eq(program_wait(waiter), 0);
    cr_assert_str_eq(text_in("waiter"), "1\n");

    struct pollfd reader_gone = {gate};
    cr_assert_eq(poll(&reader_gone, 1, -1), 1);
    cr_assert(reader_gone.revents & POLLERR);
}

Test(fetch, a_stale_value_is_printed_while_a_detached_process_refreshes_it)
{
    store_aged("k", "old", 2000);
    /* As with 3>&1 inside $(...), the program inherits a pipe under a number of no meaning. */
    int extra[2];
    char byte;
    cr_assert_eq(pipe(extra), 0);
    assert_prints(run("fetch", "k", "--ttl", "1s", REVALIDATING, SH(GATED(COUNT))), "old");
    close(extra[1]);
    cr_assert_eq(read(extra[0], &byte, 1), 0);

    int gate = await_command();
    assert_prints(run("fetch", "k", "--ttl", "1s", REVALIDATING, SH(COUNT)), "old");
    let_through(gate);
    eventually(holds("k", "1\n"));
    assert_prints(run("fetch", "k", "--ttl", "1h", REVALIDATING, SH(COUNT)), "1\n");
}

Test(fetch, a_failed_refresh_leaves_the_stale_value)
{
    assert_prints(run("fetch", "k", REVALIDATING, SH(COUNT)), "1\n");
    assert_prints(run("fetch", "k", REVALIDATING, SH(GATED("echo bad; exit 1"))), "1\n");
    let_through(await_command());
    eventually(larder_flight_is_running(cache, "k", 1) == LARDER_MISS);
    cr_assert(holds("k", "1\n"));
}

Test(fetch, output_over_the_limit_is_delivered_but_not_cached)
{
    assert_prints(run("fetch", "k", SH("yes x | tr -d '\\n' | head -c 1048576")), letters(1048576));
    assert_ok(larder_has(cache, "k", 1));

    cr_assert_eq(run("fetch", "k", "--policy", "network-only", "--", "seq", "400000"), 0);
    assert_contains(last.err, "over the limit of 1048576 bytes");
    char *rest = last.out;
    long count = 0;
    while (strtol(rest, &rest, 10) == count + 1)
        count++;
    cr_assert_eq(count, 400000);
    assert_status(larder_has(cache, "k", 1), LARDER_MISS);

    cr_assert_eq(run("fetch", "k", SH("seq 400000; exit 4")), 1);
    assert_contains(last.err, "status 4");
}

Test(fetch, huge_output_takes_bounded_memory)
{
    assert_quiet(run("fetch", "small", "--", "true"));
    long usual_kib = last.peak_kib;
    int null = open("/dev/null", O_WRONLY | O_CLOEXEC);
    cr_assert_eq(run_into(null, "fetch", "k", "--", "head", "-c", "200M", "/dev/zero"), 0);
    cr_assert_lt(last.peak_kib, usual_kib + 32 * 1024);
}

Test(fetch, endless_output_holds_up_no_waiter_and_stops_with_its_reader)
{
    int ends[2];
    cr_assert_eq(pipe2(ends, O_CLOEXEC), 0);
    pid_t leader = program_start((struct streams){.out = ends[1], .err = file_holding("", 0)},
                                 ARGS("fetch", "k", SH(GATED("exec yes"))));
    int gate = await_command();
    pid_t waiter = start_into("waiter", ARGS("fetch", "k", "--", "echo", "own"));
    eventually(waiters() == 1);
    let_through(gate);
    cr_assert_eq(program_wait(waiter), 0);
    cr_assert_str_eq(text_in("waiter"), "own\n");
    close(ends[0]);
    cr_assert_eq(program_wait(leader), 0);
}

Test(fetch, a_key_or_tag_over_its_limit_is_refused_before_the_command_runs)
{
    assert_fails(run("fetch", letters(LARDER_MAX_KEY_LEN + 1), SH(COUNT)), 1, "65535");
    assert_fails(run("fetch", "k", "--tag", letters(LARDER_MAX_TAG_LEN + 1), SH(COUNT)), 1, "1024");
    cr_assert_neq(access("runs", F_OK), 0);
}

Test(fetch_alone, with_no_primary_the_command_still_runs)
{
    cr_assert_eq(run("fetch", "k", "--ttl", "1m", "--", "echo", "direct"), 0);
    cr_assert_str_eq(last.out, "direct\n");
    assert_contains(last.err, "no primary");
    assert_contains(last.err, "without the cache");
    assert_fails(run("fetch", "k", SH("echo half; exit 9")), 1, "status 9");
    assert_fails(run("fetch", "k", "--timeout", "20ms", "--", "tail", "-f", "/dev/null"), 1,
                 "timed out");
}

static void assert_runs_without_cache(const char *script, const char *cause)
{
    cr_assert_eq(shell(script), 0, "%s", last.err);
    cr_assert_str_eq(last.out, "direct\n");
    assert_contains(last.err, cause);
    assert_contains(last.err, "without the cache");
}

Test(fetch_alone, where_the_directory_is_unsafe_unusable_or_unknown_the_command_still_runs)
{
    assert_runs_without_cache("mkdir -m 777 $LARDER_DIR; larder fetch k -- echo direct",
                              "writable by everyone");
    assert_runs_without_cache("rmdir $LARDER_DIR; : >$LARDER_DIR; larder fetch k -- echo direct",
                              "Not a directory");
    assert_runs_without_cache("unset LARDER_DIR XDG_CACHE_HOME HOME; larder fetch k -- echo direct",
                              "no cache directory");
    assert_fails(run("fetch", "k", "-n", "", "--", "echo", "direct"), 2, "namespace");
}

Test(fetch_alone, with_no_address_space_for_the_cache_the_command_still_runs)
{
    if (shell("ulimit -v 60000; ASAN_OPTIONS= UBSAN_OPTIONS= larder --version") != 0)
        cr_skip_test("a sanitized program needs more address space");
    assert_quiet(run("serve", "--detach", "--memory", "64M", "--disk", "off"));
    assert_runs_without_cache("ulimit -v 60000; larder fetch k -- echo direct", "memory");
}

Test(fetch_alone, mistakes_are_bad_usage)
{
    assert_fails(run("fetch", "k", "--"), 2, "missing COMMAND");
    assert_fails(run("fetch", "k", "echo", "-n", "x"), 2, "missing \"--\" before COMMAND");
    assert_fails(run("fetch", "k", "--policy", "eager", "--", "true"), 2, "--policy must be");
    assert_fails(run("fetch", "k", "--timeout", "soon", "--", "true"), 2, "--timeout");
    cr_assert_eq(run("fetch", "--help"), 0);
    assert_line("^Usage: larder fetch KEY \\[OPTION...\\] -- COMMAND...$");
    assert_line("^  stale-while-revalidate ");
}
