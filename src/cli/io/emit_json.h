/*
 * JSON on standard output, written as it is made, one document a line. Whatever a terminal would
 * act on is escaped, so the text is the same wherever it goes.
 *
 * `name` is that of an object's member. It is NULL in an array, and after emit_name().
 */
#ifndef CLI_IO_EMIT_JSON_H
#define CLI_IO_EMIT_JSON_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* `bracket` is one of "{}[]". */
void emit_open(const char *name, char bracket);
void emit_close(char bracket);

/* These two take UTF-8. A malformed byte becomes U+FFFD. */
void emit_name(const char *text, size_t len);
void emit_string(const char *name, const char *text, size_t len);

/* Any bytes, losslessly: as `name` if they are UTF-8, and otherwise as `name`_base64. */
void emit_bytes(const char *name, const void *data, size_t len);
void emit_base64(const char *name, const char *data, size_t len);
void emit_text(const char *name, const char *text);
/* An array of them, all in base64 if any is not UTF-8. */
void emit_texts(const char *name, const char *const *texts, size_t count);

void emit_null(const char *name);
void emit_bool(const char *name, bool value);
void emit_int(const char *name, int64_t value);
void emit_uint(const char *name, uint64_t value);
/* A finite number, with a point or an exponent, and enough digits to read back the same. */
void emit_real(const char *name, double value);
/* The text that emit_real() writes; or for any other number, such as "inf" or "nan". */
void format_real(char text[32], double value);
/* Text that is valid JSON already. Its numbers keep every digit. */
void emit_document(const char *text, size_t len);
/* A time or a duration, with null for LARDER_NEVER. */
void emit_ms(const char *name, int64_t ms);

#endif
