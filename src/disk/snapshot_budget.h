/*
 * How much of a snapshot may go to what is not an entry.
 *
 * Stamps, idempotency records, watermarks and sessions are sized by memory, and can be many times
 * the disk. Each gets a quota of the disk, and the quotas leave room over, so a snapshot always
 * fits.
 *
 * What is beyond a quota goes as it would from memory. The oldest stamps are left out, once the
 * disk has been swept for them, and their times raise the snapshot's watermarks. Memory needs no
 * sweep, since each entry is judged as it is saved. Watermarks are folded into fewer cells. The
 * oldest idempotency records are forgotten, and so are sessions, the idle ones first.
 */
#ifndef DISK_SNAPSHOT_BUDGET_H
#define DISK_SNAPSHOT_BUDGET_H

#include "store/store.h"

struct quota {
    uint64_t bytes;  /* that are left */
    uint64_t oldest; /* the least version that is kept */
};

struct snapshot_budget {
    struct quota stamps;
    struct quota idempotency_keys;
    uint64_t cell_count; /* of watermarks; a power of two */
    uint64_t session_count;
    bool leaves_stamps_out;
};

/* The most that the store's records, watermarks and sessions can take in a snapshot. */
uint64_t budget_most_needed(const struct store *store);

/* `room` is for the whole snapshot. */
struct snapshot_budget budget_of(const struct store *store, uint64_t room);

/* Whether a stamp or idempotency record is kept, in which case it is charged to its quota. */
bool budget_admit(struct snapshot_budget *budget, const struct entry *entry);

#endif
