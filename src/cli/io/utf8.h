/* UTF-8, whatever the locale. */
#ifndef CLI_IO_UTF8_H
#define CLI_IO_UTF8_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The length of the character at `data`, or 0 if it is malformed. `available` is at least 1. */
size_t utf8_decode(const void *data, size_t available, uint32_t *code);

bool utf8_is_valid(const void *data, size_t len);

/* False for controls, and for the invisible characters that reorder or hide text. */
bool utf8_is_printable(uint32_t code);

#endif
