#include "values.h"

#include <ext/json/php_json.h>
#include <ext/json/php_json_parser.h>
#include <ext/standard/basic_functions.h>
#include <ext/standard/html.h>
#include <ext/standard/php_var.h>

#include "packed.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "a float is stored as this machine has it, which must be little-endian"
#endif

#define HIGH_BITS UINT64_C(0x8080808080808080)

/* ---- Encoding ------------------------------------------------------------------------------- */

static uint64_t word_at(const unsigned char *bytes)
{
    uint64_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

/* The last words read may overlap the earlier ones. */
static bool is_ascii(const unsigned char *bytes, size_t len)
{
    uint64_t seen = 0;
    if (len < sizeof seen) {
        while (len > 0)
            seen |= bytes[--len];
        return (seen & HIGH_BITS) == 0;
    }
    size_t at = 0;
    for (; at + 32 <= len && (seen & HIGH_BITS) == 0; at += 32)
        seen = word_at(bytes + at) | word_at(bytes + at + 8) | word_at(bytes + at + 16) |
               word_at(bytes + at + 24);
    for (; at + 8 < len && (seen & HIGH_BITS) == 0; at += 8)
        seen = word_at(bytes + at);
    return ((seen | word_at(bytes + len - 8)) & HIGH_BITS) == 0;
}

bool is_utf8(const zend_string *text)
{
    const unsigned char *bytes = (const unsigned char *)ZSTR_VAL(text);
    size_t len = ZSTR_LEN(text);
    if (is_ascii(bytes, len))
        return true;
    zend_result status = SUCCESS;
    for (size_t at = 0; at < len && status == SUCCESS;) {
        if (len - at >= 8 && (word_at(bytes + at) & HIGH_BITS) == 0)
            at += 8;
        else if (bytes[at] < 0x80)
            at++;
        else
            php_next_utf8_char(bytes, len, &at, &status);
    }
    return status == SUCCESS;
}

static bool encode_as(struct encoded *encoded, larder_type type, const char *data, size_t len)
{
    encoded->type = type;
    encoded->data = data;
    encoded->len = len;
    return true;
}

/* An array can hold the reference that it was given by, so serialize() is shown that. */
static bool encode_structure(const zval *value, zval *given, struct encoded *encoded)
{
    smart_str text = {0};
    larder_type type = LARDER_TYPE_MSGPACK;
    if (!packed_write(&text, value)) {
        smart_str_free(&text);
        type = LARDER_TYPE_PHP;
        /* The lock keeps this apart from a serialize() that has called into the cache. */
        php_serialize_data_t state;
        BG(serialize_lock)++;
        PHP_VAR_SERIALIZE_INIT(state);
        php_var_serialize(&text, given, &state);
        PHP_VAR_SERIALIZE_DESTROY(state);
        BG(serialize_lock)--;
    }
    if (text.s == NULL || (type == LARDER_TYPE_PHP && EG(exception) != NULL)) {
        smart_str_free(&text);
        return false;
    }
    encoded->owned = text.s;
    return encode_as(encoded, type, ZSTR_VAL(text.s), ZSTR_LEN(text.s));
}

bool value_encode(zval *given, struct encoded *encoded)
{
    zval *value = given;
    encoded->owned = NULL;
    ZVAL_DEREF(value);
    switch (Z_TYPE_P(value)) {
    case IS_STRING:
        return encode_as(encoded, is_utf8(Z_STR_P(value)) ? LARDER_TYPE_TEXT : LARDER_TYPE_BYTES,
                         Z_STRVAL_P(value), Z_STRLEN_P(value));
    case IS_LONG: {
        char *end = encoded->digits + MAX_LENGTH_OF_LONG;
        char *digits = zend_print_long_to_buf(end, Z_LVAL_P(value));
        return encode_as(encoded, LARDER_TYPE_INTEGER, digits, (size_t)(end - digits));
    }
    case IS_DOUBLE:
        return encode_as(encoded, LARDER_TYPE_FLOAT, (char *)&Z_DVAL_P(value), sizeof(double));
    case IS_TRUE:
        return encode_as(encoded, LARDER_TYPE_BOOLEAN, ZEND_STRL("true"));
    case IS_FALSE:
        return encode_as(encoded, LARDER_TYPE_BOOLEAN, ZEND_STRL("false"));
    case IS_ARRAY:
    case IS_OBJECT:
        return encode_structure(value, given, encoded);
    case IS_RESOURCE:
        php_error_docref(NULL, E_WARNING, "Cannot store resources in apcu cache");
        return false;
    default:
        return encode_as(encoded, LARDER_TYPE_NULL, "", 0);
    }
}

/* ---- Decoding ------------------------------------------------------------------------------- */

bool parse_integer(const char *data, size_t len, zend_long *number)
{
    bool is_negative = len > 0 && data[0] == '-';
    *number = 0;
    for (size_t i = is_negative; i < len; i++) {
        int digit = data[i] - '0';
        if (digit < 0 || digit > 9 || __builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, is_negative ? -digit : digit, number))
            return false;
    }
    return len > is_negative;
}

static bool unserialize(const char *data, size_t len, HashTable *allowed_classes, zval *value)
{
    const unsigned char *at = (const unsigned char *)data;
    php_unserialize_data_t state;
    BG(serialize_lock)++;
    PHP_VAR_UNSERIALIZE_INIT(state);
    php_var_unserialize_set_allowed_classes(state, allowed_classes);
    bool is_read = php_var_unserialize(value, &at, at + len, &state);
    PHP_VAR_UNSERIALIZE_DESTROY(state);
    BG(serialize_lock)--;
    if (Z_ISREF_P(value))
        zend_unwrap_reference(value);
    return is_read && EG(exception) == NULL;
}

static bool or_discard(bool is_read, zval *value)
{
    if (!is_read) {
        zval_ptr_dtor(value);
        ZVAL_NULL(value);
    }
    return is_read;
}

bool value_unserialize_inertly(const zend_string *text, zval *value)
{
    ZVAL_NULL(value);
    HashTable *none = (HashTable *)&zend_empty_array;
    return or_discard(unserialize(ZSTR_VAL(text), ZSTR_LEN(text), none, value), value);
}

/* json_last_error() is the application's. */
static bool decode_json(const char *data, size_t len, zval *value)
{
    php_json_parser parser;
    php_json_parser_init(&parser, value, data, len, PHP_JSON_OBJECT_AS_ARRAY,
                         PHP_JSON_PARSER_DEFAULT_DEPTH);
    if (php_json_parse(&parser) == 0)
        return true;
    ZVAL_NULL(value);
    return false;
}

bool value_decode(larder_type type, const char *data, size_t len, zval *value)
{
    zend_long number;
    ZVAL_NULL(value);
    switch (type) {
    case LARDER_TYPE_NONE:
    case LARDER_TYPE_BYTES:
    case LARDER_TYPE_TEXT:
        ZVAL_STRINGL_FAST(value, data, len);
        return true;
    case LARDER_TYPE_INTEGER:
        if (parse_integer(data, len, &number))
            ZVAL_LONG(value, number);
        else
            ZVAL_DOUBLE(value, zend_strtod(data, NULL));
        return true;
    case LARDER_TYPE_FLOAT:
        if (len != sizeof(double))
            return false;
        ZVAL_DOUBLE(value, 0);
        memcpy(&Z_DVAL_P(value), data, len);
        return true;
    case LARDER_TYPE_BOOLEAN:
        ZVAL_BOOL(value, data[0] == 't');
        return true;
    case LARDER_TYPE_NULL:
        return true;
    case LARDER_TYPE_MSGPACK:
        return or_discard(packed_read(data, len, value), value);
    case LARDER_TYPE_JSON:
        return decode_json(data, len, value);
    case LARDER_TYPE_PHP:
        return or_discard(unserialize(data, len, NULL, value), value);
    default:
        return false;
    }
}
