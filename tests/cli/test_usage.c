/* Help, and the grammar of the command line. */
#include <stdio.h>
#include <stdlib.h>

#include <larder/primary.h>

#include "program.h"

static const char *const command_names[] = {
    "serve", "stop",       "get",    "set",  "has",     "del",        "ttl",   "inspect", "incr",
    "fetch", "invalidate", "flush",  "keys", "stats",   "snapshot",   "check", "help",    "limit",
    "tags",  "export",     "import", "top",  "metrics", "namespaces", NULL,
};

/* With no primary, exit status 2 shows that the mistake was found before connecting. */
UNSERVED_SUITE(usage);

Test(usage, help_lists_every_command)
{
    cr_assert_eq(run("--help"), 0);
    for (const char *const *name = command_names; *name != NULL; name++) {
        char row[32];
        snprintf(row, sizeof row, "^  %s ", *name);
        assert_line(row);
    }
}

Test(usage, every_command_has_help_that_fits_80_columns)
{
    for (const char *const *name = command_names; *name != NULL; name++) {
        char heading[32];
        snprintf(heading, sizeof heading, "^Usage: larder %s ", *name);
        cr_assert_eq(run(*name, "--help"), 0);
        assert_line(heading);
        for (const char *line = last.out; *line != '\0'; line += strcspn(line, "\n") + 1)
            cr_assert_leq(strcspn(line, "\n"), 80, "%s", line);
    }
}

Test(usage, help_for_a_command_can_be_asked_for_in_any_form)
{
    cr_assert_eq(run("set", "--help"), 0);
    assert_line("^Usage: larder set KEY \\[VALUE\\]");
    assert_line("^  --ttl DURATION ");
    char *help = strdup(last.out);
    assert_prints(run("help", "set"), help);
    assert_prints(run("-h", "set"), help);
    free(help);
}

Test(usage, serve_help_lists_every_setting_of_the_library)
{
    cr_assert_eq(run("serve", "--help"), 0);
    cr_assert_not_null(larder_config_setting(0));
    for (size_t i = 0; larder_config_setting(i) != NULL; i++) {
        char row[128];
        snprintf(row, sizeof row, "\n  --%s %s", larder_config_setting(i)->name,
                 larder_config_setting(i)->argument);
        assert_contains(last.out, row);
    }
}

Test(usage, version_is_that_of_the_library)
{
    char expected[64];
    snprintf(expected, sizeof expected, "larder %s\n", larder_version());
    assert_prints(run("--version"), expected);
}

Test(usage, a_missing_or_unknown_command_is_bad_usage)
{
    assert_fails(program_run((struct streams){0}, ARGS(NULL)), 2, "missing COMMAND");
    assert_fails(run("-n", "get"), 2, "larder --help");
    assert_fails(run("put", "k"), 2, "unknown command \"put\"");
    assert_fails(run("help", "put"), 2, "unknown command \"put\"");
}

Test(usage, a_mistyped_command_or_option_suggests_the_right_one)
{
    static const char *const slips[][2] = {
        {"gte", "\"get\"?"},       {"stat", "\"stats\"?"},    {"KEYS", "\"keys\"?"},
        {"exprot", "\"export\"?"}, {"snap", "\"snapshot\"?"}, {"rm", "\"del\"?"},
        {"delete", "\"del\"?"},    {"limt", "\"limit\"?"},    {"flsuh", "\"flush\"?"},
    };
    for (size_t i = 0; i < COUNT_OF(slips); i++)
        assert_fails(run(slips[i][0]), 2, slips[i][1]);
    assert_fails(run("serve", "--max-valeu=1M"), 2, "did you mean \"--max-value\"?");
    assert_fails(run("zzzzzz"), 2, "unknown command \"zzzzzz\"\n");
}

Test(usage, the_commands_that_need_a_primary_exit_3_without_one)
{
    for (const char *const *name = ARGS("tags", "export", "import", "metrics"); *name != NULL;
         name++)
        assert_fails(run(*name), 3, "no primary");
    assert_fails(run("top", "--json"), 3, "no primary");
}

Test(usage, too_few_or_too_many_arguments_are_bad_usage)
{
    assert_fails(run("get"), 2, "missing KEY");
    assert_fails(run("del"), 2, "missing KEY");
    assert_fails(run("invalidate", "--count"), 2, "missing TAG");
    assert_fails(run("set", "k", "two", "words"), 2, "unexpected argument \"words\"");
    assert_fails(run("flush", "sessions"), 2, "larder flush --help");
}

Test(usage, an_unknown_foreign_or_abbreviated_option_is_bad_usage)
{
    assert_fails(run("--frob", "5", "get", "k"), 2, "unknown option \"--frob\"");
    assert_fails(run("get", "k", "-x"), 2, "unknown option \"-x\"");
    assert_fails(run("--ttl", "5", "get", "k"), 2, "unknown option \"--ttl\"");
    assert_fails(run("incr", "k", "--ttl", "5"), 2, "unknown option \"--ttl\"");
    assert_fails(run("set", "k", "-hello"), 2, "unknown option \"-hello\"");
}

Test(usage, a_missing_or_unwanted_option_value_is_bad_usage)
{
    assert_fails(run("set", "k", "v", "--ttl"), 2, "missing DURATION after --ttl");
    assert_fails(run("-d"), 2, "missing DIR");
    assert_fails(run("flush", "--all=no"), 2, "--all takes no value");
}

Test(usage, a_second_filter_is_refused_rather_than_ignored)
{
    assert_fails(run("keys", "--tag", "a", "--tag", "b"), 2, "only once");
    assert_fails(run("flush", "--prefix", "a", "--prefix", "b"), 2, "only once");
}

Test(usage, an_empty_name_is_bad_usage)
{
    assert_fails(run("get", ""), 2, "KEY is empty");
    assert_fails(run("set", "", "v"), 2, "KEY is empty");
    assert_fails(run("del", "a", ""), 2, "KEY is empty");
    assert_fails(run("invalidate", ""), 2, "TAG is empty");
    assert_fails(run("set", "k", "v", "--tag="), 2, "--tag is empty");
    assert_fails(run("incr", "k", "--idempotency-key", ""), 2, "--idempotency-key is empty");
    assert_fails(run("-n", "", "keys"), 2, "--namespace is empty");
    assert_fails(run("-d", "", "keys"), 2, "--dir is empty");
}

Test(usage, flush_refuses_an_empty_prefix)
{
    assert_fails(run("flush", "--prefix", ""), 2, "--prefix is empty");
}

Test(usage, flush_refuses_all_together_with_a_prefix)
{
    assert_fails(run("flush", "--all", "--prefix", "p"), 2, "cannot be combined");
}

Test(usage, a_malformed_or_out_of_range_duration_is_bad_usage)
{
    assert_fails(run("set", "k", "v", "--ttl", "soon"), 2, "\"soon\" is not a duration");
    assert_fails(run("set", "k", "v", "--ttl", "-1"), 2, "negative");
    assert_fails(run("set", "k", "v", "--ttl", "366d"), 2, "365 days");
    assert_fails(run("incr", "k", "--ttl-if-new", "366d"), 2, "--ttl-if-new");
}

Test(usage, a_malformed_or_out_of_range_delta_is_bad_usage)
{
    assert_fails(run("incr", "k", "--by", "1.5"), 2, "\"1.5\" is not an integer");
    assert_fails(run("incr", "k", "--by", "9223372036854775808"), 2, "9223372036854775807");
}

SERVED_SUITE(grammar);

Test(grammar, options_go_anywhere_even_under_posixly_correct)
{
    cr_assert_eq(setenv("POSIXLY_CORRECT", "1", 1), 0);
    assert_quiet(run("--tag", "a", "set", "-n", "app", "k", "--tag=b", "v", "--tag", "c"));
    assert_prints(run("get", "k", "--namespace", "app"), "v");
    assert_prints(run("-napp", "keys", "--tag", "a"), "k\n");
    assert_prints(run("keys", "--tag", "b", "--namespace=app"), "k\n");
    assert_prints(run("--tag", "c", "-n", "app", "keys"), "k\n");
}

Test(grammar, an_option_value_may_be_the_name_of_a_command)
{
    assert_quiet(run("--tag", "flush", "-n", "stop", "set", "get", "del"));
    assert_prints(run("-n", "stop", "get", "get"), "del");
}

Test(grammar, a_double_dash_ends_the_options)
{
    assert_quiet(run("set", "--", "--help", "--"));
    assert_prints(run("--", "get", "--help"), "--");
}

Test(grammar, a_negative_number_or_a_lone_dash_is_an_argument)
{
    assert_quiet(run("set", "k", "-5"));
    assert_prints(run("get", "k"), "-5");
    assert_quiet(run("set", "-.5", "-"));
    assert_prints(run("get", "-.5"), "-");
}

Test(grammar, the_last_namespace_wins)
{
    assert_quiet(run("-n", "alias", "set", "k", "v", "-n", "default"));
    assert_ok(larder_has(cache, "k", 1));
}

Test(grammar, the_directory_option_overrides_the_environment)
{
    cr_assert_eq(setenv("LARDER_DIR", sandbox_path("elsewhere"), 1), 0);
    assert_fails(run("set", "k", "v"), 3, "elsewhere");
    assert_quiet(run("-d", sandbox_cache, "set", "k", "v"));
    assert_prints(run("get", "k", "--dir", sandbox_cache), "v");
}
