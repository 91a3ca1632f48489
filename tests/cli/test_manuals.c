/* The manual pages and the completion. */
#include <stdio.h>

#include "program.h"

SERVED_SUITE(manuals);

Test(manuals, the_pages_are_well_formed_and_name_everything)
{
    assert_quiet(shell("for header in '" HEADERS "'/*.h; do"
                       "  grep -q \"<larder/${header##*/}>\" '" LIBRARY_PAGE
                       "' || echo $header; done"));
    assert_quiet(shell("for command in $(larder --help | sed -nE 's/^  ([a-z]+) .*/\\1/p'); do"
                       "  grep -qE \"^.SS $command( |$)\" '" COMMAND_PAGE "' || echo $command;"
                       "  grep -qE \"[\\` ]$command[\\` ]\" '" GUIDE
                       "' || echo $command in the guide;"
                       "done"));
    if (shell("command -v mandoc") != 0)
        cr_skip_test("mandoc is not installed");
    assert_quiet(shell("mandoc -Tlint -Wwarning '" COMMAND_PAGE "' '" LIBRARY_PAGE "'"));
}

Test(manuals, bash_completes_commands_options_and_what_is_in_the_cache)
{
    static const char *const cases[][2] = {
        {"ex", "export"},
        {"-n get st", "stats stop"},
        {"help lim", "limit"},
        {"serve --max-v", "--max-value"},
        {"serve --log-level w", "warning"},
        {"serve --disk=", "off"},
        {"limit k --algorithm ", "fixed gcra sliding"},
        {"fetch k --policy=max", "max-age"},
        {"-n app get user:", "a\\ b"},
        {"del other --namespace=app us", "user:a\\ b"},
        {"-n app set user:x ", ""},
        {"-n app invalidate ", "\\$\\(news\\)"},
        {"get us", ""},
        {"keys -n a", "app"},
        {"nonsense ", ""},
    };
    assert_quiet(run("-n", "app", "set", "user:a b", "v", "--tag", "$(news)"));
    assert_quiet(run("-n", "app", "set", "user:\033", "v"));

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char script[1024];
        snprintf(script, sizeof script,
                 ". '" COMPLETION "'; COMP_LINE='larder %s'; COMP_POINT=${#COMP_LINE}; _larder;"
                 "printf '%%s\\n' \"${COMPREPLY[@]}\" | sort | paste -sd ' ' | tr -d '\\n'",
                 cases[i][0]);
        assert_prints(shell(script), cases[i][1]);
    }
}
