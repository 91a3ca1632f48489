/* `serve --redis` and `--cluster`, with a real Redis and the directories "a" and "b" as hosts. */
#include <stdlib.h>
#include <unistd.h>

#include "program.h"

#ifdef HAS_REDIS

#define URL "unix://:hunter2@redis.sock"
#define REDIS_CLI "REDISCLI_AUTH=hunter2 redis-cli -s redis.sock "
#define SERVE "larder serve --memory 2M --disk off --redis-command-timeout 20s "
#define UNTIL(condition) "until " condition "; do sleep 0.01; done; "

static void enter(void)
{
    program_enter();
    unsetenv("LARDER_REDIS_PASSWORD");
    cr_assert_eq(chdir(sandbox_root), 0);
}

TestSuite(fleet, .init = enter, .fini = program_leave, .timeout = 60);

/* In Debian, redis-server is a link to redis-check-rdb, which goes by its argv[0]. */
static void start_redis(void)
{
    assert_quiet(shell("(exec -a redis-server $(command -v redis-server || echo redis-check-rdb)"
                       " --port 0 --unixsocket redis.sock --save '' --requirepass hunter2"
                       ") >redis.log 2>&1 & " UNTIL(REDIS_CLI "ping >/dev/null 2>&1")));
}

static void start_fleet(void)
{
    start_redis();
    assert_quiet(
        shell("printf 'hunter2\\r\\n' >password;"
              "printf 'redis = unix://redis.sock\\nRedis_Password_File = password' >conf;" SERVE
              "--detach -d a --redis " URL ";" SERVE "--detach -d b --config conf"));
}

Test(fleet, removals_reach_the_other_host)
{
    start_fleet();
    assert_quiet(shell("for key in k t p:1 f; do larder -d b set $key v --tag $key; done;"
                       "larder -d b -n other set k v"));
    assert_fails(run("-d", "a", "del", "--cluster", "k"), 1, "no such key");
    assert_prints(run("-d", "a", "invalidate", "--cluster", "--count", "t"), "0\n");
    assert_quiet(run("-d", "a", "flush", "--cluster", "--prefix", "p:"));
    assert_prints(shell(UNTIL("! larder -d b has p:1") "larder -d b keys"), "f\n");
    assert_quiet(run("-d", "a", "flush", "--cluster"));
    assert_prints(shell(UNTIL("! larder -d b has f") "larder -d b -n other keys"), "k\n");
    assert_quiet(run("-d", "a", "flush", "--cluster", "--all"));
    assert_quiet(shell(UNTIL("! larder -d b -n other has k")));
}

Test(fleet, fetch_runs_the_command_on_one_host)
{
    /* The second has begun to wait once it has asked whether the lock's owner lives. */
    const char *script = "mkfifo gate;"
                         "larder -d a fetch --cluster k --tag t -- sh -c ': >began; cat gate' >1 &"
                         "until test -e began; do sleep 0.01; done;"
                         "larder -d b fetch --cluster k -- echo second >2 &"
                         "until " REDIS_CLI "info commandstats |"
                         "  grep -qE 'client.list|client:calls=[0-9]{2}'; do sleep 0.01; done;"
                         "echo first >gate; wait; cat 1 2";
    start_fleet();
    assert_prints(shell(script), "first\nfirst\n");
    assert_prints(run("-d", "b", "invalidate", "--cluster", "--count", "t"), "1\n");
    assert_prints(shell(UNTIL("! larder -d a has k") "larder -d a fetch --cluster k -- echo new"),
                  "new\n");
}

Test(fleet, counters_and_limiters_are_the_fleets)
{
    start_fleet();
    assert_prints(run("-d", "a", "incr", "--cluster", "c", "--idempotency-key", "i"), "1\n");
    assert_prints(run("-d", "b", "incr", "--cluster", "c", "--idempotency-key", "i"), "1\n");
    assert_prints(run("-d", "b", "incr", "--cluster", "c", "--by", "4"), "5\n");
    assert_prints(run("-d", "b", "incr", "c"), "1\n");
    cr_assert_eq(run("-d", "a", "limit", "--cluster", "l", "--rate", "1/h", "--peek"), 0);
    cr_assert_eq(run("-d", "a", "limit", "--cluster", "l", "--rate", "1/h"), 0);
    cr_assert_eq(run("-d", "b", "limit", "--cluster", "l", "--rate", "1/h"), 1);
    assert_quiet(run("-d", "b", "limit", "--cluster", "l", "--rate", "1/h", "--reset"));
    cr_assert_eq(run("-d", "a", "limit", "--cluster", "l", "--rate", "1/h"), 0);
}

Test(fleet, without_redis_changes_exit_3_and_print_no_count_but_fetch_goes_on)
{
    assert_quiet(shell(SERVE "--detach --redis " URL));
    assert_fails(run("invalidate", "--cluster", "--count", "t"), 3, "may not have been told");
    assert_fails(run("invalidate", "--cluster", "--json", "t"), 3, "cannot be used");
    assert_fails(run("del", "--cluster", "k"), 3, "cannot be used");
    assert_fails(run("flush", "--cluster"), 3, "cannot be used");
    assert_fails(run("incr", "--cluster", "c"), 3, "cannot be used");
    assert_fails(run("limit", "--cluster", "l", "--rate", "1/h"), 3, "cannot be used");
    cr_assert_eq(run("limit", "--cluster", "l", "--rate", "1/h", "--on-outage", "admit", "--json"),
                 0);
    assert_contains(last.out, "\"outage\": \"unreachable\"}");
    assert_prints(run("fetch", "--cluster", "k", "--", "echo", "alone"), "alone\n");
    assert_prints(run("fetch", "--cluster", "k", "--", "echo", "again"), "alone\n");
}

Test(fleet, a_host_that_was_given_no_redis_says_so)
{
    assert_fails(run("serve", "--redis-prefix", "app"), 2, "no Redis URL");
    assert_quiet(run("serve", "--detach", SMALL));
    assert_fails(run("del", "--cluster", "k"), 3, "serve --redis URL");
    assert_fails(run("fetch", "--cluster", "k", "--", "true"), 3, "serve --redis URL");
    assert_fails(run("limit", "--cluster", "l", "--rate", "1/h"), 3, "serve --redis URL");
}

Test(fleet, the_password_is_in_no_title_log_or_statistic)
{
    start_fleet();
    assert_prints(shell(SERVE "-d c --redis=" URL " >c.log 2>&1 & " UNTIL(
                      "grep -qs 'in step' c.log") "for host in a c; do"
                                                  "  larder -d $host incr --cluster n;"
                                                  "  larder -d $host stats --json >>seen;"
                                                  "  pid=$(larder -d $host stats --json | sed -nE "
                                                  "'s/.*\"pid\": ?([0-9]+).*/\\1/p');"
                                                  "  cat /proc/$pid/cmdline >>seen;"
                                                  "done;"
                                                  "grep -ao '[*]@redis.sock' seen; ! grep -a "
                                                  "hunter2 seen a/log a/companion c.log"),
                  "1\n2\n*@redis.sock\n*@redis.sock\n");
}

Test(fleet, the_password_is_in_no_complaint)
{
    static const char *const mistakes[] = {
        "larder serve --redis redis://:hunter2@",
        "larder serve --redis rediss://:hunter2@:0",
        "larder serve --redis valkeys://:hunter2@:0",
        "larder serve --redis :hunter2@localhost",
        "larder serve " URL,
        "larder " URL,
        "larder serve --memory " URL,
        "larder serve --reddis=" URL,
        "larder serve --redis-password=hunter2",
        "larder serve --redis unix://s --redis-password-file " URL,
        "echo 'redis = redis://:hunter2' | larder serve --config -",
        "echo 'redis-password = hunter2' | larder serve --config -",
        "echo '" URL "' | larder serve --config -",
    };
    for (size_t i = 0; i < COUNT_OF(mistakes); i++) {
        cr_assert_eq(shell(mistakes[i]), 2, "%s", mistakes[i]);
        cr_assert_null(strstr(last.err, "hunter2"), "%s", last.err);
    }
}

#else

SERVED_SUITE(no_redis);

Test(no_redis, the_options_for_it_say_that_the_build_has_none)
{
    assert_fails(run("serve", "--redis", "unix://none"), 2, "built without Redis");
    assert_fails(run("invalidate", "--cluster", "--count", "t"), 3, "built without Redis");
    assert_fails(run("fetch", "--cluster", "k", "--", "true"), 3, "built without Redis");
}

#endif
