/* invalidate, flush and keys. */
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#include "program.h"

SERVED_SUITE(flush);

static void store_in_two_namespaces(void)
{
    assert_quiet(run("set", "user:1", "v", "--tag", "a"));
    assert_quiet(run("set", "page:1", "v"));
    assert_quiet(run("-n", "other", "set", "user:2", "v", "--tag", "a"));
}

Test(flush, invalidate_silently_removes_tagged_entries_of_this_namespace)
{
    store_in_two_namespaces();
    assert_quiet(run("invalidate", "a"));
    assert_prints(run("keys"), "page:1\n");
    assert_prints(run("-n", "other", "keys"), "user:2\n");
}

Test(flush, invalidate_counts_distinct_entries)
{
    assert_quiet(run("set", "both", "v", "--tag", "a", "--tag", "b"));
    assert_quiet(run("set", "one", "v", "--tag", "b"));
    assert_quiet(run("set", "neither", "v", "--tag", "c"));
    assert_prints(run("invalidate", "a", "b", "--count"), "2\n");
    assert_prints(run("invalidate", "a", "b", "--count"), "0\n");
}

Test(flush, flush_empties_only_this_namespace)
{
    store_in_two_namespaces();
    assert_quiet(run("flush"));
    assert_prints(run("keys"), "");
    assert_prints(run("-n", "other", "keys"), "user:2\n");
}

Test(flush, flush_with_a_prefix_spares_other_keys)
{
    store_in_two_namespaces();
    assert_quiet(run("flush", "--prefix", "user:"));
    assert_prints(run("keys"), "page:1\n");
    assert_prints(run("-n", "other", "keys"), "user:2\n");
}

Test(flush, flush_all_empties_every_namespace)
{
    store_in_two_namespaces();
    assert_quiet(run("flush", "--all"));
    assert_prints(run("keys"), "");
    assert_prints(run("-n", "other", "keys"), "");
}

Test(flush, keys_filters_by_prefix_and_by_tag)
{
    store_in_two_namespaces();
    assert_prints(run("keys", "--prefix", "page:"), "page:1\n");
    assert_prints(run("keys", "--tag", "a"), "user:1\n");
    assert_prints(run("keys", "--tag", "a", "--prefix", "page:"), "");
    assert_prints(run("keys", "--tag", "a", "--prefix", ""), "user:1\n");
}

Test(flush, keys_lists_each_of_many_keys_once)
{
    enum {
        COUNT = 2000
    };
    for (int i = 0; i < COUNT; i++) {
        char key[16];
        assert_ok(larder_set(cache, key, (size_t)sprintf(key, "%04d", i), "v", 1, NULL));
    }
    cr_assert_eq(run("keys"), 0);
    cr_assert_eq(last.out_len, COUNT * strlen("0000\n"));

    bool listed[COUNT] = {false};
    for (char *line = last.out; *line != '\0'; line++) {
        unsigned long number = strtoul(line, &line, 10);
        cr_assert(*line == '\n' && number < COUNT && !listed[number]);
        listed[number] = true;
    }
}

static void assert_listed_as(const char *key, size_t len, const char *line)
{
    assert_ok(larder_set(cache, key, len, "v", 1, NULL));
    assert_prints(run("keys"), line);
    assert_ok(larder_delete(cache, key, len));
}

Test(flush, keys_in_a_pipe_are_exact)
{
    assert_listed_as("a \"b\"\\n\t\xff", 9, "a \"b\"\\n\t\xff\n");
}

Test(flush, keys_in_a_pipe_are_quoted_if_a_line_cannot_hold_them)
{
    assert_listed_as("a\nb", 3, "\"a\\nb\"\n");
    assert_listed_as("a\0b", 3, "\"a\\x00b\"\n");
}

Test(flush, a_key_cannot_pass_for_the_quoted_form_of_another)
{
    assert_listed_as("\"a\\nb\"", 6, "\"\\\"a\\\\nb\\\"\"\n");
}
