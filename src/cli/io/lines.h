/*
 * A text file as people save it, read as lines of UTF-8 in bounded memory. It may be UTF-8, UTF-16
 * or UTF-32, with or without a byte-order mark. Lines end in LF, CRLF or CR, or with the file.
 * Malformed text stays malformed, for the caller to refuse along with its line.
 */
#ifndef CLI_IO_LINES_H
#define CLI_IO_LINES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "io/report.h"

struct lines;

struct line {
    char *text; /* followed by a NUL; the caller may change it until the next call */
    size_t len;
    uint64_t number; /* from 1 */
    bool too_long;   /* `text` is only its start, and the rest is unread: see lines_skip() */
};

/* A NULL `path`, or "-", is standard input. Failures are reported. */
enum outcome lines_open(const char *path, size_t max_len, struct lines **lines);

/* False at the end, and after a failure. */
bool lines_next(struct lines *lines, struct line *line);

/*
 * Passes over the rest of a line that is too long. A stream may have no end, so there this gives up
 * and returns false once the line is twice the limit.
 */
bool lines_skip(struct lines *lines);

/* Whether lines_next() would have to read, which on a pipe may mean waiting. */
bool lines_are_drained(const struct lines *lines);

/* From the file, which is a little ahead of the lines that were returned. */
uint64_t lines_bytes_read(const struct lines *lines);

/* How much has been read, from 0 to 100, or -1 if the size is not known. */
int lines_percent(const struct lines *lines);

/* The path, or "standard input". */
const char *lines_name(const struct lines *lines);

/* Frees `lines`, and returns the outcome of reading them. */
enum outcome lines_close(struct lines *lines);

/* The length of the white space, ASCII or not, at the start of a C string. */
size_t lines_blank_length(const char *text);

/* Drops white space from both ends. */
void lines_trim(struct line *line);

#endif
