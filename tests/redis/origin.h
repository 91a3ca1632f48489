/* A loader that every process counts and steers, and fetches put as text. */
#ifndef TESTS_REDIS_ORIGIN_H
#define TESTS_REDIS_ORIGIN_H

#include <stdatomic.h>

#include <larder/fetch.h>

#include "support/fixture.h"

#define TTL_MS 600000

extern struct origin {
    atomic_uint loads;
    atomic_uint held;    /* the number of a load that waits until this changes; 0 for none */
    atomic_uint failing; /* the number of one that fails */
} * origin;

void origin_open(void);
void origin_close(void);

/* Answers "v1", "v2" and so on, with the tags "all" and "of KEY". */
void origin_load(larder_load *load, void *arg);

/* The latest result. Its value lasts until the next. */
extern larder_result last;

/* "VALUE from LAYER", where the layer is an index or "loader"; or else the status's phrase. */
const char *described(const larder_result *result);
const char *fetched(larder_fetcher *fetcher, const char *key, const larder_fetch_options *options);
bool fetches(larder_fetcher *fetcher, const char *key, const char *expected);

/* Starts a worker that requires that. */
pid_t fetch_in_worker(larder_fetcher *fetcher, const char *key, const char *expected);

/* The same, and returns once the worker is in the loader, where it stays until origin->held is 0.
 */
pid_t hold_a_load(larder_fetcher *fetcher, const char *key, const char *expected);

larder_status invalidate(larder_fetcher *fetcher, const char *tag);

#define OPTIONS(...) (&(larder_fetch_options){__VA_ARGS__})

#define assert_text(actual, expected)                                               \
    do {                                                                            \
        const char *actual_ = (actual);                                             \
        if (strcmp(actual_, expected) != 0)                                         \
            cr_assert_fail("%s is \"%s\", not \"%s\"", #actual, actual_, expected); \
    } while (0)

#define assert_fetches(fetcher, key, expected) assert_text(fetched(fetcher, key, NULL), expected)

#define await_absent(cache, key) eventually(larder_has(cache, TEXT(key)) == LARDER_MISS)

#endif
