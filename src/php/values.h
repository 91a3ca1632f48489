/*
 * PHP's values as typed entries, and back.
 *
 * Scalars take the types that every language shares. An array of nothing but scalars and such
 * arrays is msgpack, which is faster to read than PHP's own format. The rest is serialize()'s.
 */
#ifndef PHP_LARDER_VALUES_H
#define PHP_LARDER_VALUES_H

#include "module.h"

/* `data` may point into the struct itself, or into the value that was encoded. */
struct encoded {
    const char *data;
    size_t len;
    larder_type type;
    zend_string *owned;
    char digits[MAX_LENGTH_OF_LONG + 1];
};

/* False after a warning or an exception. It can run PHP code, such as __sleep(). */
bool value_encode(zval *given, struct encoded *encoded);

static inline void encoded_free(struct encoded *encoded)
{
    if (encoded->owned != NULL)
        zend_string_release(encoded->owned);
}

static inline bool type_is_string(larder_type type)
{
    return type <= LARDER_TYPE_TEXT;
}

/*
 * False, with *value null, if PHP cannot read it or an exception is thrown. A NUL follows `data`.
 * It can run PHP code, such as __wakeup() and autoloaders.
 */
bool value_decode(larder_type type, const char *data, size_t len, zval *value);

/* Runs no PHP code: every object stays incomplete, and serializes as it was. */
bool value_unserialize_inertly(const zend_string *text, zval *value);

/* Whether it is a decimal integer that PHP's can hold. */
bool parse_integer(const char *data, size_t len, zend_long *number);

bool is_utf8(const zend_string *text);

#endif
