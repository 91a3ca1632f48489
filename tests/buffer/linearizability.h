/*
 * Whether a concurrent history has an order that a sequential cache could have produced, and in
 * which each call comes after those that had returned before it began.
 *
 * This is Wing and Gong's search, with Lowe's memo of the configurations that have been tried. The
 * model is of all the keys together, since an invalidation is one step across them.
 */
#ifndef TESTS_BUFFER_LINEARIZABILITY_H
#define TESTS_BUFFER_LINEARIZABILITY_H

#include <stdbool.h>
#include <stdint.h>

#include <larder/larder.h>

#define HISTORY_WORKERS 4
#define HISTORY_KEYS 4
#define HISTORY_TAGS 2
#define MOST_CALLS 1500 /* of one worker */

enum action {
    DO_GET,
    DO_SET,
    DO_ADD,
    DO_REPLACE,
    DO_CAS,
    DO_TOUCH,
    DO_DELETE,
    DO_INCR,
    DO_INVALIDATE,
    DO_FLUSH,
    DO_BEGIN_LOAD, /* a worker has one at a time */
    DO_END_LOAD,
    ACTIONS
};

/* Every value is a number that is stored only once, so it stands for its version too. */
struct call {
    enum action action;
    unsigned key;
    unsigned keys; /* a bit for each that a flush covers */
    unsigned tags; /* a bit for each */
    int64_t value; /* or an increment */
    int64_t expected;
    int64_t ttl_ms; /* 0: none */

    larder_status status;
    int64_t result;

    /* By a counter that all workers share. */
    uint64_t began;
    uint64_t returned;
    /* The cache's clock then. A call may go by any reading between the two. */
    int64_t began_ms;
    int64_t returned_ms;
};

struct history {
    unsigned counts[HISTORY_WORKERS];
    struct call calls[HISTORY_WORKERS][MOST_CALLS];
};

/* NULL if it is linearizable, from an empty cache. Otherwise the calls where the search stuck. */
const char *history_fault(const struct history *history);

#endif
