/* --json, for values and for reports. */
#include <stdio.h>

#include "program.h"

SERVED_SUITE(json);

Test(json, values_come_back_as_they_went_in)
{
    static const char *const values[] = {
        "null\n",
        "\"nul \\u0000, \\\"7\\\" \\\\ é 🥫 \\u009b \\udb40\\udc41\"\n",
        "[0, -1, 9007199254740993, 18446744073709551615, -9223372036854775808]\n",
        "[0.1, 1.0, -0.0, 1e+300, 0.30000000000000004, 1.7976931348623157e+308]\n",
        "{\"z\": {\"1\\\\\": 2, \"\": [[], {}]}, \"a-3\": [true, false, 4]}\n",
    };
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        assert_quiet(run("set", "k", "--json", values[i]));
        assert_prints(run("get", "k", "--json"), values[i]);
    }
    assert_quiet(run_from(file_encoded("{\r\n \"a\": [1]\r\n}", "UTF-16"), "set", "k", "--json"));
    assert_prints(run("get", "k"), "\x81\xa1\x61\x91\x01");
    assert_prints(run("get", "k", "--json", "--memory-only"), "{\"a\": [1]}\n");
}

Test(json, set_refuses_what_it_could_not_give_back)
{
    static const char *const cases[][2] = {
        {"", "not JSON"},
        {"{\"a\": 1,\n}", "line 2"},
        {"1 2", "end of file expected"},
        {"{\"a\": 1, \"a\": 2}", "duplicate"},
        {"[18446744073709551616]", "18446744073709551616 does not fit"},
        {"-9223372036854775809", "does not fit"},
        {"1e999", "overflow"},
        {"\"caf\xe9\"", "UTF-8"},
    };
    assert_quiet(run("set", "k", "old"));
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_fails(run("set", "k", "--json", cases[i][0]), 2, cases[i][1]);
    assert_fails(shell("printf '%s' [{,,,,,}{,,,,,} 1 ]{,,,,,}{,,,,,} | larder set k --json"), 1,
                 "nested");
    assert_fails(shell("larder set k --json < <(head -c 20000000 /dev/zero | tr '\\0' ' ')"), 1,
                 "too much");
    assert_prints(run("get", "k"), "old");
}

Test(json, get_names_what_json_cannot_express)
{
    static const struct {
        const char *value;
        size_t len;
        const char *cause;
    } cases[] = {
        {BYTES("plain text"), "not one msgpack object"},
        {BYTES("\xdd\xff\xff\xff\xff"), "not one msgpack object"},
        {BYTES("\x81\xa1z\x92\x01\xc4\x01x"), "binary data, which the value has at .z[1]"},
        {BYTES("\x81\x01\x01"), "a map key"},
        {BYTES("\xa1\xff"), "not UTF-8"},
        {BYTES("\xca\x7f\xc0\0\0"), "not finite"},
        {BYTES("\xd4\x01\x01"), "extension"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_ok(larder_set(cache, "k", 1, cases[i].value, cases[i].len, NULL));
        assert_fails(run("get", "k", "--json"), 1, cases[i].cause);
    }
    assert_fails(run("get", "absent", "--json"), 1, "no such key");
}

Test(json, every_report_has_it)
{
    assert_prints(run("incr", "\xff", "--by", "-9223372036854775808", "--json"),
                  "{\"key_base64\": \"/w==\", \"value\": -9223372036854775808}\n");
    assert_prints(run("ttl", "\xff", "--json"), "{\"key_base64\": \"/w==\", \"ttl_ms\": null}\n");
    assert_prints(run("keys", "--json"), "{\"key_base64\": \"/w==\"}\n");

    assert_quiet(
        run("set", "k", "value", "--ttl", "1h", "--no-disk", "--tag", "a", "--tag", "\xfe"));
    for (int listed = 0; listed < 2; listed++) {
        cr_assert_eq(
            listed ? run("keys", "--json", "-l", "--tag", "a") : run("inspect", "k", "--json"), 0);
        assert_line(
            "^\\{\"key\": \"k\", \"tier\": \"memory\", \"size\": 5, \"stored_at_ms\": [0-9]{13}, "
            "\"age_ms\": [0-9]+, \"expires_at_ms\": [0-9]{13}, \"ttl_ms\": 3[0-9]{6}, "
            "\"version\": \"[0-9]+\", \"user_flags\": 0, \"no_disk\": true, "
            "\"tags_base64\": \\[\"YQ==\", \"/g==\"\\], \"type\": null, \"state\": \"present\", "
            "\"stale_at_ms\": null\\}$");
    }
    assert_fails(run("inspect", "absent", "--json"), 1, "no such key");
    assert_prints(run("invalidate", "a", "--json"), "{\"removed\": 1}\n");

    cr_assert_eq(run("check", "--json"), 0);
    assert_line("^\\{\"findings\": \\[\\{\"sound\": true, .*\\], \"sound\": true\\}$");
    cr_assert_eq(shell("larder stop && truncate -s 50 $LARDER_DIR/snapshot && larder check --json"),
                 3);
    assert_line("\\{\"sound\": false, \"message\": \"[^}]*snapshot.*\\], \"sound\": false\\}$");
}

Test(json, a_version_keeps_every_digit_and_user_flags_have_their_name)
{
    larder_info info;
    char expected[96];
    assert_ok(larder_set(cache, BYTES("k"), BYTES("v"), &(larder_set_options){.user_flags = 42}));
    assert_ok(larder_inspect(cache, BYTES("k"), &info));
    snprintf(expected, sizeof expected, "\"version\": \"%llu\", \"user_flags\": 42,",
             (unsigned long long)info.version);

    cr_assert_eq(run("inspect", "k", "--json"), 0);
    assert_contains(last.out, expected);
    cr_assert_eq(run("export"), 0);
    assert_contains(last.out, "\"user_flags\": 42");
}
