/* The shell examples, the headers' examples, and the check that no example is left out. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "support/sandbox.h"

#define PAGES "README.md docs/*.md docs/man/*"
#define SHELL "tests/docs/shell '" BUILD_ROOT "' \"$SANDBOX\" "

static char printed[8192];

static void enter(void)
{
    sandbox_enter();
    setenv("SANDBOX", sandbox_root, 1);
    cr_assert_eq(chdir(SOURCE_ROOT), 0);
}

TestSuite(scripts, .init = enter, .fini = sandbox_leave, .timeout = 110);

static bool succeeds(const char *command)
{
    char line[4096];
    snprintf(line, sizeof line, "%s >\"$SANDBOX/printed\" 2>&1", command);
    int status = system(line); /* NOLINT(cert-env33-c): the commands are shell */

    FILE *file = fopen(sandbox_path("printed"), "re");
    cr_assert_not_null(file);
    printed[fread(printed, 1, sizeof printed - 1, file)] = '\0';
    fclose(file);
    return status == 0;
}

static void assert_succeeds(const char *command)
{
    bool succeeded = succeeds(command);
    cr_assert(succeeded, "%s", printed);
}

static void assert_rejects(const char *script, const char *page, const char *complaint)
{
    FILE *file = fopen(sandbox_path("page"), "we");
    cr_assert(file != NULL && fputs(page, file) >= 0 && fclose(file) == 0);

    char command[2048];
    snprintf(command, sizeof command, "%s \"$SANDBOX/page\"", script);
    cr_assert_not(succeeds(command), "accepted: %s", page);
    cr_assert_not_null(strstr(printed, complaint), "%s", printed);
}

Test(scripts, every_block_is_taken_by_a_test)
{
    assert_succeeds("tests/docs/coverage " PAGES);
}

Test(scripts, a_block_that_no_test_takes_is_named)
{
    assert_rejects("tests/docs/coverage", "\n```\nx\n```\n", "page:2: no test takes");
    assert_rejects("tests/docs/coverage", "```c\nx\n```\n", "page:1: no test takes");
    assert_rejects("tests/docs/coverage", "```lua\nx\n```\n", "page:1: no test takes");
    assert_rejects("tests/docs/coverage", "```ini a.conf\nx\n```\n", "no command reads a.conf");
}

Test(scripts, the_shell_examples_print_what_their_pages_show)
{
#ifdef HAS_REDIS
    assert_succeeds(SHELL PAGES);
#else
    assert_succeeds(SHELL "$(ls " PAGES " | grep -vx docs/redis.md)");
#endif
}

Test(scripts, a_wrong_shell_example_is_named)
{
    assert_rejects(SHELL, "```sh\nfalse\n```\n", "page:2: wrong exit status");
    assert_rejects(SHELL, "```console\n$ echo a\nb\n```\n", "page:2: echo a printed");
    assert_rejects(SHELL, "```console\n$ echo a; echo b\n...\n```\n", "printed");
    assert_rejects(SHELL, "```sh\necho /elsewhere\n```\n", "outside the sandbox");
}

Test(scripts, the_headers_examples_compile)
{
    assert_succeeds("tests/docs/headers include/larder/*.h");
}

Test(scripts, a_wrong_example_in_a_header_is_named)
{
    assert_rejects("tests/docs/headers", "/*\n *\n *     larder_close();\n */\n", "page:3");
}
