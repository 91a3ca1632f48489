#include "commands/types.h"

#include <ctype.h>
#include <endian.h>
#include <errno.h>
#include <jansson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "io/emit_json.h"
#include "io/msgpack_check.h"
#include "io/utf8.h"

struct term type_glossary(size_t index)
{
    static const struct {
        larder_type type;
        const char *help;
    } types[] = {
        {LARDER_TYPE_TEXT, "UTF-8"},
        {LARDER_TYPE_BYTES, "any bytes"},
        {LARDER_TYPE_INTEGER, "decimal digits, perhaps after a minus; incr can add to it"},
        {LARDER_TYPE_FLOAT, "a number such as 1.5, 2e10 or inf"},
        {LARDER_TYPE_BOOLEAN, "true or false"},
        {LARDER_TYPE_NULL, "an empty value, or null"},
        {LARDER_TYPE_JSON, "a JSON document, kept as it is written"},
        {LARDER_TYPE_MSGPACK, "one msgpack object"},
        {LARDER_TYPE_PICKLE, "the output of Python's pickle; not checked"},
        {LARDER_TYPE_V8, "the output of Node's v8.serialize(); not checked"},
        {LARDER_TYPE_PHP, "the output of PHP's serialize(); not checked"},
    };
    if (index >= sizeof types / sizeof types[0])
        return (struct term){0};
    return (struct term){larder_type_name(types[index].type), types[index].help};
}

bool type_find(const char *name, larder_type *type)
{
    for (*type = LARDER_TYPE_NONE; larder_type_name(*type) != NULL; ++*type) {
        if (strcasecmp(name, larder_type_name(*type)) == 0)
            return true;
    }
    return false;
}

/* So that the output of echo(1) will do. */
static struct typed_value trimmed(struct typed_value value)
{
    while (value.len > 0 && isspace((unsigned char)value.data[value.len - 1]))
        value.len--;
    for (; value.len > 0 && isspace((unsigned char)value.data[0]); value.len--)
        value.data++;
    return value;
}

/* In the one form that a counter has. */
static bool is_integer(struct typed_value value)
{
    size_t start = value.len > 0 && value.data[0] == '-';
    for (size_t i = start; i < value.len; i++) {
        if (!isdigit((unsigned char)value.data[i]))
            return false;
    }
    return value.len > start && (value.data[start] != '0' || value.len == 1);
}

static bool is_json(struct typed_value value)
{
    json_t *json = json_loadb(value.data, value.len,
                              JSON_DECODE_ANY | JSON_DECODE_INT_AS_REAL | JSON_ALLOW_NUL, NULL);
    json_decref(json);
    return json != NULL;
}

/* If the value is `word` in either case, it becomes `stored`. */
static bool take_word(struct typed_value *value, const char *word, const char *stored)
{
    struct typed_value text = trimmed(*value);
    if (text.len != strlen(word) || strncasecmp(text.data, word, text.len) != 0)
        return false;
    *value = (struct typed_value){value->type, stored, strlen(stored)};
    return true;
}

static const char *parse_float(struct typed_value *value, struct float_buffer *buffer)
{
    char text[512];
    char *end;
    *value = trimmed(*value);
    snprintf(text, sizeof text, "%.*s", (int)value->len, value->data);
    errno = 0;
    double number = strtod(text, &end);
    if (end == text || (size_t)(end - text) != value->len)
        return "not a float, such as 1.5, 2e10 or inf";
    if (errno == ERANGE && (isinf(number) || number == 0))
        return "beyond the range of a float";

    uint64_t bits;
    memcpy(&bits, &number, sizeof bits);
    bits = htole64(bits);
    value->data = memcpy(buffer->bytes, &bits, sizeof bits);
    value->len = sizeof bits;
    return NULL;
}

const char *type_parse(struct typed_value *value, struct float_buffer *buffer)
{
    switch (value->type) {
    case LARDER_TYPE_TEXT:
        return utf8_is_valid(value->data, value->len) ? NULL : "not UTF-8, as text must be";
    case LARDER_TYPE_INTEGER:
        *value = trimmed(*value);
        return is_integer(*value)
                   ? NULL
                   : "not an integer: digits with no leading zero, perhaps after a minus";
    case LARDER_TYPE_FLOAT:
        return parse_float(value, buffer);
    case LARDER_TYPE_BOOLEAN:
        return take_word(value, "true", "true") || take_word(value, "false", "false")
                   ? NULL
                   : "neither true nor false";
    case LARDER_TYPE_NULL:
        return take_word(value, "", "") || take_word(value, "null", "") ? NULL
                                                                        : "neither empty nor null";
    case LARDER_TYPE_JSON:
        return is_json(*value) ? NULL : "not JSON";
    case LARDER_TYPE_MSGPACK:
        return is_one_msgpack_object(value->data, value->len) ? NULL : "not one msgpack object";
    default:
        return NULL;
    }
}

double type_float(struct typed_value value)
{
    uint64_t bits;
    double number;
    if (value.type != LARDER_TYPE_FLOAT || value.len != sizeof bits)
        return NAN;
    memcpy(&bits, value.data, sizeof bits);
    bits = le64toh(bits);
    memcpy(&number, &bits, sizeof number);
    return number;
}

struct typed_value type_format(struct typed_value value, struct float_buffer *buffer)
{
    if (value.type != LARDER_TYPE_FLOAT)
        return value;
    format_real(buffer->bytes, type_float(value));
    return (struct typed_value){value.type, buffer->bytes, strlen(buffer->bytes)};
}

larder_type type_infer(struct typed_value value, uint32_t user_flags)
{
    /* In the upper half of the flags, "l" and then "s", "n" or "b". */
    enum {
        LUA_STRING = 0x6c73,
        LUA_NUMBER = 0x6c6e,
        LUA_BOOLEAN = 0x6c62
    };
    uint32_t mark = user_flags >> 16;
    if (value.type != LARDER_TYPE_NONE)
        return value.type;
    if (mark == LUA_STRING)
        return LARDER_TYPE_TEXT;
    if (is_integer(value))
        return LARDER_TYPE_INTEGER;
    return mark == LUA_NUMBER || mark == LUA_BOOLEAN ? LARDER_TYPE_JSON : LARDER_TYPE_NONE;
}
