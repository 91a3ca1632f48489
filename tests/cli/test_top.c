/* top, on a terminal and as JSON. */
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

#include "console.h"
#include "program.h"

#define LEAVE_SCREEN "\033[?1049l"
#define FOOTER "q quit"

SERVED_SUITE(top);

static pid_t start_top(struct console console, const char *interval)
{
    cr_assert(setenv("TERM", "xterm", 1) == 0 && unsetenv("LINES") == 0 &&
              unsetenv("COLUMNS") == 0);
    return console_start(console, ARGS("top", "--interval", interval));
}

static void assert_restored(struct console console)
{
    struct termios mode;
    cr_assert_eq(tcgetattr(console.terminal, &mode), 0);
    cr_assert_eq(mode.c_lflag & (ECHO | ICANON), ECHO | ICANON);
}

/* Returns once the screen has been cleared for the new size. */
static void resize(struct console console, pid_t pid, unsigned short columns, unsigned short rows)
{
    console_resize(console, columns, rows);
    cr_assert_eq(kill(pid, SIGWINCH), 0);
    console_await(console, "\033[2J");
}

Test(top, it_shows_the_cache_and_restores_the_terminal_however_it_ends)
{
    static const int endings[] = {0, SIGINT, SIGTERM, SIGHUP, SIGQUIT};
    struct console console = console_open();
    assert_quiet(run("-n", "pages\033\x9b", "set", "k", "v"));

    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        cr_assert_eq(setenv("LC_ALL", i % 2 == 0 ? "C.UTF-8" : "C", 1), 0);
        pid_t pid = start_top(console, "1h");
        for (const char *const *part =
                 ARGS("1 worker", "Hit rate", "Operations/s", "Memory", "of 8 MiB", "Disk",
                      "evictions/s", "NAMESPACE", "WORKER", "pages\\x1b\\x9b", FOOTER);
             *part != NULL; part++)
            console_await(console, *part);
        if (endings[i] == 0)
            console_type(console, "q");
        else
            cr_assert_eq(kill(pid, endings[i]), 0);
        console_await(console, LEAVE_SCREEN);
        cr_assert_eq(program_wait(pid), 0);
        assert_restored(console);
    }
}

Test(top, it_survives_resizing_pausing_and_being_suspended)
{
    static const unsigned short sizes[][2] = {{1, 1},   {8, 3},  {40, 12},
                                              {300, 2}, {2, 90}, {400, 100}};
    struct console console = console_open();
    pid_t pid = start_top(console, "1h");
    console_await(console, FOOTER);

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        resize(console, pid, sizes[i][0], sizes[i][1]);
        resize(console, pid, 80, 24);
        console_await(console, FOOTER);
    }
    console_type(console, " ");
    console_await(console, "PAUSED");

    int status;
    cr_assert_eq(kill(pid, SIGTSTP), 0);
    console_await(console, LEAVE_SCREEN);
    cr_assert(waitpid(pid, &status, WUNTRACED) == pid && WIFSTOPPED(status));
    assert_restored(console);
    cr_assert_eq(kill(pid, SIGCONT), 0);
    console_await(console, "PAUSED");

    /* A terminal can go away with no signal. */
    close(console.screen);
    program_wait(pid);
}

Test(top, it_waits_for_the_next_primary)
{
    struct console console = console_open();
    pid_t pid = start_top(console, "100ms");
    console_await(console, FOOTER);
    assert_quiet(run("stop", "--discard"));
    console_await(console, "Waiting");

    assert_quiet(run("serve", "--detach", SMALL));
    assert_quiet(run("-n", "reborn", "set", "k", "v"));
    console_await(console, "reborn");
    console_type(console, "q");
    console_await(console, LEAVE_SCREEN);
    cr_assert_eq(program_wait(pid), 0);
}

Test(top, without_a_usable_terminal_there_is_json)
{
    assert_fails(run("top"), 2, "--json");
    assert_fails(run("top", "--json", "--interval", "0"), 2, "at least 10ms");
    struct console console = console_open();
    for (const char *const *type = ARGS("dumb", "unheard-of"); *type != NULL; type++) {
        cr_assert_eq(setenv("TERM", *type, 1), 0);
        cr_assert_eq(program_wait(console_start(console, ARGS("top"))), 2);
        console_await(console, "cannot draw");
        assert_restored(console);
    }

    assert_quiet(run("-n", "pages", "set", "k", "value"));
    cr_assert_eq(run("top", "--json", "--frames", "2", "--interval", "10ms"), 0);
    assert_contains(last.out, "[{\"namespace\": \"pages\", \"entries\": 1, \"data_bytes\": 6,");
    assert_line(
        "\"workers\": \\[\\{\"pid\": [0-9]+, \"reads_per_second\": 0.0, \"hit_rate\": null\\}\\]");
    assert_quiet(shell("larder top --json --interval 10ms |"
                       "while read -r frame; do"
                       "  [[ $frame != *'\"hit_rate\": 1.0, \"per_second\"'* ]] || break;"
                       "  larder -n pages get k >/dev/null; done"));
}

Test(top, a_process_has_one_row_however_many_handles_it_has)
{
    larder *others[2];
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_ok(larder_open(sandbox_cache, NULL, &others[i]));
    cr_assert_eq(run("top", "--json", "--frames", "1", "--interval", "10ms"), 0);
    assert_line("\"workers\": \\[\\{[^{}]*\\}\\]");
    for (size_t i = 0; i < COUNT_OF(others); i++)
        larder_close(others[i]);
}
