#include "values.h"

#include <endian.h>

#define MOST_SAFE_INTEGER ((INT64_C(1) << 53) - 1)
#define ALWAYS_SAFE_DIGITS 15

napi_value make_integer(napi_env env, int64_t integer)
{
    if (integer >= -MOST_SAFE_INTEGER && integer <= MOST_SAFE_INTEGER)
        return make_number(env, (double)integer);
    napi_value value = NULL;
    napi_create_bigint_int64(env, integer, &value);
    return value;
}

static bool is_ascii(const char *text, size_t len)
{
    uint64_t bits = 0;
    size_t i = 0;
    for (uint64_t word; i + sizeof word <= len; i += sizeof word) {
        memcpy(&word, text + i, sizeof word);
        bits |= word;
    }
    for (; i < len; i++)
        bits |= (unsigned char)text[i];
    return !(bits & UINT64_C(0x8080808080808080));
}

/* V8 copies Latin-1 as it is, and decodes UTF-8 in two passes. */
static napi_value make_text(napi_env env, const char *text, size_t len)
{
    napi_value value = NULL;
    if (is_ascii(text, len))
        napi_create_string_latin1(env, text, len, &value);
    else
        napi_create_string_utf8(env, text, len, &value);
    return value;
}

static napi_value make_json(napi_env env, struct addon *addon, const char *text, size_t len)
{
    union result *results = addon->results;
    results[SLOT_SHAPE].number =
        shapes_match(&addon->shapes, text, len, &results[SLOT_LEAVES].number);
    return make_text(env, text, len);
}

static int64_t parse_integer(const char *text, size_t len)
{
    bool is_negative = len > 0 && text[0] == '-';
    int64_t integer = 0;
    for (size_t i = is_negative; i < len; i++)
        integer = integer * 10 + (text[i] - '0');
    return is_negative ? -integer : integer;
}

static double parse_float(const char *data)
{
    uint64_t bits;
    double number;
    memcpy(&bits, data, sizeof bits);
    bits = le64toh(bits);
    memcpy(&number, &bits, sizeof number);
    return number;
}

napi_value make_value(napi_env env, struct addon *addon, larder_type type, const char *data,
                      size_t len)
{
    napi_value value = NULL;
    addon->results[SLOT_TYPE].number = type;
    if (type == LARDER_TYPE_INTEGER && len <= ALWAYS_SAFE_DIGITS)
        value = make_integer(env, parse_integer(data, len));
    else if (type == LARDER_TYPE_JSON)
        value = make_json(env, addon, len > 0 ? data : "", len);
    else if (type == LARDER_TYPE_TEXT || type == LARDER_TYPE_INTEGER)
        value = make_text(env, len > 0 ? data : "", len);
    else if (type == LARDER_TYPE_FLOAT && len == sizeof(double))
        napi_create_double(env, parse_float(data), &value);
    else if (type == LARDER_TYPE_BOOLEAN)
        napi_get_boolean(env, len == strlen("true"), &value);
    else if (type == LARDER_TYPE_NULL)
        napi_get_null(env, &value);
    else
        napi_create_buffer_copy(env, len, len > 0 ? data : "", NULL, &value);
    return value;
}
