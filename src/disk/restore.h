/* Filling a new store and disk tier from the snapshot, and its journal if it has one. */
#ifndef DISK_RESTORE_H
#define DISK_RESTORE_H

#include "disk/blocks.h"
#include "disk/import.h"

struct restore {
    struct block_reader snapshot;
    struct block_reader journal;
    struct about about;
    struct buffer blocks; /* of struct found_block */
    uint64_t entries;     /* about how many the snapshot has, by its own word */
    uint64_t entries_found;
    bool counting; /* the index is being read only to size it up */
    bool damaged;
    bool stamps_lost;
    bool has_watermarks;
    struct tier *tier;
    larder_progress_fn *progress;
    void *progress_arg;
    uint64_t done;
};

#define RESTORE_NONE ((struct restore){.snapshot.fd = -1, .journal.fd = -1})

/* What the control page says may be restored, when it cannot say: any final snapshot. */
#define ANY_FINAL_SNAPSHOT UINT64_MAX

/*
 * Decides whether the snapshot is provably current, given the id and the journal's length from the
 * control page. If it is not, the status is LARDER_MISS and the sentence says why, or is empty if
 * there simply is none. Call restore_close() whatever the status.
 */
larder_status restore_open(struct restore *restore, const struct folder *folder,
                           uint64_t current_id, uint64_t journal_len, struct error *error);

/* About how many entries the snapshot has; 0 if there is none, or it does not say. */
uint64_t restore_count_entries(const struct folder *folder);

/* The lineage to continue, with a clock that has run on while the cache was stopped. */
struct lineage restore_lineage(const struct restore *restore);

/* After import_begin() with that lineage, and tier_open(). */
larder_status restore_run(struct restore *restore, struct tier *tier, struct error *error);

void restore_close(struct restore *restore);

#endif
