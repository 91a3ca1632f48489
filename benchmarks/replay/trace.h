/* A recorded sequence of requests, read from a text file of one key a line. */
#ifndef BENCH_TRACE_H
#define BENCH_TRACE_H

#include <stddef.h>
#include <stdint.h>

struct trace_key {
    const char *bytes;
    size_t len;
};

struct trace {
    uint32_t *requests; /* indexes into `keys` */
    size_t request_count;
    struct trace_key *keys; /* each distinct key once */
    uint32_t key_count;
    char *text; /* what the keys point into */
};

/*
 * The file may be gzipped. Lines end in LF, CRLF or CR. Blank lines, blanks around a key and UTF-8
 * byte-order marks are skipped. Anything that is not such a file ends the process with status 2.
 */
void trace_read(struct trace *trace, const char *path);
void trace_free(struct trace *trace);

#endif
