#include "commands/tally.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

static int compare_names(const void *a, const void *b)
{
    return strcmp(((const struct tally_row *)a)->name, ((const struct tally_row *)b)->name);
}

static bool make_room(struct tally *tally)
{
    if (tally->count < tally->capacity)
        return true;
    size_t capacity = 2 * tally->capacity + 16;
    struct tally_row **rows = reallocarray(tally->rows, capacity, sizeof(struct tally_row *));
    if (rows == NULL)
        return false;
    tally->rows = rows;
    tally->capacity = capacity;
    return true;
}

struct tally_row *tally_row(struct tally *tally, const char *name)
{
    struct tally_row **found = tfind(&(struct tally_row){name}, &tally->tree, compare_names);
    if (found != NULL)
        return *found;

    size_t size = strlen(name) + 1;
    struct tally_row *row = make_room(tally) ? malloc(sizeof *row + size) : NULL;
    if (row == NULL)
        return NULL;
    *row = (struct tally_row){memcpy(row + 1, name, size)};
    if (tsearch(row, &tally->tree, compare_names) == NULL) {
        free(row);
        return NULL;
    }
    return tally->rows[tally->count++] = row;
}

static int by_name(const void *a, const void *b)
{
    return compare_names(*(struct tally_row *const *)a, *(struct tally_row *const *)b);
}

static int largest_first(const void *a, const void *b)
{
    uint64_t a_bytes = (*(struct tally_row *const *)a)->bytes;
    uint64_t b_bytes = (*(struct tally_row *const *)b)->bytes;
    if (a_bytes == b_bytes)
        return by_name(a, b);
    return a_bytes > b_bytes ? -1 : 1;
}

void tally_sort_by_name(struct tally *tally)
{
    if (tally->count > 0)
        qsort(tally->rows, tally->count, sizeof(struct tally_row *), by_name);
}

void tally_sort_largest_first(struct tally *tally)
{
    if (tally->count > 0)
        qsort(tally->rows, tally->count, sizeof(struct tally_row *), largest_first);
}

void tally_clear(struct tally *tally)
{
    tdestroy(tally->tree, free);
    free(tally->rows);
    *tally = (struct tally){0};
}
