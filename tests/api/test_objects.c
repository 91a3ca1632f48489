/* Values that are msgpack objects. */
#include <stdio.h>
#include <stdlib.h>

#include <larder/object.h>

#include "api/common.h"

#define BYTES(literal)                 \
    {                                  \
        (literal), sizeof(literal) - 1 \
    }

SERVED_SUITE(objects);

static larder_status read_back(struct bytes value)
{
    msgpack_unpacked result;
    assert_ok(larder_set(cache, TEXT("k"), value.data, value.len, NULL));
    larder_status status = larder_get_object(cache, TEXT("k"), &result);
    msgpack_unpacked_destroy(&result);
    return status;
}

/* A nil inside that many arrays. */
static msgpack_object *nested(size_t depth)
{
    msgpack_object *levels = scratch((depth + 1) * sizeof *levels);
    for (size_t i = 0; i < depth; i++)
        levels[i] = (msgpack_object){MSGPACK_OBJECT_ARRAY, .via.array = {1, &levels[i + 1]}};
    return levels;
}

static struct bytes nested_encoding(size_t depth)
{
    char *bytes = repeated('\x91', depth + 1);
    bytes[depth] = '\xc0';
    return (struct bytes){bytes, depth + 1};
}

Test(objects, every_type_comes_back_equal)
{
    msgpack_object_kv pairs[] = {
        {{MSGPACK_OBJECT_STR, .via.str = {4, "name"}},
         {MSGPACK_OBJECT_STR, .via.str = {3, "a\0b"}}},
        {{MSGPACK_OBJECT_POSITIVE_INTEGER, .via.u64 = 1}, *nested(3)},
    };
    msgpack_object elements[] = {
        {MSGPACK_OBJECT_NIL},
        {MSGPACK_OBJECT_BOOLEAN, .via.boolean = true},
        {MSGPACK_OBJECT_POSITIVE_INTEGER, .via.u64 = UINT64_MAX},
        {MSGPACK_OBJECT_NEGATIVE_INTEGER, .via.i64 = INT64_MIN},
        {MSGPACK_OBJECT_FLOAT32, .via.f64 = 0.5},
        {MSGPACK_OBJECT_FLOAT64, .via.f64 = 0.1},
        {MSGPACK_OBJECT_STR, .via.str = {70000, repeated('s', 70000)}},
        {MSGPACK_OBJECT_BIN, .via.bin = {2, "\xff\xc1"}},
        {MSGPACK_OBJECT_EXT, .via.ext = {7, 3, "ext"}},
        {MSGPACK_OBJECT_ARRAY},
        {MSGPACK_OBJECT_MAP},
        {MSGPACK_OBJECT_MAP, .via.map = {COUNT_OF(pairs), pairs}},
    };
    const msgpack_object all = {MSGPACK_OBJECT_ARRAY, .via.array = {COUNT_OF(elements), elements}};
    for (size_t i = 0; i <= COUNT_OF(elements); i++) {
        const msgpack_object *object = i < COUNT_OF(elements) ? &elements[i] : &all;
        msgpack_unpacked result;
        assert_ok(larder_set_object(cache, TEXT("k"), object, NULL));
        assert_ok(larder_get_object(cache, TEXT("k"), &result));
        check(msgpack_object_equal(result.data, *object), "element %zu", i);
        msgpack_unpacked_destroy(&result);
    }
}

Test(objects, the_value_is_the_plain_encoding_stored_with_the_options)
{
    const larder_set_options options = {.ttl_ms = HOUR, TAGS("t")};
    assert_ok(larder_set_object(cache, TEXT("k"), nested(2), &options));
    assert_value(cache, "k", "\x91\x91\xc0");
    assert_number(ttl_of(cache, "k"), HOUR);
    assert_number(info_of(cache, "k").tag_count, 1);
}

Test(objects, a_result_outlives_its_entry_and_its_handle)
{
    msgpack_unpacked result;
    larder *handle = cache_open(NULL);
    put(handle, "k", "\xa5hello");
    assert_ok(larder_get_object(handle, TEXT("k"), &result));
    put(handle, "k", "\xa5other");
    larder_close(handle);
    assert_number(result.data.via.str.size, 5);
    cr_assert_arr_eq(result.data.via.str.ptr, "hello", 5);
    msgpack_unpacked_destroy(&result);
}

Test(objects, the_result_is_initialised_whatever_the_status)
{
    const struct {
        larder *handle;
        const char *key;
        larder_status status;
    } cases[] = {
        {cache, "absent", LARDER_MISS},
        {cache, "text", LARDER_WRONG_TYPE},
        {cache, "", LARDER_INVALID},
        {NULL, "text", LARDER_INVALID},
    };
    put(cache, "text", "hello");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        msgpack_unpacked result;
        memset(&result, 0xff, sizeof result);
        assert_status(larder_get_object(cases[i].handle, TEXT(cases[i].key), &result),
                      cases[i].status);
        cr_assert_null(result.zone);
        msgpack_unpacked_destroy(&result);
    }
}

Test(objects, every_encoding_is_read_whole_and_refused_when_cut_short_or_followed)
{
    const struct bytes encodings[] = {
        BYTES("\x7f"),
        BYTES("\xe0"),
        BYTES("\x81\x01\x02"),
        BYTES("\x92\xc2\xc3"),
        BYTES("\xa2xy"),
        BYTES("\xc4\x01x"),
        BYTES("\xc5\0\x01x"),
        BYTES("\xc6\0\0\0\x01x"),
        BYTES("\xc7\x01tx"),
        BYTES("\xc8\0\x01tx"),
        BYTES("\xc9\0\0\0\x01tx"),
        BYTES("\xcaxxxx"),
        BYTES("\xcbxxxxxxxx"),
        BYTES("\xccx"),
        BYTES("\xcdxx"),
        BYTES("\xcexxxx"),
        BYTES("\xcfxxxxxxxx"),
        BYTES("\xd0x"),
        BYTES("\xd1xx"),
        BYTES("\xd2xxxx"),
        BYTES("\xd3xxxxxxxx"),
        BYTES("\xd4tx"),
        BYTES("\xd5txx"),
        BYTES("\xd6txxxx"),
        BYTES("\xd7txxxxxxxx"),
        BYTES("\xd8txxxxxxxxxxxxxxxx"),
        BYTES("\xd9\x01x"),
        BYTES("\xda\0\x01x"),
        BYTES("\xdb\0\0\0\x01x"),
        BYTES("\xdc\0\x01x"),
        BYTES("\xdd\0\0\0\x01x"),
        BYTES("\xde\0\x01xy"),
        BYTES("\xdf\0\0\0\x01xy"),
    };
    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        /* The literal's NUL is a second object. */
        for (size_t len = 0; len <= encodings[i].len + 1; len++) {
            larder_status status = read_back((struct bytes){encodings[i].data, len});
            check(status == (len == encodings[i].len ? LARDER_OK : LARDER_WRONG_TYPE),
                  "encoding %zu at %zu bytes", i, len);
        }
    }
    assert_refused(cache, read_back(bytes_of("\xc1")), LARDER_WRONG_TYPE, "\"k\"", "msgpack");
}

static uint64_t peak_address_space_kib(void)
{
    char line[256];
    uint64_t kib = 0;
    FILE *status = fopen("/proc/self/status", "re");
    check(status != NULL);
    while (kib == 0 && fgets(line, sizeof line, status) != NULL) {
        if (bytes_begin_with(bytes_of(line), bytes_of("VmPeak:")))
            kib = strtoull(line + strlen("VmPeak:"), NULL, 10);
    }
    fclose(status);
    check(kib > 0);
    return kib;
}

Test(objects, a_claimed_size_allocates_nothing)
{
    const struct bytes claims[] = {
        BYTES("\xdd\xff\xff\xff\xff"),       BYTES("\xdf\xff\xff\xff\xff"),
        BYTES("\xdd\x08\0\0\0\x01\x02\x03"), BYTES("\xdf\x80\0\0\0"),
        BYTES("\x92\x01\xdf\x04\0\0\0\x01"), BYTES("\xdb\xff\xff\xff\xffx"),
        BYTES("\xc6\xff\xff\xff\xffx"),      BYTES("\xc9\xff\xff\xff\xfftx"),
    };
    uint64_t before = peak_address_space_kib();
    for (size_t i = 0; i < COUNT_OF(claims); i++)
        check(read_back(claims[i]) == LARDER_WRONG_TYPE, "claim %zu", i);
    cr_assert_lt(peak_address_space_kib() - before, GIB / KIB);
}

Test(objects, an_honest_array_may_fill_the_largest_value)
{
    msgpack_unpacked result;
    char *value = repeated('\x01', MIB);
    bytes_copy(value, (struct bytes)BYTES("\xdd\x00\x0f\xff\xfb"));
    assert_ok(larder_set(cache, TEXT("k"), value, MIB, NULL));
    assert_ok(larder_get_object(cache, TEXT("k"), &result));
    assert_number(result.data.via.array.size, MIB - 5);
    msgpack_unpacked_destroy(&result);
}

Test(objects, random_bytes_are_an_object_or_the_wrong_type)
{
    uint64_t seed = 1;
    unsigned objects = 0;
    for (int i = 0; i < 1000; i++) {
        uint64_t word = random_next(&seed);
        larder_status status = read_back((struct bytes){&word, 1 + random_below(&seed, 8)});
        check(status == LARDER_OK || status == LARDER_WRONG_TYPE);
        objects += status == LARDER_OK;
    }
    cr_assert(objects > 0 && objects < 1000);
}

Test(objects, a_stored_value_may_nest_to_the_limit_and_no_deeper)
{
    assert_ok(read_back(nested_encoding(LARDER_MAX_DEPTH)));
    assert_refused(cache, read_back(nested_encoding(LARDER_MAX_DEPTH + 1)), LARDER_WRONG_TYPE,
                   "31");
    assert_status(read_back(nested_encoding(MIB - 1)), LARDER_WRONG_TYPE);
}

Test(objects, an_object_may_nest_to_the_limit_and_no_deeper)
{
    assert_ok(larder_set_object(cache, TEXT("k"), nested(LARDER_MAX_DEPTH), NULL));
    assert_refused(cache, larder_set_object(cache, TEXT("k"), nested(LARDER_MAX_DEPTH + 1), NULL),
                   LARDER_TOO_LARGE, "31");
    assert_number(info_of(cache, "k").value_len, LARDER_MAX_DEPTH + 1);
}

Test(objects, an_object_deeper_than_the_stack_is_refused)
{
    msgpack_object *object = nested(500000);
    pid_t child = child_fork();
    if (child == 0) {
        require(larder_set_object(cache, TEXT("k"), object, NULL) == LARDER_TOO_LARGE);
        child_exit();
    }
    child_join(child);
}

Test(objects, one_that_is_too_large_or_of_no_known_type_is_refused)
{
    const msgpack_object large = {MSGPACK_OBJECT_BIN, .via.bin = {MIB, repeated('b', MIB)}};
    msgpack_object *unknown = nested(2);
    unknown[2].type = (msgpack_object_type)15;
    assert_refused(cache, larder_set_object(cache, TEXT("k"), &large, NULL), LARDER_TOO_LARGE,
                   "1048581", "1048576");
    assert_refused(cache, larder_set_object(cache, TEXT("k"), unknown, NULL), LARDER_INVALID,
                   "type");
    assert_absent(cache, "k");
}
