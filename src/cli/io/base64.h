/* Base64 with the standard alphabet of RFC 4648. */
#ifndef CLI_IO_BASE64_H
#define CLI_IO_BASE64_H

#include <stdbool.h>
#include <stddef.h>

/* Writes four letters for every three bytes or part of three, and returns how many. */
size_t base64_encode(char *text, const void *data, size_t len);

/* `data` has room for `len` bytes. Padding is optional, and line breaks are skipped. */
bool base64_decode(void *data, size_t *data_len, const char *text, size_t len);

#endif
