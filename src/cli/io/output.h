/* Standard output. The first failed write is remembered, and output_finish() accounts for it. */
#ifndef CLI_IO_OUTPUT_H
#define CLI_IO_OUTPUT_H

#include <stdbool.h>
#include <stddef.h>

#include "io/escape.h"
#include "io/report.h"

bool output_is_terminal(void);

void output_bytes(const void *data, size_t len);
void output_escaped(const void *data, size_t len, enum escape_style style);
void output_format(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* False if any write has failed. */
bool output_flush(void);

/* Lets a long listing stop once nobody receives it. */
bool output_has_failed(void);

/* Closes standard output, and returns `outcome` unless a write failed. */
enum outcome output_finish(enum outcome outcome);

#endif
