#include "packed.h"

#include <msgpack.h>

#include "values.h"

/* msgpack-c, with which C programs read these, stops at 32. */
#define MOST_DEPTH 30

/* The first bytes of msgpack's values. Each of the later ones begins a run of growing widths. */
enum {
    FIXMAP = 0x80,
    FIXARRAY = 0x90,
    FIXSTR = 0xa0,
    NIL = 0xc0,
    BOOL_FALSE = 0xc2,
    BOOL_TRUE = 0xc3,
    BIN8 = 0xc4,
    FLOAT32 = 0xca,
    FLOAT64 = 0xcb,
    UINT8 = 0xcc,
    INT8 = 0xd0,
    STR8 = 0xd9,
    ARRAY16 = 0xdc,
    MAP16 = 0xde,
    NEGATIVE_FIXINT = 0xe0
};

/* ---- Writing -------------------------------------------------------------------------------- */

static int append(void *out, const char *data, size_t len)
{
    smart_str_appendl(out, data, len);
    return 0;
}

static bool write_string(msgpack_packer *packer, const zend_string *text)
{
    if (ZSTR_LEN(text) > UINT32_MAX)
        return false;
    if (is_utf8(text))
        msgpack_pack_str(packer, ZSTR_LEN(text));
    else
        msgpack_pack_bin(packer, ZSTR_LEN(text));
    smart_str_append(packer->data, text);
    return true;
}

static bool write_value(msgpack_packer *packer, const zval *value, int depth);

static bool write_array(msgpack_packer *packer, HashTable *array, int depth)
{
    bool is_list = zend_array_is_list(array);
    if (is_list)
        msgpack_pack_array(packer, zend_hash_num_elements(array));
    else
        msgpack_pack_map(packer, zend_hash_num_elements(array));
    zend_ulong index;
    zend_string *key;
    zval *element;
    ZEND_HASH_FOREACH_KEY_VAL (array, index, key, element) {
        if (key == NULL && !is_list)
            msgpack_pack_int64(packer, (int64_t)index);
        if ((key != NULL && !write_string(packer, key)) || !write_value(packer, element, depth + 1))
            return false;
    }
    ZEND_HASH_FOREACH_END();
    return true;
}

static bool write_value(msgpack_packer *packer, const zval *value, int depth)
{
    switch (Z_TYPE_P(value)) {
    case IS_NULL:
        return msgpack_pack_nil(packer) == 0;
    case IS_FALSE:
        return msgpack_pack_false(packer) == 0;
    case IS_TRUE:
        return msgpack_pack_true(packer) == 0;
    case IS_LONG:
        return msgpack_pack_int64(packer, Z_LVAL_P(value)) == 0;
    case IS_DOUBLE:
        return msgpack_pack_double(packer, Z_DVAL_P(value)) == 0;
    case IS_STRING:
        return write_string(packer, Z_STR_P(value));
    case IS_ARRAY:
        return depth < MOST_DEPTH && write_array(packer, Z_ARRVAL_P(value), depth);
    case IS_REFERENCE:
        /* One that nothing else shares is only a value. */
        return Z_REFCOUNT_P(value) == 1 && write_value(packer, Z_REFVAL_P(value), depth);
    default:
        return false;
    }
}

bool packed_write(smart_str *out, const zval *value)
{
    return write_value(&(msgpack_packer){out, append}, value, 0);
}

/* ---- Reading -------------------------------------------------------------------------------- */

/* Other languages may nest deeper than PHP writes. */
#define MOST_DEPTH_READ 256

struct input {
    const unsigned char *at;
    const unsigned char *end;
    int depth;
};

static size_t left(const struct input *in)
{
    return (size_t)(in->end - in->at);
}

static bool read_word(struct input *in, unsigned width, uint64_t *word)
{
    if (left(in) < width)
        return false;
    for (*word = 0; width > 0; width--)
        *word = *word << 8 | *in->at++;
    return true;
}

static bool read_string(struct input *in, uint64_t len, zval *value)
{
    if (left(in) < len)
        return false;
    ZVAL_STRINGL_FAST(value, (const char *)in->at, len);
    in->at += len;
    return true;
}

static bool read_value(struct input *in, zval *value);

/* Rows and records repeat their field names, so each is allocated and hashed once in a request. */
static bool read_key(struct input *in, zval *key)
{
    size_t len = left(in) > 0 ? (size_t)*in->at - FIXSTR : 0;
    if (len < 2 || len >= NIL - FIXSTR || len >= left(in))
        return read_value(in, key);
    const unsigned char *text = in->at + 1;
    zend_string **name = &LARDER_G(names)[(len * 37 + text[0] * 7 + text[len - 1]) % KEPT_NAMES];
    if (*name == NULL || !zend_string_equals_cstr(*name, (const char *)text, len)) {
        if (*name != NULL)
            zend_string_release(*name);
        *name = zend_string_init((const char *)text, len, false);
    }
    ZVAL_NEW_STR(key, zend_string_copy(*name));
    in->at = text + len;
    return true;
}

void packed_end_request(void)
{
    for (size_t i = 0; i < KEPT_NAMES; i++) {
        if (LARDER_G(names)[i] != NULL)
            zend_string_release(LARDER_G(names)[i]);
        LARDER_G(names)[i] = NULL;
    }
}

/* `count` is checked against the bytes that are left before anything is allocated for it. */
static bool read_array(struct input *in, uint64_t count, bool is_map, zval *value)
{
    if (count > left(in) || ++in->depth > MOST_DEPTH_READ)
        return false;
    if (count == 0) {
        ZVAL_EMPTY_ARRAY(value);
    } else {
        array_init_size(value, (uint32_t)count);
        zend_hash_real_init(Z_ARRVAL_P(value), !is_map);
    }
    bool is_read = true;
    for (; count > 0 && is_read; count--) {
        zval key = {0};
        zval element;
        ZVAL_NULL(&element);
        is_read = (!is_map || read_key(in, &key)) && read_value(in, &element);
        if (!is_map) {
            zend_hash_next_index_insert_new(Z_ARRVAL_P(value), &element);
        } else if (Z_TYPE(key) == IS_STRING) {
            zend_symtable_update(Z_ARRVAL_P(value), Z_STR(key), &element);
        } else {
            is_read = is_read && Z_TYPE(key) == IS_LONG;
            zend_hash_index_update(Z_ARRVAL_P(value), is_read ? Z_LVAL(key) : 0, &element);
        }
        if (is_map)
            zval_ptr_dtor(&key);
    }
    in->depth--;
    return is_read;
}

static bool read_number(struct input *in, unsigned first, zval *value)
{
    static const unsigned widths[] = {1, 2, 4, 8};
    unsigned width = widths[first % 4];
    union {
        uint64_t word;
        double wide;
        float narrow;
    } bits;
    if (!read_word(in, width, &bits.word))
        return false;
    uint64_t sign = UINT64_C(1) << ((8 * width - 1) % 64);
    if (first >= INT8)
        ZVAL_LONG(value, (zend_long)((bits.word ^ sign) - sign));
    else if (first < UINT8)
        ZVAL_DOUBLE(value, first == FLOAT64 ? bits.wide : bits.narrow);
    else if (bits.word <= ZEND_LONG_MAX)
        ZVAL_LONG(value, (zend_long)bits.word);
    else
        ZVAL_DOUBLE(value, (double)bits.word);
    return true;
}

static bool read_value(struct input *in, zval *value)
{
    if (left(in) == 0)
        return false;
    unsigned first = *in->at++;
    uint64_t size;
    switch (first) {
    case 0 ... FIXMAP - 1:
    case NEGATIVE_FIXINT ... UINT8_MAX:
        ZVAL_LONG(value, first < FIXMAP ? (zend_long)first : (zend_long)first - 256);
        return true;
    case FIXMAP ... FIXSTR - 1:
        return read_array(in, first % 16, first < FIXARRAY, value);
    case FIXSTR ... NIL - 1:
        return read_string(in, first - FIXSTR, value);
    case NIL:
        return true;
    case BOOL_FALSE:
    case BOOL_TRUE:
        ZVAL_BOOL(value, first == BOOL_TRUE);
        return true;
    case BIN8 ... BIN8 + 2:
        return read_word(in, 1U << (first - BIN8), &size) && read_string(in, size, value);
    case STR8 ... STR8 + 2:
        return read_word(in, 1U << (first - STR8), &size) && read_string(in, size, value);
    case FLOAT32 ... INT8 + 3:
        return read_number(in, first, value);
    case ARRAY16 ... MAP16 + 1:
        return read_word(in, first % 2 == 0 ? 2 : 4, &size) &&
               read_array(in, size, first >= MAP16, value);
    default:
        return false;
    }
}

bool packed_read(const char *data, size_t len, zval *value)
{
    struct input in = {(const unsigned char *)data, (const unsigned char *)data + len, 0};
    ZVAL_NULL(value);
    return read_value(&in, value) && left(&in) == 0;
}
