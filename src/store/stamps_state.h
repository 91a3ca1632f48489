/* What the primary remembers of the stamps that store/stamps.h has written. */
#ifndef STORE_STAMPS_STATE_H
#define STORE_STAMPS_STATE_H

#include "store/disk_stamps.h"
#include "store/queue.h"

struct stamps {
    struct queue queue; /* one item for each stamp */
    uint64_t written;   /* bytes, ever */
    uint64_t swept;     /* of which a finished sweep has covered this many */
    bool outran_tier;   /* a watermark has been raised */
    uint64_t dropped;   /* the greatest `killed` of any that was dropped */
    uint64_t debt;      /* bytes of log to sweep before writing more */
    struct disk_stamps on_disk;
};

#endif
