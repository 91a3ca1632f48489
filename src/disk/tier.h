/*
 * The writing half of the disk tier. The primary's loop calls all of this and owns all of its
 * state; two threads do the reading and writing of files, in jobs that touch only what they are
 * handed.
 *
 *   store ──evicts──▶ ring ──spill.c──▶ segments ──load.c──▶ store
 *                      ▲                   │
 *                      └──────scan.c───────┘  (sweeps, compacts or drops one segment at a time)
 *
 * The index lives in the region, so it survives a crash with it. In case the region is lost too, a
 * snapshot of the index and a journal of what has changed since are kept on disk.
 */
#ifndef DISK_TIER_H
#define DISK_TIER_H

#include "base/io_thread.h"
#include "base/logger.h"
#include "disk/blocks.h"
#include "disk/lookup.h"
#include "disk/snapshot_budget.h"
#include "store/store.h"

/* How a disk budget is divided. All zero if the tier is off. */
struct tier_plan {
    uint64_t limit;
    uint64_t segment_size;
    uint64_t journal_size;
    uint64_t bucket_count;
    uint64_t ring_size;
};

/* The primary's own state for a place in the segment table. */
struct segment_file {
    struct tier *tier;
    uint64_t number;
    int fd;
    uint64_t records; /* that the index points to */
    uint64_t live;    /* their lengths, as their locations give them */
    bool unsynced;
    uint64_t expected; /* while restoring: `records` and `live` to be */
    uint64_t expected_live;
    bool reread; /* while restoring: it has to be swept for the disk stamps */
    bool doomed; /* it takes no more entries */
    bool damaged_start;
    bool reported;       /* as damaged */
    uint64_t swept_turn; /* scan.turns when it was last swept */
    uint64_t removed_size;
    struct job removal;
};

struct placed {
    uint64_t hash;
    uint64_t location;
};

/* Writing the ring out, one batch at a time. */
struct spill {
    uint64_t tail;
    uint64_t head;
    uint64_t swept; /* as segment.swept, for the ring */
    uint64_t mark;  /* a position, and the same for what is beyond it */
    uint64_t swept_at_mark;
    struct buffer encoded;
    struct segment_file *open; /* the segment being appended to, or NULL */
    bool blocked;              /* the next batch does not fit on the disk */
    bool troubled;             /* the log has said that evictions are being dropped */
    int64_t retry_us;          /* after a failed write, they are dropped until then; else 0 */

    struct job job;
    struct batch {
        uint64_t end;
        uint64_t reserved; /* bytes of disk */
        struct segment_file *file;
        uint64_t offset;
        /* The thread's results. */
        int fd;
        int failure; /* errno */
        int64_t earliest;
        bool has_tags;
        struct buffer frames;
        struct buffer from; /* the ring location of each frame written */
        struct buffer to;   /* struct placed for each */
    } batch;
    ZSTD_CCtx *deflater;
    struct buffer deflated;
};

enum scan_mode {
    SCAN_NONE,
    SCAN_SWEEP,   /* removes the dead from the index */
    SCAN_COMPACT, /* and moves the living to the ring */
    SCAN_DROP     /* removes what is left, then the file */
};

struct scan {
    enum scan_mode mode;
    struct segment_file *file;
    uint64_t offset; /* of the first byte in `window`; while dropping, a slot */
    uint64_t end;
    uint64_t target; /* what segment.swept and segment.earliest become */
    int64_t earliest;
    bool unreadable;
    bool unasked;   /* no one is waiting for this sweep */
    bool due;       /* something has happened that may call for a scan */
    int64_t credit; /* bytes that may be swept to avoid dropping a segment */
    uint64_t turns;
    int64_t began_us;
    int64_t rest_until_us;

    struct job job;
    int fd;
    struct buffer window;
    size_t wanted;
    ssize_t got;
};

#define MOST_LOADS 8

/* A record that a request needs and the page cache does not have. */
struct load {
    struct job job;
    uint64_t location; /* 0 when free */
    int fd;
    struct buffer frame;
    int ticks; /* since it was read */
};

struct journal {
    int fd; /* -1 while no snapshot depends on it */
    uint64_t id;
    uint64_t offset;
    struct buffer block; /* room for a header, then the items not yet written */
    bool owed;           /* some of them have to be written before a change is acknowledged */
    bool has_deaths;     /* header.unjournalled has bits set */
};

enum snapshot_kind {
    SNAPSHOT_NONE,
    SNAPSHOT_INDEX, /* all but the entries in memory */
    SNAPSHOT_LIVE,
    SNAPSHOT_FINAL
};

struct snapshot {
    enum snapshot_kind wanted;
    enum snapshot_kind kind; /* of the one being written, or on disk */
    bool writing;
    uint64_t begun; /* counts */
    uint64_t ended;
    larder_status status; /* of the latest to end */
    bool outrun;          /* it failed only because changes filled its journal */
    struct error error;
    bool troubled; /* the log has said that there is none */
    int64_t retry_us;
    uint64_t losses_at_end; /* of the tier's entries, when the latest ended */
    uint64_t size;
    uint64_t room_wanted;

    size_t phase;
    uint64_t cursor;
    struct about about;
    struct shares shares;
    uint64_t awaited_sweep; /* the version that the disk has yet to be swept up to for it, or 0 */
    struct watermark *watermarks; /* shares.cell_count of them */
    uint64_t idempotency_left_out;
    bool listed; /* the segments have been */
    uint64_t drain_ticket;
    uint64_t entries;  /* in both tiers, when it began */
    uint64_t left_out; /* for want of room */
    uint64_t unsaved;  /* because they may not reach the disk */
    uint64_t filled_entries;
    struct buffer filling;
    bool filled; /* it is a whole block */
    enum block_type filling_type;

    /* The thread's, while the job is busy. */
    struct job job;
    uint64_t id;
    int fd;
    int journal_fd;
    int failure; /* errno */
    uint64_t offset;
    enum block_type type;
    struct buffer body;
    ZSTD_CCtx *deflater;
    struct buffer deflated;
};

struct tier_counters {
    uint64_t dropped; /* entries that it could not take, or keep intact */
    uint64_t evictions;
    uint64_t promotions;
};

/* What the tier needs from the primary around it. */
struct tier_host {
    const struct folder *folder;
    const struct logger *logger;
    /* Records which snapshot may be restored, 0 for none, and how long its journal must be. */
    bool (*bless)(void *arg, uint64_t id, uint64_t journal_len);
    void *arg;
};

struct tier {
    struct store *store;
    struct tier_host host;
    struct tier_plan plan;
    struct disk_index disk_index;
    struct tier_hooks hooks;
    uint64_t count; /* of entries in the index */
    bool restoring; /* the stamps are incomplete, so no entry can be taken for live */
    bool replaying; /* while restoring: a journal is adding to the index */
    bool oversize;  /* while restoring: the files were over the limit to begin with */
    bool counting;  /* while restoring: the index is being read only to size it up */
    bool closing;
    uint64_t final_size; /* while closing: about how much room to compact for */
    uint64_t losses_at_closing;
    bool outrun_reported;
    bool hurried;          /* someone is waiting for the ring to drain */
    uint64_t sweep_wanted; /* someone is waiting for disk_index_header.swept to reach this */

    int event_fd;
    struct io_thread io;
    uint64_t io_collected; /* at the last tick */
    unsigned idle_ticks;   /* in a row, for which it has been at the same job */
    struct io_thread saver;

    struct segment_file files[SEGMENT_TABLE];
    struct segment_file *by_age[SEGMENT_TABLE];
    size_t segment_count;
    uint64_t last_number;
    uint64_t segment_bytes; /* on disk, those being removed included */
    uint64_t removing_bytes;

    struct spill spill;
    struct scan scan;
    struct load loads[MOST_LOADS];
    struct lookup lookup;
    struct journal journal;
    struct snapshot snapshot;
    struct tier_counters counters;
};

/* ---- tier.c --------------------------------------------------------------------------------- */

/* Also sets the disk index's size in the store's plan. */
larder_status tier_plan_make(struct tier_plan *plan, struct plan *store_plan, uint64_t disk,
                             struct error *error);

/* Attaches an empty tier to an empty store, in the restoring state. Call tier_close() regardless.
 */
larder_status tier_open(struct tier *tier, struct store *store, const struct tier_plan *plan,
                        const struct tier_host *host, struct error *error);

/* Ends restoring, and replaces the snapshot, which changes are about to overtake, with its own. */
larder_status tier_go_live(struct tier *tier, struct error *error);

/* Writes out the ring and the final snapshot. Calls `waiting` now and then. */
larder_status tier_shut_down(struct tier *tier, void (*waiting)(void *), void *arg,
                             struct error *error);

/* Does nothing to a tier that is all zero. */
void tier_close(struct tier *tier);

/* Call when event_fd is readable. */
void tier_collect(struct tier *tier);

/* One slice of whatever is to be done. Returns whether there may be more at once. */
bool tier_work(struct tier *tier);

/* Whether tier_work() has been given something to start. */
bool tier_is_ready(const struct tier *tier);

void tier_tick(struct tier *tier);

bool tier_is_stalled(const struct tier *tier);

/* Where there is no loop: one slice of work, or a wait for a thread. */
void tier_work_or_wait(struct tier *tier);

/* Live entries that the tier has given up. */
static inline uint64_t tier_losses(const struct tier *tier)
{
    return tier->counters.evictions + tier->counters.dropped;
}

/* While restoring: an inherited `swept` mark, cut back so that it covers no future stamp. */
uint64_t tier_credible_sweep(const struct tier *tier, uint64_t claimed);

/* Asks for the tier to be swept up to that version, and says whether it has been. */
bool tier_await_sweep(struct tier *tier, uint64_t version);

/* On disk now, and that together with all that is promised. */
uint64_t tier_bytes(const struct tier *tier);
uint64_t tier_bytes_committed(const struct tier *tier);

/* What a snapshot could have, with no segment beside it. */
uint64_t tier_snapshot_room(const struct tier *tier);

/* The version up to which an entry that is judged live now is known not to be killed. */
uint64_t tier_verified_up_to(const struct tier *tier);

/* ---- leftovers.c ---------------------------------------------------------------------------- */

/* LARDER_INCOMPATIBLE if any of the tier's files is of a newer format. */
larder_status tier_check_formats(const struct folder *folder, struct error *error);

/* Removes the tier's files, for good. */
larder_status tier_remove_files(const struct folder *folder, size_t *removed, struct error *error);

/* ---- slots.c -------------------------------------------------------------------------------- */

bool slots_fuller_than(const struct tier *tier, uint64_t thirty_seconds);

/* Adds a hash, or moves it. */
void slots_put(struct tier *tier, uint64_t hash, uint64_t location);
void slots_move(struct tier *tier, uint64_t slot, uint64_t location);
void slots_remove(struct tier *tier, uint64_t slot);

/* The slot of that hash, if it has that location. */
bool slots_find_at(const struct tier *tier, uint64_t hash, uint64_t location, uint64_t *slot);

/* Removes an entry that has expired or is taken for killed, and counts it. */
void slots_remove_dead(struct tier *tier, uint64_t slot, const struct entry *entry);

/* ---- segments.c ----------------------------------------------------------------------------- */

static inline struct segment *segment_of(const struct tier *tier, const struct segment_file *file)
{
    return &tier->disk_index.header->segments[file - tier->files];
}

/* NULL if the location's segment is not in the table. */
struct segment_file *segment_at(struct tier *tier, uint64_t location);

/* Takes the next number. The thread that first writes to it creates the file. */
struct segment_file *segment_begin(struct tier *tier);

void segment_resize(struct tier *tier, struct segment_file *file, uint64_t size);

/* It holds no indexed record, and no batch is being written to it. */
void segment_remove(struct tier *tier, struct segment_file *file);

void segment_report(struct tier *tier, struct segment_file *file, const char *problem);

/* Restoring: takes in every segment file of this cache as if empty, and removes any other. */
larder_status segments_adopt(struct tier *tier, struct error *error);

/* Restoring: learns a segment's size and state, or where one entry is. */
void segments_learn(struct tier *tier, const struct segment *known, bool must_exist);
/* False if that segment is gone or does not reach so far. */
bool segments_learn_entry(struct tier *tier, uint64_t hash, uint64_t location);

/* Ends `counting`: gives up the oldest segments until the rest fit the disk and the index. */
void segments_choose(struct tier *tier);

/* Cuts off what a crash left beyond each segment's known size. */
void segments_trim(struct tier *tier);

/* Compares each file's size with the table. */
larder_status segments_audit(const struct tier *tier, struct error *error);

/* ---- spill.c -------------------------------------------------------------------------------- */

void spill_init(struct tier *tier);
void spill_free(struct spill *spill);

/* Puts an entry in the tier. False if it has to wait. On a disk that fails, it is dropped. */
bool spill_coded(struct tier *tier, const struct coded *coded);

/* Puts an encoded record in the ring and points the index at it. False if there is no room. */
bool spill_record(struct tier *tier, uint64_t hash, struct bytes record);

/* Starts a batch, if enough is waiting or `all` is true. Returns whether it did anything. */
bool spill_work(struct tier *tier, bool all);

/* ---- scan.c --------------------------------------------------------------------------------- */

void scan_init(struct tier *tier);
bool scan_work(struct tier *tier);

/* Call as a batch is accepted. */
void scan_note_append(struct tier *tier, const struct segment_file *file, uint64_t bytes);

/* Whether the disk is so full that a segment has to go; with `nearly`, that writes should wait. */
bool scan_is_pressed(const struct tier *tier, bool nearly);

/* ---- load.c --------------------------------------------------------------------------------- */

/*
 * The live entry of that name, good until the next call or tier_work(). LARDER_MISS if there is
 * none, LARDER_NO_MEMORY, or LARDER_BUSY: ask again after tier_collect().
 */
larder_status load_entry(struct tier *tier, const struct name *name, struct held *held);

/* Forgets records that no request came back for. */
void loads_tick(struct tier *tier);

/* ---- journal.c: each does nothing while there is no journal --------------------------------- */

/* Comes before the copy that it is about leaves the index. */
void journal_killed(struct tier *tier, uint64_t hash);
void journal_pinned(struct tier *tier, const struct entry *entry);
void journal_placed(struct tier *tier, const struct segment *segment, struct bytes placed);

/* Writes what has been added. If that fails, the snapshot is withdrawn instead. */
void journal_flush(struct tier *tier);

void journal_close(struct tier *tier);

/* ---- snapshot.c ----------------------------------------------------------------------------- */

/* Returns the value of snapshot.ended at which one of that kind, begun after now, is over. */
uint64_t snapshot_request(struct tier *tier, enum snapshot_kind kind);

bool snapshot_work(struct tier *tier);

/* Makes sure that no snapshot is restored, because a change to it could not be recorded. */
void snapshot_withdraw(struct tier *tier, const char *why);

void snapshot_free(struct snapshot *snapshot);

#endif
