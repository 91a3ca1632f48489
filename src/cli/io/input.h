/* A value from standard input, in no more memory than the cache's limit on a value. */
#ifndef CLI_IO_INPUT_H
#define CLI_IO_INPUT_H

#include <stddef.h>

#include <larder/larder.h>

#include "io/report.h"

struct input {
    char *data;
    size_t len;
    size_t capacity;
};

/* Reads to the end of the input. The caller frees input->data, whatever the outcome. */
enum outcome input_read_value(larder *cache, struct input *input);

#endif
