#include "commands/totals.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

static int compare_names(const void *a, const void *b)
{
    return strcmp(((const struct totals_row *)a)->name, ((const struct totals_row *)b)->name);
}

static bool make_room(struct totals *totals)
{
    if (totals->count < totals->capacity)
        return true;
    size_t capacity = 2 * totals->capacity + 16;
    struct totals_row **rows = reallocarray(totals->rows, capacity, sizeof(struct totals_row *));
    if (rows == NULL)
        return false;
    totals->rows = rows;
    totals->capacity = capacity;
    return true;
}

struct totals_row *totals_row(struct totals *totals, const char *name)
{
    struct totals_row **found = tfind(&(struct totals_row){name}, &totals->tree, compare_names);
    if (found != NULL)
        return *found;

    size_t size = strlen(name) + 1;
    struct totals_row *row = make_room(totals) ? malloc(sizeof *row + size) : NULL;
    if (row == NULL)
        return NULL;
    *row = (struct totals_row){memcpy(row + 1, name, size)};
    if (tsearch(row, &totals->tree, compare_names) == NULL) {
        free(row);
        return NULL;
    }
    return totals->rows[totals->count++] = row;
}

static int by_name(const void *a, const void *b)
{
    return compare_names(*(struct totals_row *const *)a, *(struct totals_row *const *)b);
}

static int largest_first(const void *a, const void *b)
{
    uint64_t a_bytes = (*(struct totals_row *const *)a)->bytes;
    uint64_t b_bytes = (*(struct totals_row *const *)b)->bytes;
    if (a_bytes == b_bytes)
        return by_name(a, b);
    return a_bytes > b_bytes ? -1 : 1;
}

void totals_sort_by_name(struct totals *totals)
{
    if (totals->count > 0)
        qsort(totals->rows, totals->count, sizeof(struct totals_row *), by_name);
}

void totals_sort_largest_first(struct totals *totals)
{
    if (totals->count > 0)
        qsort(totals->rows, totals->count, sizeof(struct totals_row *), largest_first);
}

void totals_clear(struct totals *totals)
{
    tdestroy(totals->tree, free);
    free(totals->rows);
    *totals = (struct totals){0};
}
