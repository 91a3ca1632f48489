/*
 * Keys that every worker loads and changes. Each has a version in shared memory, which stands for a
 * database. A change raises it and then removes the key from the cache, and once that has returned
 * no fetch that begins may give an older version.
 */
#ifndef TESTS_FAULTS_ORIGIN_H
#define TESTS_FAULTS_ORIGIN_H

#include "faults/tally.h"

enum fetch_method {
    BY_FETCH,
    BY_FETCH_THROUGH_LAYERS,
    BY_FETCH_MANY, /* the next keys too */
    BY_FLIGHT,
    FETCH_METHODS
};

enum change_method {
    BY_DELETE,
    BY_INVALIDATION,
    BY_FLUSH,
    CHANGE_METHODS
};

/* These use `cache`. Versions start from 1. */

void origin_open(void);
void origin_close(void);

void origin_change(unsigned index, enum change_method method);
void origin_fetch(unsigned worker, unsigned index, enum fetch_method method);

/* One of those two, or a read. */
void origin_step(unsigned worker, uint64_t *random);

/* Checks what the cache has for every key. */
void origin_audit(void);

/* Tells apart the worker's calls that may lead a flight or wait for one. 0 if it is in none. */
uint64_t origin_call_of(unsigned worker);

/* For a worker that has died. */
void origin_forget_call(unsigned worker);

const char *origin_key(unsigned index);

/* Valid until the next call. */
struct bytes origin_value(unsigned index, uint64_t version);

#endif
