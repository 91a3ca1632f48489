/* get, set, has, del, ttl and incr. */
#include <stdio.h>
#include <stdlib.h>

#include "program.h"

SERVED_SUITE(entry);

static larder_info info_of(const char *key)
{
    larder_info info;
    assert_ok(larder_inspect(cache, key, strlen(key), &info));
    return info;
}

/* How long the entry was given, which unlike its TTL does not depend on when one asks. */
static int64_t lifetime_of(const char *key)
{
    larder_info info = info_of(key);
    return info.age_ms + info.ttl_ms;
}

Test(entry, get_adds_nothing_to_the_value)
{
    assert_ok(larder_set(cache, "k", 1, "a\0\033\n", 4, NULL));
    cr_assert_eq(run("get", "k"), 0);
    cr_assert_eq(last.out_len, 4);
    cr_assert_arr_eq(last.out, "a\0\033\n", 4);
}

Test(entry, an_empty_value_is_stored_without_reading_input)
{
    assert_quiet(run_from(file_holding("input", 5), "set", "k", ""));
    assert_prints(run("get", "k"), "");
}

Test(entry, an_absent_key_exits_1_and_is_named)
{
    assert_fails(run("get", "nope"), 1, "no such key: nope");
    assert_fails(run("ttl", "nope"), 1, "no such key: nope");
    assert_fails(run("inspect", "nope"), 1, "no such key: nope");
}

Test(entry, set_stores_the_ttl_and_every_tag)
{
    assert_quiet(run("set", "k", "v", "--ttl", "1.5H", "--tag", "a", "--tag", "b"));
    cr_assert_eq(lifetime_of("k"), 5400000);
    larder_info info = info_of("k");
    cr_assert_eq(info.tag_count, 2);
    cr_assert_str_eq(info.tags[0], "a");
    cr_assert_str_eq(info.tags[1], "b");
}

Test(entry, set_replaces_the_ttl_and_the_tags)
{
    assert_quiet(run("set", "k", "old", "--ttl", "1h", "--tag", "a"));
    assert_quiet(run("set", "k", "new"));
    assert_prints(run("ttl", "k"), "-1\n");
    cr_assert_eq(info_of("k").tag_count, 0);
}

Test(entry, namespaces_keep_keys_apart)
{
    assert_quiet(run("-n", "a", "set", "b:c", "first"));
    assert_quiet(run("-n", "a:b", "set", "c", "second"));
    assert_prints(run("-n", "a", "get", "b:c"), "first");
    cr_assert_eq(run("has", "c"), 1);
}

Test(entry, a_key_at_the_limit_is_stored)
{
    assert_quiet(run("set", letters(LARDER_MAX_KEY_LEN), "v"));
    assert_prints(run("get", letters(LARDER_MAX_KEY_LEN)), "v");
}

Test(entry, a_key_over_the_limit_is_refused_with_both_sizes)
{
    for (const char *const *command = ARGS("get", "set", "has", "del", "ttl", "inspect", "incr");
         *command != NULL; command++) {
        assert_fails(run(*command, letters(70000)), 1, "70000");
        assert_contains(last.err, "65535");
    }
}

Test(entry, a_tag_over_the_limit_is_refused_with_both_sizes)
{
    assert_fails(run("set", "k", "v", "--tag", letters(1025)), 1, "1025");
    assert_contains(last.err, "1024");
    assert_fails(run("invalidate", letters(1025)), 1, "1025");
    assert_fails(run("keys", "--tag", letters(1025)), 1, "1025");
}

Test(entry, too_many_tags_are_refused_with_both_counts)
{
    char tags[LARDER_MAX_TAGS + 1][16];
    const char *args[LARDER_MAX_TAGS + 5] = {"set", "k", "v"};
    for (int i = 0; i <= LARDER_MAX_TAGS; i++) {
        snprintf(tags[i], sizeof tags[i], "--tag=t%d", i);
        args[3 + i] = tags[i];
    }
    assert_fails(program_run((struct streams){0}, args), 1, "256");
    assert_contains(last.err, "255");

    args[3 + LARDER_MAX_TAGS] = NULL;
    assert_quiet(program_run((struct streams){0}, args));
    cr_assert_eq(info_of("k").tag_count, LARDER_MAX_TAGS);
}

Test(entry, has_answers_by_exit_status_alone)
{
    cr_assert_eq(run("has", "k"), 1);
    cr_assert_str_empty(last.out);
    cr_assert_str_empty(last.err);
    assert_quiet(run("set", "k", "v"));
    assert_quiet(run("has", "k"));
}

Test(entry, del_deletes_every_key)
{
    assert_quiet(run("set", "a", "1"));
    assert_quiet(run("set", "b", "2"));
    assert_quiet(run("del", "a", "b"));
    assert_prints(run("keys"), "");
}

Test(entry, del_exits_1_for_an_absent_key_but_deletes_the_rest)
{
    assert_quiet(run("set", "a", "1"));
    assert_quiet(run("set", "b", "2"));
    assert_fails(run("del", "a", "nope", "b"), 1, "no such key: nope");
    assert_prints(run("keys"), "");
}

Test(entry, ttl_rounds_up_to_whole_seconds)
{
    assert_quiet(run("set", "k", "v", "--ttl", "3600400ms"));
    int64_t before_ms = info_of("k").ttl_ms;
    cr_assert_eq(run("ttl", "k"), 0);
    int64_t after_ms = info_of("k").ttl_ms;

    assert_line("^[0-9]+$");
    int64_t printed_ms = strtoll(last.out, NULL, 10) * 1000;
    cr_assert_geq(printed_ms, after_ms);
    cr_assert_lt(printed_ms, before_ms + 1000);
}

Test(entry, incr_prints_the_new_value)
{
    assert_prints(run("incr", "n"), "1\n");
    assert_prints(run("incr", "n", "--by", "41"), "42\n");
    assert_prints(run("incr", "n", "--by", "0"), "42\n");
    assert_prints(run("get", "n"), "42");
}

Test(entry, incr_takes_a_negative_delta_in_either_form)
{
    assert_prints(run("incr", "n", "--by", "-5"), "-5\n");
    assert_prints(run("incr", "n", "--by=-5"), "-10\n");
    assert_prints(run("incr", "m", "--by", "-9223372036854775808"), "-9223372036854775808\n");
}

Test(entry, incr_refuses_text_and_overflow_and_changes_nothing)
{
    assert_quiet(run("set", "text", "ten"));
    assert_fails(run("incr", "text"), 1, "integer");
    assert_prints(run("get", "text"), "ten");

    assert_quiet(run("set", "full", "9223372036854775807"));
    assert_fails(run("incr", "full"), 1, "overflow");
    assert_prints(run("get", "full"), "9223372036854775807");
}

Test(entry, incr_gives_a_ttl_only_to_a_new_counter)
{
    assert_prints(run("incr", "new", "--ttl-if-new", "1h"), "1\n");
    cr_assert_eq(lifetime_of("new"), 3600000);

    assert_prints(run("incr", "old", "--ttl-if-new", "never"), "1\n");
    assert_prints(run("incr", "old", "--ttl-if-new", "1h"), "2\n");
    assert_prints(run("ttl", "old"), "-1\n");
}

Test(entry, incr_counts_an_idempotency_key_once)
{
    assert_prints(run("incr", "n", "--idempotency-key", "order-1"), "1\n");
    assert_prints(run("incr", "n", "--idempotency-key", "order-2"), "2\n");
    assert_prints(run("incr", "n", "--idempotency-key", "order-1"), "1\n");
    assert_prints(run("get", "n"), "2");
}
