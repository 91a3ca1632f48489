/* keys --long, keys -0, tags, namespaces and metrics. */
#include <stdio.h>

#include "program.h"

SERVED_SUITE(listing);

Test(listing, keys_come_with_their_metadata_or_a_nul)
{
    assert_quiet(run("set", "\"a\nb", letters(2048), "--ttl", "90m"));
    cr_assert_eq(run("keys", "--long"), 0);
    assert_line("^ +2 KiB +[0-9]+m?s +1h (29|30)m +memory +\"a\\\\nb$");
    cr_assert_eq(run_on_terminal("keys", "-l"), 0);
    assert_line("^ +SIZE +AGE +TTL +TIER +KEY$");

    assert_prints(run("keys", "-0"), "\"a\nb");
    cr_assert_eq(last.out_len, sizeof "\"a\nb");
    assert_ok(larder_set(cache, BYTES("x\0y"), "", 0, NULL));
    assert_fails(run("keys", "-0", "--prefix", "x"), 1, "holds a NUL");
    assert_fails(run("keys", "-0", "--json"), 2, "cannot be combined");
}

Test(listing, tags_are_those_in_use_and_those_on_record)
{
    assert_quiet(run("tags"));
    assert_quiet(run("invalidate", "gone", "again"));
    assert_quiet(run("set", "a", "v", "--tag", "used", "--tag", "used", "--tag", "again"));
    assert_quiet(run("set", "b", "v", "--tag", "used"));
    assert_quiet(run("-n", "other", "invalidate", "foreign"));

    cr_assert_eq(run("tags"), 0);
    assert_line("^ +0  [-0-9]{10} [:0-9]{8} [-+0-9]{5} +[0-9]+m?s  gone$");
    assert_line("^ +2  never +-  used$");

    int64_t time;
    char expected[256];
    assert_ok(larder_tag_time(cache, ARGS("gone"), 1, &time));
    snprintf(expected, sizeof expected,
             "{\"tag\": \"again\", \"entries\": 1, \"invalidated_at_ms\": %lld}\n"
             "{\"tag\": \"gone\", \"entries\": 0, \"invalidated_at_ms\": %lld}\n"
             "{\"tag\": \"used\", \"entries\": 2, \"invalidated_at_ms\": null}\n",
             (long long)time, (long long)time);
    assert_prints(run("tags", "--json"), expected);
}

Test(listing, namespaces_count_both_tiers_and_leave_out_the_librarys_own)
{
    assert_quiet(run("namespaces"));
    assert_quiet(run("stop", "--discard"));
    assert_quiet(run("serve", "--detach", SMALL, "--max-entries", "2"));
    assert_quiet(shell("larder -n b set k 1 && larder -n b set key 2 && larder -n b set j 3"));
    assert_prints(run("namespaces", "--json"),
                  "{\"namespace\": \"b\", \"entries\": 3, \"on_disk\": 1, \"data_bytes\": 8}\n");

    assert_quiet(run("-n", "a\033", "set", "k", letters(2047)));
    cr_assert_eq(run("limit", "k", "--rate", "1/1h"), 0);
    cr_assert_eq(run_on_terminal("namespaces"), 0);
    assert_line("^ +ENTRIES +ON DISK +DATA +NAMESPACE\n +1 +0 +2 KiB  a\\\\x1b\n +3 +3 +8 B  b$");
    cr_assert_null(strstr(last.out, "larder."));
    cr_assert_eq(run("namespaces", "--all"), 0);
    assert_line("  larder\\.limit");
}

Test(listing, metrics_have_every_statistic_and_satisfy_promtool)
{
    assert_quiet(run("-n", "q\"\\\n\xff", "set", "k", "v"));
    assert_quiet(run("-n", "q\"\\\n\\xff", "set", "k", "v"));
    cr_assert_eq(run("get", "k"), 1);

    cr_assert_eq(run("metrics"), 0);
    assert_line("^# TYPE larder_misses_total counter\nlarder_misses_total 1$");
    assert_line("^# TYPE larder_memory_limit_bytes gauge\nlarder_memory_limit_bytes 8388608$");
    assert_line("^# TYPE larder_hit_ratio gauge\nlarder_hit_ratio 0$");
    assert_line("^# TYPE larder_load_seconds_total counter\nlarder_load_seconds_total 0.000$");
    assert_line("^larder_uptime_seconds [0-9]+\\.[0-9]{3}$");
    for (size_t i = 0; larder_stats_field(i) != NULL; i++)
        assert_contains(last.out, larder_stats_field(i)->help);

    cr_assert_eq(run("metrics", "--namespaces", "--label", "app=a=b"), 0);
    assert_contains(last.out, "larder_entries{app=\"a=b\"} 2\n");
    assert_contains(last.out, "_entries{app=\"a=b\",namespace=\"q\\\"\\\\\\n\\\\xff\"} 1\n");
    assert_contains(last.out, "_entries{app=\"a=b\",namespace=\"q\\\"\\\\\\n\\\\x5cxff\"} 1\n");
    assert_line("^larder_namespace_data_bytes\\{app=\"a=b\",namespace=\"q.*\"\\} 2$");
    for (const char *const *label = ARGS("app", "1a=b", "__a=b", "a-b=c", "version=1", "a=again");
         *label != NULL; label++)
        assert_fails(run("metrics", "--label", "a=b", "--label", *label), 2, "label");

    if (shell("command -v promtool") != 0)
        cr_skip_test("promtool is not installed");
    assert_quiet(shell("larder metrics --namespaces --label 'a=\"' | promtool check metrics"));
}
