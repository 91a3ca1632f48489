/* msgpack-c allocates for an array's stated count before it has seen the elements. */
#ifndef CLI_IO_MSGPACK_CHECK_H
#define CLI_IO_MSGPACK_CHECK_H

#include <stdbool.h>
#include <stddef.h>

/* Whether the bytes are exactly one object, with every element that it claims. */
bool is_one_msgpack_object(const void *data, size_t len);

#endif
