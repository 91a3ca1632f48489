/*
 * The floor: a shared hash table for keys and values of any length that does nothing else. It has
 * no expiry, recency or statistics, and is only safe because no one writes to it.
 */
#ifndef BENCH_FLOOR_H
#define BENCH_FLOOR_H

#include "harness/load.h"

/* A table of the first `keys` keys. */
struct server floor_create(uint32_t keys);
void floor_remove(const struct server *server);

operation_fn floor_get;

/* Also reads the cheapest clock, as anything that lets entries expire has to. */
operation_fn floor_get_with_clock;

#endif
