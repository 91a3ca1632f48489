/* What reaches a terminal. */
#include <stdlib.h>

#include "console.h"
#include "program.h"

SERVED_SUITE(terminal);

static void assert_shown_as(const char *value, const char *shown)
{
    assert_ok(larder_set(cache, "k", 1, value, strlen(value), NULL));
    assert_prints(run_on_terminal("get", "k"), shown);
}

Test(terminal, get_ends_the_value_with_a_newline)
{
    assert_shown_as("say \"hello\"", "say \"hello\"\n");
    assert_shown_as("", "\n");
}

Test(terminal, control_characters_are_escaped)
{
    assert_shown_as("\033[2J\a\t\r\n\x7f", "\\x1b[2J\\x07\\t\\r\\n\\x7f\n");
    assert_shown_as("\x9b \xc2\x9b", "\\x9b \\xc2\\x9b\n");
}

Test(terminal, no_byte_value_gets_through_as_a_control)
{
    unsigned char bytes[256];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (unsigned char)i;
    assert_ok(larder_set(cache, "k", 1, bytes, sizeof bytes, NULL));

    cr_assert_eq(run_on_terminal("get", "k"), 0);
    assert_line("^\\\\x00[ -~]+\\\\xff$");
    cr_assert_eq(strcspn(last.out, "\n"), last.out_len - 1);
}

Test(terminal, a_backslash_cannot_pass_for_an_escape)
{
    assert_shown_as("a\\nb", "a\\\\nb\n");
}

Test(terminal, printable_utf8_stays_readable_in_any_locale)
{
    cr_assert_eq(setenv("LC_ALL", "C", 1), 0);
    assert_shown_as("café 東京 🥫", "café 東京 🥫\n");
}

Test(terminal, malformed_utf8_is_escaped)
{
    assert_shown_as("overlong \xc1\x81", "overlong \\xc1\\x81\n");
    assert_shown_as("surrogate \xed\xa0\x80", "surrogate \\xed\\xa0\\x80\n");
    assert_shown_as("too high \xf4\x90\x80\x80", "too high \\xf4\\x90\\x80\\x80\n");
    assert_shown_as("broken \xe6\x9dé", "broken \\xe6\\x9dé\n");
    assert_shown_as("cut short \xe6\x9d", "cut short \\xe6\\x9d\n");
}

Test(terminal, characters_that_reorder_or_hide_text_are_escaped)
{
    assert_shown_as("\xe2\x80\xaetxt\xe2\x80\xac", "\\xe2\\x80\\xaetxt\\xe2\\x80\\xac\n");
    assert_shown_as("\xef\xbb\xbfid", "\\xef\\xbb\\xbfid\n");
}

Test(terminal, keys_are_escaped)
{
    assert_quiet(run("set", "clé\n\033[H", "v"));
    assert_prints(run_on_terminal("keys"), "clé\\n\\x1b[H\n");
}

Test(terminal, inspect_escapes_the_key_and_the_tags)
{
    assert_quiet(run("set", "k\033", "v", "--tag", "é\r"));
    cr_assert_eq(run_on_terminal("inspect", "k\033"), 0);
    assert_line("^key +k\\\\x1b$");
    assert_line("^tag +é\\\\r$");
}

Test(terminal, complaints_escape_what_they_quote)
{
    cr_assert_eq(run_on_terminal("get", "clé\033\n"), 1);
    cr_assert_str_eq(last.out, "larder: no such key: clé\\x1b\\n\n");

    cr_assert_eq(run_on_terminal("\033c"), 2);
    assert_contains(last.out, "\\x1bc");

    cr_assert_eq(run_on_terminal("keys", "-d", sandbox_path("\033c")), 3);
    cr_assert_null(strchr(last.out, '\033'));
}

Test(terminal, no_command_lets_a_control_through)
{
    static const char name[] = "\033[2J\x9b\xc2\x9b\x7f";
    static const char *const commands[][3] = {
        {"keys", "-l"},
        {"keys", "-0"},
        {"keys", "--json"},
        {"tags"},
        {"tags", "--json"},
        {"export"},
        {"metrics", "--namespaces"},
        {"inspect", name, "--json"},
        {"ttl", name, "--json"},
        {"get", "json", "--json"},
        {"top", "--json", "--frames=1"},
    };
    assert_quiet(run("-n", name, "set", name, name, "--tag", name));
    assert_quiet(run("-n", name, "set", "json", "--json", "{\"\\u009b\": \"\\u001b\\u007f\"}"));

    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        const char *interval = strcmp(commands[i][0], "top") == 0 ? "--interval=10ms" : NULL;
        cr_assert_eq(
            run_on_terminal("-n", name, commands[i][0], commands[i][1], commands[i][2], interval),
            0, "%s", last.out);
        bool plain = last.out_len > 0;
        for (size_t at = 0; at < last.out_len; at++)
            plain &= last.out[at] == '\n' || (last.out[at] >= ' ' && last.out[at] <= '~');
        cr_assert(plain, "%s: %s", commands[i][0], last.out);
    }
}

Test(terminal, flush_all_asks_first)
{
    static const struct {
        const char *typed;
        int status;
    } answers[] = {{"\n", 1}, {"no\n", 1}, {"yesterday\n", 1}, {"\4", 1}, {" Y\n", 0}};
    struct console console = console_open();
    assert_quiet(run("set", "k", "v"));

    for (size_t i = 0; i < COUNT_OF(answers); i++) {
        pid_t pid = console_start(console, ARGS("flush", "--all"));
        console_await(console, "(entries: 1 in memory, 0 on disk)? [y/N] ");
        console_type(console, answers[i].typed);
        cr_assert_eq(program_wait(pid), answers[i].status);
        assert_status(larder_has(cache, "k", 1), answers[i].status == 0 ? LARDER_MISS : LARDER_OK);
    }
    assert_quiet(run("set", "k", "v"));
    cr_assert_eq(program_wait(console_start(console, ARGS("flush", "--all", "--yes"))), 0);
    assert_status(larder_has(cache, "k", 1), LARDER_MISS);
}

Test(terminal, export_and_import_show_progress_and_wipe_it)
{
    struct console console = console_open();
    struct streams streams = {.in = file_holding(BYTES("{\"key\": \"k\", \"value\": \"v\"}\n")),
                              .err = console_stream(console)};
    assert_prints(program_run(streams, ARGS("import")), "imported 1 entry\n");
    console_await(console, "\rimporting: line 1 (100%)\033[K\r\033[K");

    cr_assert_eq(program_run((struct streams){.err = console_stream(console)}, ARGS("export")), 0);
    console_await(console, "\rexporting: entry 1\033[K\r\033[K");
}
