/* inspect and stats. */
#include <stdio.h>
#include <stdlib.h>

#include "program.h"

SERVED_SUITE(inspect);

Test(inspect, inspect_shows_the_metadata_in_readable_units)
{
    larder_set_options options = {
        .ttl_ms = (26 * 60 + 30) * 60 * 1000,
        .tags = ARGS("news", "front page"),
        .tag_count = 2,
        .user_flags = 0x2a,
    };
    assert_ok(larder_set(cache, "k", 1, letters(1536), 1536, &options));
    cr_assert_eq(setenv("TZ", "EAST-2", 1), 0);

    cr_assert_eq(run("inspect", "k"), 0);
    assert_line("^key +k$");
    assert_line("^size +1\\.5 KiB \\(1536 bytes\\)$");
    assert_line("^stored +[-0-9]{10} [:0-9]{8} \\+0200 \\([0-9]+m?s ago\\)$");
    assert_line("^expires +[-0-9]{10} [:0-9]{8} \\+0200 \\(in 1d 2h\\)$");
    assert_line("^version +[1-9][0-9]*$");
    assert_line("^user flags +0x2a$");
    assert_line("^tag +news$");
    assert_line("^tag +front page$");
}

Test(inspect, inspect_says_when_an_entry_never_expires)
{
    assert_quiet(run("set", "k", "v"));
    cr_assert_eq(run("inspect", "k"), 0);
    assert_line("^size +1 B$");
    assert_line("^expires +never$");
}

Test(inspect, a_size_is_never_rounded_to_1024_of_a_unit)
{
    assert_ok(larder_set(cache, "k", 1, letters(1048575), 1048575, NULL));
    cr_assert_eq(run("inspect", "k"), 0);
    assert_line("^size +1\\.0 MiB \\(1048575 bytes\\)$");
}

static void hit_once_and_miss_three_times(void)
{
    assert_quiet(run("set", "k", "v"));
    assert_prints(run("get", "k"), "v");
    for (int i = 0; i < 3; i++)
        cr_assert_eq(run("get", "nope"), 1);
}

Test(inspect, stats_are_shown_in_readable_units)
{
    hit_once_and_miss_three_times();
    cr_assert_eq(run("stats"), 0);
    assert_line("^The whole cache, across all namespaces$");
    assert_line("^Memory$");
    assert_line("^  max_value +1 MiB$");
    assert_line("^  idempotency_keys_limit +[0-9]+,[0-9]{3}$");
    assert_line("^  entries +1$");
    assert_line("^  memory_limit +8 MiB$");
    assert_line("^  hit_rate +25\\.0%$");
    assert_line("^  uptime +[0-9]+m?s$");
}

Test(inspect, stats_as_json_are_exact)
{
    hit_once_and_miss_three_times();
    cr_assert_eq(statistic("hits"), 1);
    cr_assert_eq(statistic("misses"), 3);
    cr_assert_eq(statistic("hit_rate"), 0.25);
    assert_contains(last.out, "\"memory_limit\": 8388608,");
}

Test(inspect, stats_as_json_have_the_fields_that_scripts_rely_on)
{
    for (const char *const *name =
             ARGS("pid", "entries", "bytes", "memory_limit", "hits", "misses", "hit_rate",
                  "evictions", "expirations", "workers", "disk_entries", "disk_bytes", "disk_hits");
         *name != NULL; name++)
        cr_assert_geq(statistic(*name), 0);
}

Test(inspect, stats_help_explains_every_field)
{
    cr_assert_eq(run("stats", "--help"), 0);
    cr_assert_not_null(larder_stats_field(0));
    for (size_t i = 0; larder_stats_field(i) != NULL; i++) {
        char row[64];
        snprintf(row, sizeof row, "^  %s +[^ ]", larder_stats_field(i)->name);
        assert_line(row);
    }
}

Test(inspect, stats_leave_their_own_handle_out_of_the_workers)
{
    cr_assert_eq(statistic("workers"), 1);
    larder_close(cache);
    cache = NULL;
    cr_assert_eq(statistic("workers"), 0);
}

Test(inspect, looking_at_an_entry_is_neither_a_hit_nor_a_miss)
{
    assert_quiet(run("set", "k", "v"));
    for (const char *const *command = ARGS("has", "ttl", "inspect"); *command != NULL; command++) {
        cr_assert_eq(run(*command, "k"), 0);
        cr_assert_eq(run(*command, "nope"), 1);
    }
    cr_assert_eq(statistic("hits") + statistic("misses"), 0);
}
