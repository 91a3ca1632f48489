/* serve --config. */
#include <stdio.h>

#include "program.h"

UNSERVED_SUITE(config);

Test(config, a_file_is_read_as_people_write_it_and_flags_win)
{
    static const char text[] = "# comment\r\n; another\r\n[Larder]\r\n\r\n"
                               "MEMORY\t=\t\"16 MiB\"  ; inline\r\n"
                               "    Max_Value: 2k # indented, so not a continuation\r\n"
                               "--disk=“4M”\r\n"
                               "idempotency keys\xc2\xa0=\xc2\xa0'77'\r\n"
                               "Log-Level = WARNING\r\n"
                               "detach = Yes";
    for (const char *const *encoding = ARGS("UTF-8", "UTF-16"); *encoding != NULL; encoding++) {
        assert_quiet(
            run_from(file_encoded(text, *encoding), "serve", "--memory", "8M", "--config", "-"));
        cr_assert_eq(run("stats", "--json"), 0);
        assert_contains(last.out, "\"memory_limit\": 8388608, \"max_value\": 2048,");
        assert_contains(last.out, "\"idempotency_keys_limit\": 77,");
        assert_contains(last.out, "\"disk_limit\": 4194304,");
        assert_quiet(run("stop"));
    }
}

Test(config, a_value_may_be_long_and_hold_comment_signs)
{
    static const char *const forms[][3] = {{"", "a;b#c=d:e", " ; comment"},
                                           {"\"", "a ;b #c", "\" # comment"}};
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        char dir[512];
        char text[1024];
        snprintf(dir, sizeof dir, "%s/%s%s", sandbox_root, letters(220), forms[i][1]);
        int len = snprintf(text, sizeof text, "dir = %s%s%s\n", forms[i][0], dir, forms[i][2]);
        assert_quiet(
            run_from(file_holding(text, (size_t)len), "serve", "--detach", SMALL, "--config", "-"));
        assert_quiet(run("-d", dir, "stop", "--discard"));
    }
}

Test(config, a_bad_setting_is_reported_with_its_line)
{
    static const char *const cases[][2] = {
        {"memroy = 1M", "unknown setting \"memroy\"; the nearest is \"memory\""},
        {"max_memory = 1M", "unknown setting \"max_memory\"; the nearest is \"memory\""},
        {"config = other", "unknown setting \"config\""},
        {"memory 64M", "expected \"name = value\""},
        {"[serve] memory = 8M", "a heading must"},
        {"memory =  # none", "the value is empty"},
        {"memory = lots", "memory: \"lots\" is not a size"},
        {"disk = lots", "disk: \"lots\" is not a size"},
        {"group = \"open", "the value's quotes"},
        {"group = caf\xe9", "the value is not valid text"},
        {"tmpfs = ~/shm", "\"~\" and variables"},
        {"detach = maybe", "detach: \"maybe\" is neither"},
        {"memory = 1K", "memory is 1024 bytes"},
        {"max-value = 1G", "max-value is 1073741824"},
        {"tmpfs = relative", "tmpfs must be an absolute path"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char text[128];
        char complaint[128];
        int len = snprintf(text, sizeof text, "poll-us = 10\n\n%s\n", cases[i][0]);
        snprintf(complaint, sizeof complaint, ": line 3: %s", cases[i][1]);
        assert_fails(run_from(file_holding(text, (size_t)len), "serve", "--detach", "--disk", "off",
                              "--config", "-"),
                     2, complaint);
    }
    assert_fails(
        shell("printf 'disk = 1M\\ndisk = 2M\\nx = 1\\ny = 2' > f; larder serve --config f"), 2,
        "f: line 2: warning: this overrides the disk of line 1");
    assert_contains(last.err, "f: line 4: ");
    assert_fails(run("serve", "--config", sandbox_path("absent")), 2, "cannot open");
}

Test(config, endless_input_is_refused_at_its_limit)
{
    assert_fails(run("serve", "--config", "/dev/zero"), 2, "line 1: the line is over the limit");
    for (const char *const *script = ARGS("larder serve --config - < <(yes '# comment' 2>&-)",
                                          "larder serve --config - < <(yes '' 2>&-)",
                                          "larder serve --config - < <(yes 'disk = off' 2>&-)");
         *script != NULL; script++)
        assert_fails(shell(*script), 2, "the file is over the limit of 1 MiB");
}
