/*
 * The writing half of the disk tier, as the primary sees it. Its loop calls all of this and owns
 * all of the state; two threads do the reading and writing of files, in jobs that touch only what
 * they are handed.
 *
 *   store ──evicts──▶ ring ──spill.c──▶ segments ──load.c──▶ store
 *                      ▲                   │
 *                      └───compaction.c────┘  (sweeps, compacts or drops one segment at a time)
 *
 * The index lives in the region, so it survives a crash with it. In case the region is lost too, a
 * snapshot of the index and a journal of what has changed since are kept on disk.
 *
 * tier_parts.h lists the parts, in the order in which they may call each other.
 */
#ifndef DISK_TIER_H
#define DISK_TIER_H

#include "base/files.h"
#include "base/logger.h"
#include "disk/tier_plan.h"
#include "store/store.h"

struct tier;

/* What the tier needs from the primary around it. */
struct tier_host {
    const struct folder *folder;
    const struct logger *logger;
    /* Records which snapshot may be restored, 0 for none, and how long its journal must be. */
    bool (*record_snapshot)(void *arg, uint64_t id, uint64_t journal_len);
    void *arg;
};

/* ---- Beginning and end ---------------------------------------------------------------------- */

/* Attaches an empty tier to an empty store, ready for restoring. Call tier_close() regardless. */
larder_status tier_open(struct tier **opened, struct store *store, const struct tier_plan *plan,
                        const struct tier_host *host, struct error *error);

/* Ends restoring, and replaces the snapshot, which changes are about to overtake, with its own. */
larder_status tier_go_live(struct tier *tier, struct error *error);

/* Writes out the ring and the final snapshot. Calls `waiting` now and then. */
larder_status tier_shut_down(struct tier *tier, void (*waiting)(void *), void *arg,
                             struct error *error);

/* Before a discard: removes the segments that only the open tier knows for its own. */
void tier_remove_damaged(const struct tier *tier);

/* Frees it. It may be NULL. */
void tier_close(struct tier *tier);

/* ---- For the event loop --------------------------------------------------------------------- */

/* Call tier_collect() when this is readable. */
int tier_event_fd(const struct tier *tier);
void tier_collect(struct tier *tier);

/* One slice of whatever is to be done. Returns whether there may be more at once. */
bool tier_work(struct tier *tier);

/* Whether tier_work() has been given something to start. */
bool tier_is_ready(const struct tier *tier);

/* Where there is no loop: one slice of work, or a wait for a thread. */
void tier_work_or_wait(struct tier *tier);

void tier_tick(struct tier *tier);

/* Call before acknowledging a change: it writes what the change has killed to the journal. */
void tier_record_kills(struct tier *tier);

/* ---- For requests --------------------------------------------------------------------------- */

void tier_prefetch(const struct tier *tier, uint64_t hash);

/*
 * The live entry of that name, good until the next call or tier_work(). LARDER_MISS if there is
 * none, LARDER_NO_MEMORY, or LARDER_BUSY: ask again after tier_collect().
 */
larder_status tier_load(struct tier *tier, const struct name *name, struct held *held);

/* Counts an entry that was loaded and has gone back to memory. */
void tier_count_promotion(struct tier *tier);

/* Asks for the tier to be swept up to that version, and says whether it has been. */
bool tier_await_sweep(struct tier *tier, uint64_t version);

/* A position after all that has been evicted so far, for tier_await_written(). */
uint64_t tier_ring_head(const struct tier *tier);

/* Asks for the ring to be written out up to that position, and says whether it has been. */
bool tier_await_written(struct tier *tier, uint64_t position);

/* Asks for a snapshot of both tiers, begun after now. Returns its number, which is never 0. */
uint64_t tier_request_snapshot(struct tier *tier);

/* Whether it is over and the latest failed, only because changes filled its journal. */
bool tier_snapshot_was_outrun(const struct tier *tier, uint64_t number);

/* Whether it is over. If so, *status and *error say how the latest ended. */
bool tier_snapshot_is_over(const struct tier *tier, uint64_t number, larder_status *status,
                           struct error *error);

bool tier_is_stalled(const struct tier *tier);
uint64_t tier_entry_count(const struct tier *tier);
uint64_t tier_segment_bytes(const struct tier *tier);

/* Fills in the disk's statistics, and adds its losses to entries_lost. */
void tier_add_stats(const struct tier *tier, larder_stats *stats);

/* Compares the files' sizes, the segment table and the index. */
larder_status tier_audit(const struct tier *tier, struct error *error);

#endif
