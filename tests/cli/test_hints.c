/* Suggestions for what was probably meant, and warnings for options that can have no effect. */
#include "program.h"

SERVED_SUITE(hints);

Test(hints, an_argument_too_many_suggests_where_it_belongs)
{
    static const char *const cases[][2] = {
        {"larder keys 'a*'", "did you mean \"--prefix a\"?\n"},
        {"larder keys 'a b*'", "\"--prefix 'a b'\"?"},
        {"larder keys '*'", "without it, keys takes every key"},
        {"larder keys '*.png'", "no patterns"},
        {"larder flush sessions", "\"--prefix sessions\"? A namespace goes after -n."},
        {"larder incr n 5", "did you mean \"--by 5\"?"},
        {"larder incr n -5", "did you mean \"--by -5\"?"},
        {"larder incr n m", "unexpected argument \"m\"\n"},
        {"larder set k v 1h30m", "did you mean \"--ttl 1h30m\"?"},
        {"larder set k two words", "in quotes"},
        {"larder limit k 5/1m", "did you mean \"--rate 5/1m\"?"},
        {"larder top 2", "did you mean \"--interval 2\"?"},
        {"larder stop ./cache", "did you mean \"--dir ./cache\"?"},
        {"larder get a b", "one key at a time"},
        {"larder export all.jsonl", "standard output"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_fails(shell(cases[i][0]), 2, cases[i][1]);
}

Test(hints, another_programs_word_for_none_suggests_ours)
{
    for (const char *const *word = ARGS("0", "0M", "none", "no", "-1"); *word != NULL; word++) {
        assert_fails(run("serve", "--disk", *word), 2, "did you mean \"off\"?");
        assert_fails(run("serve", "--write-buffer", *word), 2, "did you mean \"off\"?");
    }
    assert_fails(shell("echo 'disk = 0' | larder serve --config -"), 2, "did you mean \"off\"?");
    assert_fails(run("set", "k", "v", "--ttl", "-1"), 2, "did you mean \"never\"?");
    assert_fails(run("serve", "--default-ttl", "forever"), 2, "did you mean \"never\"?");
    assert_fails(run("serve", "--memory", "0"), 2, "must not be 0\n");
}

Test(hints, an_empty_namespace_points_to_the_others_on_a_terminal_only)
{
    cr_assert_eq(run("limit", "k", "--rate", "1/1h"), 0);
    assert_prints(run_on_terminal("keys"), "");

    assert_quiet(run("-n", "pages", "set", "k", "v"));
    for (const char *const *command = ARGS("keys", "tags", "export"); *command != NULL; command++) {
        cr_assert_eq(run_on_terminal("-n", "default", *command), 0);
        assert_contains(last.out, "\"default\" is empty, but others are not, such as \"pages\"");
        assert_quiet(run("-n", "default", *command));
    }
    assert_quiet(run("set", "k", "v"));
    assert_prints(run_on_terminal("keys", "--prefix", "other"), "");
}

Test(hints, a_star_in_a_prefix_is_explained_on_a_terminal_only)
{
    assert_quiet(run("set", "ab", "v"));
    for (const char *const *name = ARGS("keys", "export", "flush"); *name != NULL; name++) {
        cr_assert_eq(run_on_terminal(*name, "--prefix", "a*"), 0);
        assert_contains(last.out, "\"*\" is an ordinary character");
        assert_quiet(run(*name, "--prefix", "a*"));
    }
    assert_quiet(run("has", "ab"));
}

Test(hints, an_option_that_can_have_no_effect_gets_a_warning_and_the_command_runs)
{
    static const char *const cases[][2] = {
        {"larder -n app stats", "stats covers the whole cache"},
        {"larder -n app metrics", "metrics covers the whole cache"},
        {"larder -n app namespaces", "namespaces covers the whole cache"},
        {"larder -n app top --json --frames 1 --interval 10ms", "top covers the whole cache"},
        {"larder -n app snapshot", "snapshot covers the whole cache"},
        {"larder -n app check", "check covers the whole cache"},
        {"larder -n app flush --all", "--all empties every namespace"},
        {"larder fetch k --stale-if-error 1m -- true", "no effect without --ttl"},
        {"larder fetch k --policy max-age -- true", "no effect without --ttl"},
        {"larder fetch k --policy cache-only --ttl 1m --stale-if-error 1m -- true", "lengthens"},
        {"larder fetch j --policy stale-while-revalidate --stale-if-error 1m -- true", "always"},
        {"larder fetch k --policy network-only --stale-if-error 1m -- true", "never use"},
        {"larder fetch k --ttl never --stale-if-error 1m -- true", "with --ttl never"},
        {"larder -n app stop", "stop covers the whole cache"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert_eq(shell(cases[i][0]), 0, "%s: %s", cases[i][0], last.err);
        assert_contains(last.err, "larder: warning: --");
        assert_contains(last.err, cases[i][1]);
    }
}
