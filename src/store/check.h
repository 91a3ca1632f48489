/* Verifying a store, a little at a time. */
#ifndef STORE_CHECK_H
#define STORE_CHECK_H

#include "store/store.h"

/* All zero at first. */
struct audit {
    bool begun;
    bool finished;
    uint64_t position;
    uint64_t end;
    uint64_t slot;
    uint64_t records; /* the store's, at the beginning */
    uint64_t slots_used;
    struct usage kinds[4];
};

/* Verifies a little more of the log and the index; at the end, if nothing changed, the accounts. */
larder_status store_audit(const struct store *store, struct audit *audit, struct error *error);

#endif
