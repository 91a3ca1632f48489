/*
 * A fast path for small JSON values. JSON.parse() spends most of its time looking keys up, which is
 * the same work for every value of one *shape*: the text with its strings, numbers and booleans
 * taken out. Here those leaves are found, and lib/shapes.ts has a function for each common shape
 * that puts them into an object literal.
 *
 * Only tokens are checked here. The grammar is the same for every value of a shape, and
 * JSON.parse() checks it before the function is made. Text with spaces, escapes, long numbers or
 * anything but ASCII has no shape.
 */
#ifndef ADDON_SHAPES_H
#define ADDON_SHAPES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SHAPE_COUNT 256
#define LONGEST_SHAPED_TEXT 1024
#define MOST_LEAF_NUMBERS 128 /* a string takes two: where it begins and ends */

struct shape {
    char *text;
    size_t len;
    uint32_t credit; /* rises with each use, and falls when another shape wants the place */
    bool is_known;   /* to JavaScript */
};

struct shapes {
    struct shape table[SHAPE_COUNT];
};

/*
 * Fills in `leaves`, and gives 1 + the index of the text's shape, or 0 if that is not a common one.
 * The number is negated until the shape is marked as known.
 */
int shapes_match(struct shapes *shapes, const char *json, size_t len, double *leaves);

void shapes_free(struct shapes *shapes);

#endif
