/* Any bytes as text that cannot drive a terminal. */
#ifndef CLI_IO_ESCAPE_H
#define CLI_IO_ESCAPE_H

#include <stdbool.h>
#include <stdio.h>

enum escape_style {
    ESCAPE_MESSAGE, /* backslashes stay single, for text that may be escaped in part already */
    ESCAPE_DATA,    /* backslashes are doubled, so the bytes can be recovered */
    ESCAPE_QUOTED   /* as ESCAPE_DATA, for use between double quotes */
};

/*
 * Writes printable UTF-8 as it is, whatever the locale, and every other byte as \n, \r, \t or \xHH.
 * Returns false, with errno set, if a write failed.
 */
bool escape_write(FILE *stream, const void *data, size_t len, enum escape_style style);

/* The length of the printable character at `data`, or 0 if there is none. */
size_t escape_printable_length(const void *data, size_t available);

#endif
