/* export and import. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>

#include "program.h"

#define GOOD "{\"key\": \"k\", \"value\": \"v\"}\n"

SERVED_SUITE(transfer);

static int import(const char *text)
{
    return run_from(file_holding(text, strlen(text)), "import");
}

Test(transfer, any_entry_survives_the_round_trip)
{
    char bytes[256];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (char)i;
    larder *odd;
    larder_set_options options = {3600000, ARGS("é", "\xfe\n"), 2, UINT32_MAX, LARDER_NO_DISK};
    assert_ok(larder_open_namespace(cache, "\xff", &odd));
    assert_ok(larder_set(odd, bytes, 256, bytes, 256, &options));
    assert_ok(larder_set(cache, bytes, 128, bytes, 128, NULL));
    char *nuls = calloc(1, larder_max_value(cache));
    assert_ok(larder_set(cache, "largest", 7, nuls, larder_max_value(cache), NULL));
    free(nuls);
    assert_quiet(run("-n", "app", "set", "empty", "", "--tag", "t"));

    assert_prints(run("export", "-n", "app"),
                  "{\"namespace\": \"app\", \"key\": \"empty\", \"value\": \"\", "
                  "\"expires_at_ms\": null, \"tags\": [\"t\"]}\n");
    assert_quiet(run("export", "--tag", "t", "--prefix", "other"));
    assert_fails(run("export", "-n", "\xff"), 0, "left out 1 no-disk entry");
    assert_fails(run("export", "-n", "larder.limit.x"), 2, "the library's");
    assert_prints(shell("larder export --include-no-disk > all && larder flush --all &&"
                        "larder import all && cmp <(grep -v _base64 all | sort) "
                        "<(larder export 2>/dev/null | sort)"),
                  "imported 4 entries\n");

    char value[256];
    larder_info info;
    assert_ok(larder_get_info(odd, bytes, 256, value, sizeof value, &info));
    cr_assert(info.value_len == 256 && memcmp(value, bytes, 256) == 0);
    cr_assert(info.ttl_ms > 3000000 && info.ttl_ms < 3700000);
    cr_assert(info.user_flags == UINT32_MAX && info.flags == LARDER_NO_DISK && info.tag_count == 2);
    cr_assert_str_eq(info.tags[1], "\xfe\n");
    larder_close(odd);
    assert_prints(shell("larder -n app export | larder -n copy import && larder -n copy keys"),
                  "imported 1 entry\nempty\n");
}

Test(transfer, many_entries_stream_from_both_tiers_in_order_of_their_lines)
{
    assert_quiet(run("stop", "--discard"));
    assert_quiet(
        run("serve", "--detach", "--memory", "8M", "--disk", "32M", "--max-entries", "1000"));
    assert_prints(shell("for round in old new; do seq 3000 | sed -E 's/.*(.)/"
                        "{\"namespace\": \"n\\1\", \"key\": \"&\", \"value\": \"'$round'\", "
                        "\"expires_at_ms\": null}/' | tee $round; done | larder import --json"),
                  "{\"imported\": 6000, \"expired\": 0, \"failed\": 0, \"lines\": 6000, "
                  "\"complete\": true}\n");
    cr_assert_gt(statistic("disk_entries"), 0);
    assert_quiet(shell("larder export | sort | cmp - <(sort new)"));
    cr_assert_eq(statistic("hits") + statistic("promotions"), 0);
    /* The export is stuck on its pipe during the write, and then loses its reader. */
    assert_quiet(shell("larder export | { read -r && larder set k v; }"));
    assert_fails(run_into(open("/dev/full", O_WRONLY | O_CLOEXEC), "export"), 3, "cannot write");
}

Test(transfer, import_takes_files_as_people_save_them)
{
    static const char *const forms[][2] = {
        {"UTF-8", "\xef\xbb\xbf"},
        {"UTF-16LE", "\xef\xbb\xbf"},
        {"UTF-16BE", "\xef\xbb\xbf"},
        {"UTF-16LE", ""},
        {"UTF-16BE", ""},
        {"UTF-32LE", "\xef\xbb\xbf"},
        {"UTF-32BE", ""},
    };
    /* The value is long enough for a read to end inside one of its characters. */
    enum {
        REPEATS = 20000
    };
    static char value[5 * REPEATS + 1];
    static char text[sizeof value + 256];
    for (size_t i = 0; i < REPEATS; i++)
        snprintf(value + 5 * i, 6, "a🥫");

    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        snprintf(text, sizeof text,
                 "%s\r\n \t\r\n{\"key\": \"é\", \"value\": \"%s\"} \r\r"
                 "\xef\xbb\xbf{\"value_base64\": \"YQ\", \"key\": \"b\", \"ttl_ms\": 6e4}",
                 forms[i][1], value);
        assert_ok(larder_flush(cache));
        assert_prints(
            run_from(file_encoded(text, forms[i][0]), "import", "--json"),
            "{\"imported\": 2, \"expired\": 0, \"failed\": 0, \"lines\": 5, \"complete\": true}\n");
        assert_prints(run("get", "é"), value);
    }
    assert_prints(import(""), "imported 0 entries\n");
    assert_prints(import("{\"key\": \"k\", \"value\": \"v\", \"expires_at_ms\": 1000000000000}"),
                  "imported 0 entries; skipped 1 that had expired\n");
    assert_fails(run("import", sandbox_path("absent")), 2, "cannot open");
    cr_assert_eq(import("\x1f\x8b\x08\x08"), 2);
    assert_contains(last.err, "gzip");
    cr_assert_eq(run_from(file_holding(BYTES("\xff\xfe{\0\"\0\0\xd8\"\0")), "import"), 2);
    assert_contains(last.err, "line 1: not JSON");
}

Test(transfer, a_bad_line_is_named_and_the_others_go_ahead)
{
    static const struct {
        const char *line;
        int status;
        const char *cause;
    } cases[] = {
        {"{\"key\": \"a\", ", 2, "whole on one line"},
        {"// remark", 2, "not a JSON object"},
        {"[{}]", 2, "an array"},
        {"{\"key\": \"caf\xe9\", \"value\": \"\"}", 2, "UTF-8"},
        {"{\"key\": \"a\"}", 2, "no \"value\""},
        {"{\"key\": \"\", \"value\": \"\"}", 2, "the key is 0 bytes"},
        {"{\"key\": \"a\", \"value\": 5}", 2, "\"value\" must be a string"},
        {"{\"key\": \"a\", \"vaule\": \"\"}", 2, "did you mean \"value\""},
        {"{\"key\": \"a\", \"value_base64\": \"Y\"}", 2, "must be base64"},
        {"{\"key\": \"a\", \"key_base64\": \"YQ==\"}", 2, "both"},
        {"{\"tags\": [\"a\\u0000b\"]}", 2, "NUL"},
        {"{\"user_flags\": 4294967296}", 2, "4294967295"},
        {"{\"flags\": 1}", 2, "unknown field \"flags\""},
        {"{\"ttl_ms\": 1.5}", 2, "whole number"},
        {"{\"expires_at_ms\": 1900000000}", 2, "milliseconds since 1970"},
        {"{\"key\": \"a\", \"value\": \"\", \"namespace\": \"\"}", 2, "namespace"},
        {"{\"key\": \"a\", \"value\": \"\", \"namespace\": \"larder.x\"}", 2, "the library's"},
        {"{\"key\": \"a\", \"value\": \"\", \"ttl_ms\": 1e12}", 1, "365 days"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char text[256];
        snprintf(text, sizeof text, GOOD "\n%s\n" GOOD, cases[i].line);
        cr_assert_eq(import(text), cases[i].status, "%s: %s", cases[i].line, last.err);
        cr_assert_str_eq(last.out, "imported 2 entries; 1 line failed\n");
        assert_contains(last.err, "standard input: line 3: ");
        assert_contains(last.err, cases[i].cause);
    }

    cr_assert_eq(shell("for size in 2000000 9000000 1; do printf '{\"key\": \"k\", \"value\": \"';"
                       "head -c $size /dev/zero | tr '\\0' x; echo '\"}'; done | larder import"),
                 1);
    cr_assert_str_eq(last.out, "imported 1 entry; 2 lines failed\n");
    assert_contains(last.err, "line 1: the value is 2000000 bytes");
    assert_contains(last.err, "line 2: it is over ");
}

Test(transfer, json_over_several_lines_is_explained_once)
{
    static const char *const cases[][2] = {
        {"[\n  {\n    \"key\": \"]\\\"]\",\n    \"tags\": [\n\"t\"\n]\n  },\n  {\n  }\n]\n",
         "an array"},
        {"[{\"key\": \"a\",\n\"value\": \"\"},\n{\"key\": \"b\",\n\"value\": \"\"}]\n", "an array"},
        {"{\n  \"key\": \"a\"\n}\n{\n  \"tags\": [\n\"t\"\n]\n}\n", "jq -c ."},
        {"{\"key\": \"a\",\n \"value\": \"\"}\n", "whole on one line"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char text[256];
        snprintf(text, sizeof text, "%s" GOOD, cases[i][0]);
        cr_assert_eq(import(text), 2);
        assert_contains(last.out, "imported 1 entry; ");
        assert_contains(last.err, cases[i][1]);
        cr_assert_str_eq(strchr(last.err, '\n'), "\n", "%s", last.err);

        snprintf(text, sizeof text, "%s{\"key\": \"a\"}\n", cases[i][0]);
        cr_assert_eq(import(text), 2);
        assert_contains(last.err, "no \"value\"");
    }
}

Test(transfer, an_endless_line_ends_the_import_and_a_long_one_in_a_file_does_not)
{
    cr_assert_eq(run("import", "/dev/zero"), 1);
    assert_contains(last.err, "line 1: it is over ");
    cr_assert_str_eq(last.out, "imported 0 entries; 1 line failed; stopped after line 1\n");
    assert_fails(shell("larder set k --json < /dev/zero"), 1, "too much");

    cr_assert_eq(shell("printf '[{' > long && truncate -s 20M long &&"
                       "printf '\\r\\n%s' '" GOOD "' >> long && larder import long --json"),
                 1);
    assert_contains(last.err, "an array");
    cr_assert_str_eq(
        last.out,
        "{\"imported\": 1, \"expired\": 0, \"failed\": 1, \"lines\": 2, \"complete\": true}\n");
}

Test(transfer, import_says_how_far_it_got_when_the_primary_goes)
{
    cr_assert_eq(shell("line='" GOOD "'; { printf %s \"$line\";"
                       "until larder has k; do :; done; larder stop; printf %s \"$line\"; } |"
                       "larder import"),
                 3);
    cr_assert_str_eq(last.out, "imported 1 entry; 1 line failed; stopped after line 2\n");
    assert_contains(last.err, "line 2: ");
}
