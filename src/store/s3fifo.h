/*
 * S3-FIFO (Yang et al., SOSP 2023): which entry to evict, so that a scan displaces little.
 *
 * A new entry joins a small queue, of a tenth of the entries. If it has been read when it reaches
 * the end, it moves to the main queue; if not, it is evicted and leaves a ghost, and a key that
 * comes back while it has one goes straight to the main queue. That is a clock with a count up
 * to 3.
 *
 * Readers leave only their one mark, so a count rises by at most one a lap. The queues are the
 * primary's own, and start afresh with each primary.
 */
#ifndef STORE_S3FIFO_H
#define STORE_S3FIFO_H

#include "store/layout.h"

/* Two links, a state and a ghost. It is private memory, but comes out of the same budget. */
#define S3FIFO_BYTES_PER_SLOT 11
#define S3FIFO_MOST_SLOTS (UINT32_MAX - 2)

/* All zero when the policy is another. */
struct s3fifo {
    /* Circular lists of slots. The two links after the last slot's are their heads. */
    struct links {
        uint32_t next;
        uint32_t previous;
    } * links;
    uint8_t *states;
    uint32_t slot_count;
    uint64_t lengths[2];

    uint16_t *ghosts;
    uint64_t ghost_sets;
    unsigned tick;       /* the ghosts' clock */
    uint64_t since_tick; /* ghosts made */
};

/* False without memory; call s3fifo_free() either way. */
bool s3fifo_init(struct s3fifo *policy, uint64_t slot_count, uint64_t max_entries);
void s3fifo_free(struct s3fifo *policy);

void s3fifo_admit(struct s3fifo *policy, uint64_t slot, uint64_t hash);
void s3fifo_remove(struct s3fifo *policy, uint64_t slot);

/*
 * The slot to evict, which is never `kept_slot`. False if there is none. Each entry that it
 * looks at lowers *patience, and at 0 it takes the next, read or not.
 */
bool s3fifo_choose(struct s3fifo *policy, const struct region *region, uint64_t kept_slot,
                   uint64_t *patience, uint64_t *slot);

/* After the removal of the entry that was chosen, if it was alive. */
void s3fifo_note_eviction(struct s3fifo *policy, uint64_t slot, uint64_t hash);

#endif
