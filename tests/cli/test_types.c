/* Typed values in set, get, inspect, export and import. */
#include <stdio.h>

#include <msgpack.h>

#include "program.h"

SERVED_SUITE(types);

static void store(const char *key, const char *value, size_t len, larder_type type)
{
    assert_ok(larder_set(cache, key, strlen(key), value, len, &(larder_set_options){.type = type}));
}

Test(types, each_is_stored_shown_and_carried_by_export)
{
    static const struct {
        const char *type;
        const char *typed;
        const char *stored;
        size_t stored_len;
        const char *plain;
        const char *json; /* NULL if there is none */
    } cases[] = {
        {"text", "5", BYTES("5"), "5", "\"5\"\n"},
        {"bytes", "1", BYTES("1"), "1", NULL},
        {"integer", "-123456789012345678901\n", BYTES("-123456789012345678901"),
         "-123456789012345678901", "-123456789012345678901\n"},
        {"float", "2", BYTES("\0\0\0\0\0\0\0\x40"), "2.0", "2.0\n"},
        {"float", "0.1\n", BYTES("\x9a\x99\x99\x99\x99\x99\xb9\x3f"), "0.1", "0.1\n"},
        {"float", "-0", BYTES("\0\0\0\0\0\0\0\x80"), "-0.0", "-0.0\n"},
        {"float", "5e-324", BYTES("\1\0\0\0\0\0\0\0"), "4.94065645841247e-324",
         "4.94065645841247e-324\n"},
        {"float", "-inf", BYTES("\0\0\0\0\0\0\xf0\xff"), "-inf", NULL},
        {"boolean", "True", BYTES("true"), "true", "true\n"},
        {"null", "null", BYTES(""), "", "null\n"},
        {"json", "{\"a,\\\\\":\n[1.10,\"\xc2\x9b\\\" \"]}",
         BYTES("{\"a,\\\\\":\n[1.10,\"\xc2\x9b\\\" \"]}"),
         "{\"a,\\\\\":\n[1.10,\"\xc2\x9b\\\" \"]}", "{\"a,\\\\\": [1.10, \"\\u009b\\\" \"]}\n"},
        {"msgpack", "1", BYTES("1"), "1", "49\n"},
        {"pickle", "\x80\x05N.", BYTES("\x80\x05N."), "\x80\x05N.", NULL},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_quiet(run("set", "--type", cases[i].type, "--", "k", cases[i].typed));
        assert_prints(shell("larder export > all && larder flush && larder import all"),
                      "imported 1 entry\n");
        char value[64];
        larder_info info;
        assert_ok(larder_get_info(cache, BYTES("k"), value, sizeof value, &info));
        cr_assert_str_eq(larder_type_name(info.type), cases[i].type);
        cr_assert(info.value_len == cases[i].stored_len &&
                      memcmp(value, cases[i].stored, info.value_len) == 0,
                  "%s", cases[i].typed);

        assert_prints(run("get", "k"), cases[i].plain);
        if (cases[i].json != NULL)
            assert_prints(run("get", "k", "--json"), cases[i].json);
        else
            assert_fails(run("get", "k", "--json"), 1, "JSON cannot express");
        snprintf(value, sizeof value, "^type +%s$", cases[i].type);
        cr_assert_eq(run("inspect", "k"), 0);
        assert_line(value);
    }
}

Test(types, a_value_that_is_not_of_its_type_is_refused)
{
    static const char *const cases[][2] = {
        {"text", "caf\xe9"}, {"integer", "007"}, {"integer", "1.5"}, {"integer", ""},
        {"float", "1,5"},    {"float", "1e999"}, {"float", ""},      {"boolean", "yes"},
        {"null", "nil"},     {"json", "{a: 1}"}, {"msgpack", "12"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_fails(run("set", "k", cases[i][1], "--type", cases[i][0]), 2, "the value is ");
    assert_fails(run("set", "k", "1", "--type", "int"), 2, "did you mean \"integer\"?");
    assert_fails(run("set", "k", "1", "--type", "text", "--json"), 2, "no other --type");
    cr_assert_eq(run("has", "k"), 1);

    store("k", BYTES("\xff"), LARDER_TYPE_TEXT);
    assert_fails(run("get", "k", "--json"), 1, "not UTF-8");
    store("k", BYTES("{"), LARDER_TYPE_JSON);
    assert_fails(run("get", "k", "--json"), 1, "not JSON");
}

Test(types, a_counter_is_a_number_with_a_type_or_without)
{
    assert_prints(run("incr", "n"), "1\n");
    assert_prints(run("get", "n", "--json"), "1\n");
    for (const char *const *count = ARGS("0", "7", "12", "-3"); *count != NULL; count++) {
        char line[8];
        snprintf(line, sizeof line, "%s\n", *count);
        assert_quiet(run("set", "n", *count));
        assert_prints(run("get", "n", "--json"), line);
    }
    assert_quiet(run("set", "n", "49", "--json"));
    assert_prints(run("get", "n", "--json"), "49\n");
    assert_prints(run_on_terminal("get", "n"), "49\n");
}

Test(types, untyped_text_that_is_also_msgpack_gets_a_warning)
{
    assert_quiet(run("set", "k", "a"));
    cr_assert_eq(run("get", "k", "--json"), 0);
    cr_assert_str_eq(last.out, "97\n");
    assert_contains(last.err, "as text it is \"a\"");
}

Test(types, the_marks_of_the_lua_module_stand_in_for_a_type)
{
    static const struct {
        uint32_t user_flags;
        const char *value;
        const char *json;
    } cases[] = {
        {0x6c730000, "5", "\"5\"\n"}, {0x6c6e0007, "1.5", "1.5\n"}, {0x6c620000, "true", "true\n"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        larder_set_options options = {.user_flags = cases[i].user_flags};
        assert_ok(larder_set(cache, BYTES("k"), cases[i].value, strlen(cases[i].value), &options));
        assert_prints(run("get", "k", "--json"), cases[i].json);
    }
}

Test(types, every_form_of_msgpack_is_one_object_unless_it_is_cut_short)
{
    static const size_t sizes[] = {1, 2, 4, 8, 16, 40, 300, 66000};
    msgpack_sbuffer buffer = {0};
    msgpack_packer packer;
    msgpack_packer_init(&packer, &buffer, msgpack_sbuffer_write);
    msgpack_pack_array(&packer, 5 * COUNT_OF(sizes) + 2 * 64 + 2);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        msgpack_pack_str_with_body(&packer, letters(sizes[i]), sizes[i]);
        msgpack_pack_bin_with_body(&packer, letters(sizes[i]), sizes[i]);
        msgpack_pack_ext_with_body(&packer, letters(sizes[i]), sizes[i], 1);
        msgpack_pack_array(&packer, sizes[i]);
        for (size_t j = 0; j < sizes[i]; j++)
            msgpack_pack_nil(&packer);
        msgpack_pack_map(&packer, sizes[i]);
        for (size_t j = 0; j < 2 * sizes[i]; j++)
            msgpack_pack_true(&packer);
    }
    for (int bit = 0; bit < 64; bit++) {
        msgpack_pack_uint64(&packer, UINT64_C(1) << bit);
        msgpack_pack_int64(&packer, -1 - (int64_t)((UINT64_C(1) << bit) - 1));
    }
    msgpack_pack_float(&packer, 1.5F);
    msgpack_pack_double(&packer, 0.1);

    assert_quiet(run_from(file_holding(buffer.data, buffer.size), "set", "k", "--type", "msgpack"));
    assert_fails(
        run_from(file_holding(buffer.data, buffer.size - 1), "set", "k", "--type", "msgpack"), 2,
        "not one msgpack object");
    msgpack_sbuffer_destroy(&buffer);
}

Test(types, export_keeps_the_bits_of_a_nan_and_import_names_a_bad_type)
{
    store("k", BYTES("\x01\0\0\0\0\0\xf8\x7f"), LARDER_TYPE_FLOAT);
    assert_prints(shell("larder export >all; larder -n copy import <all && larder -n copy export"),
                  "imported 1 entry\n{\"namespace\": \"copy\", \"key\": \"k\", \"value_base64\": "
                  "\"AQAAAAAA+H8=\", \"expires_at_ms\": null, \"type\": \"float\"}\n");

    cr_assert_eq(shell("printf '{\"key\":\"k\",\"value\":\"x\",\"type\":\"%s\"}\\n' "
                       "number float integer text | larder import"),
                 2);
    cr_assert_str_eq(last.out, "imported 1 entry; 3 lines failed\n");
    assert_contains(last.err, "line 1: \"type\" must be one of");
    assert_contains(last.err, "line 2: the value is not a float");
    assert_contains(last.err, "line 3: ");
}

Test(types, fetch_stores_the_type_that_it_is_given_and_prints_a_float_in_decimal)
{
    assert_prints(run("fetch", "k", "--type", "float", "--", "echo", "1.50"), "1.5");
    assert_prints(run("fetch", "k", "--", "false"), "1.5");
    assert_prints(run("get", "k", "--json"), "1.5\n");
    assert_fails(run("fetch", "j", "--type", "json", "--", "echo", "{"), 1,
                 "output of echo is not JSON");
    cr_assert_eq(run("has", "j"), 1);

    /* The new output does not take the type of the value that it replaces. */
    do
        cr_assert_eq(
            run("fetch", "k", "--ttl", "1ms", "--stale-if-error", "1h", "--", "echo", "word"), 0);
    while (strcmp(last.out, "1.5") == 0 && last.err[0] == '\0');
    assert_prints(run("get", "k"), "word\n");
}
