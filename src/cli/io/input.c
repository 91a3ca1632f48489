#include "io/input.h"

#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    CHUNK = 64 * 1024,
    /* How much of an oversized stream is read just to tell its size. It may have no end. */
    MAX_SURPLUS = 256 * 1024 * 1024
};

static enum outcome check_stream(void)
{
    if (!ferror(stdin))
        return OUTCOME_DONE;
    report("cannot read standard input: %s", strerror(errno));
    return OUTCOME_FAILED;
}

/* Reads until the input ends or `input` holds `most` bytes. */
static enum outcome read_up_to(struct input *input, size_t most)
{
    while (input->len < most && !feof(stdin) && !ferror(stdin)) {
        size_t capacity = input->capacity == 0 ? CHUNK : input->capacity * 2;
        if (capacity > most)
            capacity = most;
        char *data = realloc(input->data, capacity);
        if (data == NULL) {
            report("no memory for %zu bytes of standard input", capacity);
            return OUTCOME_FAILED;
        }
        input->data = data;
        input->capacity = capacity;
        input->len += fread(data + input->len, 1, capacity - input->len, stdin);
    }
    return check_stream();
}

/* Counts the bytes not yet read. Returns false if there may be more than that. */
static bool measure_surplus(uint64_t *surplus)
{
    struct stat file;
    off_t position = ftello(stdin);
    if (position >= 0 && fstat(fileno(stdin), &file) == 0 && S_ISREG(file.st_mode) &&
        file.st_size >= position) {
        *surplus = (uint64_t)(file.st_size - position);
        return true;
    }

    char chunk[CHUNK];
    *surplus = 0;
    while (*surplus < MAX_SURPLUS && !feof(stdin) && !ferror(stdin))
        *surplus += fread(chunk, 1, sizeof chunk, stdin);
    return feof(stdin) != 0;
}

static enum outcome refuse(size_t len, uint64_t limit)
{
    uint64_t surplus;
    bool exact = measure_surplus(&surplus);
    report("the value is %s%" PRIu64 " bytes; the limit is %" PRIu64, exact ? "" : "at least ",
           len + surplus, limit);
    return OUTCOME_REFUSED;
}

enum outcome input_read_value(larder *cache, struct input *input)
{
    *input = (struct input){0};

    size_t limit = larder_max_value(cache);
    enum outcome outcome = read_up_to(input, limit + 1);
    if (outcome == OUTCOME_DONE && input->len > limit)
        return refuse(input->len, limit);
    return outcome;
}
