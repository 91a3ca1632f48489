/*
 * The control page: a small file in the cache directory, which outlives each primary. Workers map
 * it read-only and look at `region_id` before every read, so changing that word retires a region.
 */
#ifndef WIRE_CONTROL_H
#define WIRE_CONTROL_H

#include <stdatomic.h>

#include "base/error.h"

#define CONTROL_NAME "control"
#define CONTROL_VERSION 1

/* Numbers are little-endian. The first three fields stay where they are in every version. */
struct control {
    char magic[8];
    uint64_t version;
    uint64_t region_id;   /* of the one region that may be read; 0 for none */
    uint64_t stopped_ms;  /* on the timer clock, when the primary finished a clean stop; else 0 */
    uint64_t snapshot_id; /* of the one snapshot that may be restored; 0 for none */
    char tmpfs[248];      /* the directory that holds the region */
    uint64_t journal_len; /* the snapshot's journal must reach at least this far */
    uint64_t checksum;
};

/* A word of a mapped page, which the primary may be rewriting. */
static inline uint64_t control_word(const uint64_t *word)
{
    return __atomic_load_n(word, __ATOMIC_ACQUIRE);
}

/* On any status but LARDER_OK, *control is blank. LARDER_MISS if the file is empty. */
larder_status control_read(int fd, struct control *control, struct error *error);

larder_status control_write(int fd, struct control *control, struct error *error);

#endif
