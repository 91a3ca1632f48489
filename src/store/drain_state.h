/* Where the passes over the write buffer have got to, for store/drain.h and store/fence.h. */
#ifndef STORE_DRAIN_STATE_H
#define STORE_DRAIN_STATE_H

#include "store/entry.h"

struct drain {
    /* Told of each write that overtakes the loads of its key. May be NULL. */
    void (*overtake)(void *arg, const struct name *name);
    void *arg;

    uint64_t generation;
    uint64_t *heads;  /* for each ring, when the pass began */
    uint64_t *fenced; /* for each ring, 1 + the slot that a fence left frozen; or 0 */
    bool has_fenced;

    struct queued_slot {
        uint64_t place; /* of its record, so that each worker's writes keep their order */
        uint64_t slot;
    } * queue;
    uint64_t queued;
    uint64_t next;
    uint64_t ring_count; /* when the pass began */

    uint64_t begun; /* passes */
    uint64_t ended;
    uint64_t wanted;
    uint64_t target;  /* header.last_kill when the pass began */
    uint64_t drained; /* no record in the buffer is dead by a stamp up to this */
    int64_t due_us;   /* when the next pass begins, unless one is wanted sooner */
};

#endif
