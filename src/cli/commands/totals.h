/* Entries counted by the name of their tag or namespace. */
#ifndef CLI_COMMANDS_TOTALS_H
#define CLI_COMMANDS_TOTALS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct totals_row {
    const char *name;
    uint64_t entries;
    uint64_t on_disk; /* of those entries */
    uint64_t bytes;   /* of keys and values */
    int64_t invalidated_at_ms;
};

/* Zero is an empty table. */
struct totals {
    struct totals_row **rows;
    size_t count;
    size_t capacity;
    void *tree;
};

/* Finds the row, or adds it with zeros. NULL if memory ran out. */
struct totals_row *totals_row(struct totals *totals, const char *name);

void totals_sort_by_name(struct totals *totals);
void totals_sort_largest_first(struct totals *totals);

/* Leaves it empty. */
void totals_clear(struct totals *totals);

#endif
