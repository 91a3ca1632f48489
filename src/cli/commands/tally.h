/* Entries counted by the name of their tag or namespace. */
#ifndef CLI_COMMANDS_TALLY_H
#define CLI_COMMANDS_TALLY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct tally_row {
    const char *name;
    uint64_t entries;
    uint64_t bytes; /* of keys and values */
    int64_t invalidated_at_ms;
};

/* Zero is an empty tally. */
struct tally {
    struct tally_row **rows;
    size_t count;
    size_t capacity;
    void *tree;
};

/* Finds the row, or adds it with zeros. NULL if memory ran out. */
struct tally_row *tally_row(struct tally *tally, const char *name);

void tally_sort_by_name(struct tally *tally);
void tally_sort_largest_first(struct tally *tally);

/* Leaves it empty. */
void tally_clear(struct tally *tally);

#endif
