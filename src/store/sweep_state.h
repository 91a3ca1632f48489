/* Where the sweep has got to. store/sweep.h moves it on. */
#ifndef STORE_SWEEP_STATE_H
#define STORE_SWEEP_STATE_H

#include "store/prefix_filter.h"

struct sweep {
    int64_t credit;  /* bytes that writes may still sweep to avoid an eviction */
    uint64_t passes; /* finished */
    /* The pass under way. */
    bool active;
    uint64_t position;
    uint64_t end;
    uint64_t target;  /* header.last_kill when it began */
    uint64_t stamped; /* stamps.written when it began */
    struct prefix_filter flushed;
};

#endif
