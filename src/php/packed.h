/*
 * Plain arrays as msgpack. A list is an array, and any other is a map in the same order.
 *
 * Reading builds PHP's values in one pass. msgpack-c would first build a tree of its own.
 */
#ifndef PHP_LARDER_PACKED_H
#define PHP_LARDER_PACKED_H

#include "module.h"

#include <zend_smart_str.h>

/* False if it holds an object, a resource or a reference, or is very deep. */
bool packed_write(smart_str *out, const zval *value);

/* Whatever the result, the caller frees *value. */
bool packed_read(const char *data, size_t len, zval *value);

void packed_end_request(void);

#endif
