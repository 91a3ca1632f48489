/*
 * The writing half of the store, which only the primary's loop runs.
 *
 * A change is made in three steps: reclaim_room() makes space, log_stage() writes records beyond
 * the head where no one looks, and store_commit() makes them take effect. Only the first can evict,
 * and nothing after it can fail. If the lower tier cannot take what has to make way, the change
 * ends at the first step with LARDER_BUSY, commits nothing, and is to be made again later.
 */
#ifndef STORE_STORE_H
#define STORE_STORE_H

#include "store/disk_stamps.h"
#include "store/drain.h"
#include "store/effect.h"
#include "store/parts.h"
#include "store/plan.h"
#include "store/reader.h"
#include "store/s3fifo.h"

#define NO_SLOT UINT64_MAX

/* The sweep's unit of work: the records that begin within this many bytes of the log. */
#define CHUNK_SIZE (32 * KIB)

struct chunk {
    uint64_t first;   /* position of its first record */
    int64_t earliest; /* no record in it expires before this */
};

struct sweep {
    struct chunk *chunks;
    uint64_t chunk_count;
    int64_t earliest; /* of all chunks */
    int64_t credit;   /* bytes that writes may still sweep to avoid an eviction */
    uint64_t passes;  /* finished */
    /* The pass under way. */
    bool active;
    uint64_t position;
    uint64_t end;
    uint64_t target;  /* header.last_kill when it began */
    uint64_t stamped; /* stamps.written when it began */
    struct prefix_filter flushed;
};

/* Stamps or idempotency records, oldest first. An item is stale if its record has been replaced or
 * removed. */
struct queue {
    struct queued {
        uint64_t hash;
        uint64_t version;
    } * items;
    uint64_t capacity;
    uint64_t front;
    uint64_t len;
};

struct stamps {
    struct queue queue; /* one item for each stamp */
    uint64_t written;   /* bytes, ever */
    uint64_t swept;     /* of which a finished sweep has covered this many */
    bool outran_tier;   /* a watermark has been raised */
    uint64_t dropped;   /* the greatest `killed` of any that was dropped */
    uint64_t debt;      /* bytes of log to sweep before writing more */
    struct disk_stamps on_disk;
};

/* Counts the entries that one invalidation killed, as they are removed. */
struct kill_count {
    uint64_t version; /* of the invalidation; 0 when none is being counted */
    int64_t time;
    uint64_t *tags; /* sorted hashes */
    size_t tag_count;
    uint64_t killed;
};

struct usage {
    uint64_t records;
    uint64_t bytes;
};

struct store_counters {
    uint64_t writes;
    uint64_t evictions;
    uint64_t lost; /* live entries that were given up without being offered to a lower tier */
    uint64_t expirations;
    uint64_t invalidations;
    uint64_t stamps_dropped;
    uint64_t idempotency_dropped;
    uint64_t carried_bytes;
};

/* How the store keeps a lower tier in step. A key is in one tier at a time, but for a moment. */
struct tier_hooks {
    void *arg;
    /* A live entry is about to be evicted. False if that has to wait. */
    bool (*spill)(void *arg, const struct entry *entry);
    /* The key has just been stored in memory, or deleted. */
    void (*supersede)(void *arg, uint64_t hash);
    /* A record that was marked as saved has been replaced or removed. */
    void (*unsave)(void *arg, uint64_t hash);
    /* A stamp or an idempotency record has been stored. */
    void (*pin)(void *arg, const struct entry *entry);
    /* Asks for `swept` to be raised to the latest stamp. False if the tier has stalled. */
    bool (*sweep)(void *arg);
    /* No entry in the tier is dead by a stamp up to this. */
    const _Atomic uint64_t *swept;
};

struct store {
    struct region region;
    struct plan plan;
    const struct tier_hooks *tier; /* or NULL */
    uint64_t settled;              /* see import_begin() */
    /* The change being made: its time, and whose request it is. */
    int64_t now;
    uint32_t session;
    uint64_t request;

    uint64_t tail;
    uint64_t head;
    uint64_t staged;     /* end of the records written beyond the head */
    uint64_t scouted;    /* the index has been prefetched for the records below this */
    uint64_t largest[2]; /* record appended in this lap, and in the last */
    uint64_t lap_start;
    uint64_t
        awaited; /* bytes of a large write that is waiting, and that smaller ones wait behind */
    struct usage live;     /* every indexed record */
    struct usage kinds[4]; /* the same by kind */

    struct s3fifo s3fifo;
    struct sweep sweep;
    struct stamps stamps;
    struct queue idempotency_keys;
    struct kill_count kill_count;
    struct drain drain;
    struct dict_budget budget;
    uint64_t assembling; /* the hash of the key whose pieces are being stored; or 0 */
    struct store_counters counters;
};

/*
 * An indexed record. Its entry is good until the next reclaim_room(), its slot until it is removed.
 * With NO_SLOT it is a copy of an entry in the lower tier.
 */
struct held {
    struct entry entry;
    uint64_t slot;
    uint64_t size;
};

/* ---- store.c: setting up, committing and removing ------------------------------------------- */

/* `region` is empty, and has the plan's shape. False without memory. */
bool store_init(struct store *store, const struct region *region, const struct plan *plan);
void store_free(struct store *store);

/* Reads the clock, and says whose request the next change is. */
void store_begin(struct store *store, uint32_t session, uint64_t request);

uint64_t store_next_version(struct store *store);

/* Links the staged records and records the outcome in the session, as one step. Returns its status.
 */
larder_status store_commit(struct store *store, larder_status status, int64_t value);

/* As store_commit(), for the removal of an entry. */
larder_status store_commit_removal(struct store *store, const struct name *name);

void session_record(struct session *session, const struct intent *intent);

/* Takes a record out of the index. */
void store_unlink(struct store *store, const struct held *held);

static inline bool store_is_dict(const struct store *store)
{
    return store->region.shape.budget != 0;
}

/* Records that had expired by this time are to be removed. A dict keeps them until it reaps. */
static inline int64_t store_horizon(const struct store *store)
{
    return store_is_dict(store) ? store->budget.reaps_upto : store->now;
}

/* Whether an indexed record has been killed, or has expired by the horizon. */
bool store_is_dead(const struct store *store, const struct entry *entry);

/* Finds a live record. A dead one that it meets is removed. */
bool store_find(struct store *store, const struct name *name, struct held *held);

static inline bool store_has_queues(const struct store *store)
{
    return store->plan.eviction == LARDER_EVICT_S3FIFO;
}

/* How the latest change ended. */
static inline struct outcome store_outcome(const struct store *store)
{
    return store->region.header->intent.outcome;
}

/* ---- index.c -------------------------------------------------------------------------------- */

bool index_find(const struct store *store, const struct name *name, struct held *held);
void index_hold(const struct store *store, uint64_t slot, struct held *held);

/* Finds the slot of the indexed record at `position`, which `held` has decoded; sets its hash. */
void index_trace(const struct store *store, uint64_t position, struct held *held);

/* Returns the slot. */
uint64_t index_insert(struct store *store, uint64_t hash, uint64_t position);
void index_repoint(struct store *store, const struct held *held, uint64_t position);
void index_remove(struct store *store, const struct held *held);
void index_note_saved(struct store *store, const struct held *held);
bool index_is_saved(const struct store *store, const struct held *held);

/* ---- log.c ---------------------------------------------------------------------------------- */

static inline uint64_t log_offset(const struct store *store, uint64_t position)
{
    return position % store->region.shape.arena_size;
}

static inline struct record *log_record(const struct store *store, uint64_t position)
{
    return (struct record *)(store->region.arena + log_offset(store, position));
}

static inline uint64_t log_free(const struct store *store)
{
    return store->region.shape.arena_size - (store->staged - store->tail);
}

/* Decodes the record at `position`, but for its hash and slot. False if it is not indexed. */
bool log_read(const struct store *store, uint64_t position, struct held *held);

void log_stage(struct store *store, const struct entry *entry);

/* Moves the head past what is staged. */
void log_advance(struct store *store);

/* Moves the record at the tail, which `held` describes, to the head. */
void log_carry(struct store *store, const struct held *held);

void log_release(struct store *store, uint64_t size);

/* ---- reclaim.c ------------------------------------------------------------------------------ */

struct demand {
    uint64_t bytes;   /* to be staged; at most a record_limit and an idempotency record */
    uint64_t records; /* how many of them may need a new slot */
    bool new_entry;
    const struct held *replaced; /* stays in place meanwhile; or NULL */
};

/* LARDER_BUSY if the lower tier has to catch up first. */
larder_status reclaim_room(struct store *store, const struct demand *demand);

/* Evicts until a dict's budget has room for the growth. `kept` (or NULL) stays. */
larder_status reclaim_budget(struct store *store, int64_t growth, const struct held *kept);

/* Counts a live entry out of memory, into the lower tier if it may go there. False to wait. */
bool reclaim_spill(struct store *store, const struct entry *entry);

/* Whether the live records leave too little for the demand. It may sweep, and evicts nothing. */
bool reclaim_would_evict(struct store *store, const struct demand *demand);

/* ---- sweep.c -------------------------------------------------------------------------------- */

void sweep_note(struct store *store, uint64_t position, int64_t expires);

/* The position of some record that begins no later, or the tail if there is none. */
uint64_t sweep_record_at_or_before(const struct store *store, uint64_t position);

/* Whether any indexed record may be dead. */
bool sweep_is_due(const struct store *store);

/* Does one chunk's work, starting a pass if none is under way. Returns its cost in bytes. */
uint64_t sweep_step(struct store *store);

/* ---- entries.c: `current` is the key's live entry, or NULL ---------------------------------- */

/* Making room may have carried the current record: points what `entry` borrows at its new place. */
void entries_follow(const struct store *store, struct entry *entry, const struct held *current);

/* The entry has passed limit_entry(). */
larder_status entries_set(struct store *store, const struct assignment *set,
                          const struct held *current);
bool entries_set_would_evict(struct store *store, const struct assignment *set,
                             const struct held *current);

/* Stores `entry` with its own stored time, from which the TTL runs. The outcome is its version. */
larder_status entries_fill(struct store *store, const struct entry *entry, int64_t ttl_ms,
                           const struct held *current);

larder_status entries_touch(struct store *store, int64_t ttl_ms, const struct held *current);
larder_status entries_delete(struct store *store, const struct held *current);
larder_status entries_incr(struct store *store, const struct increment *increment,
                           const struct held *current);
larder_status entries_limit(struct store *store, const struct admission *admission,
                            const struct held *current);

/* ---- idempotency records.c
 * ----------------------------------------------------------------------------- */

/* Names the idempotency record. True, with its outcome, if the store has it. */
bool idempotency_recall(struct store *store, const struct name *owner, struct bytes idempotency_key,
                        struct idempotency *idempotency, struct outcome *outcome);

void idempotency_stage(struct store *store, const struct idempotency *idempotency,
                       const struct outcome *outcome);

/* Drops the oldest idempotency record if there is no room for one more. */
void idempotency_make_room(struct store *store);

/* ---- stamps.c: `tags` has passed limit_tags() ----------------------------------------------- */

enum stamping {
    STAMP_TIME_ONLY,
    STAMP_KILL,
    STAMP_KILL_COUNTED
};

/* Both are LARDER_TOO_LARGE, with the size as the outcome's value, beyond stamps_limit(). */
larder_status stamps_write(struct store *store, struct bytes ns, struct bytes tags,
                           enum stamping stamping, int64_t wall_ms);
larder_status stamps_flush(struct store *store, struct bytes ns, struct bytes prefix,
                           int64_t wall_ms);

/* Makes room for `count` stamps that take `bytes` together. */
larder_status stamps_make_room(struct store *store, uint64_t bytes, uint64_t count);

/* The most bytes of stamps that one change can write, and the size of one. */
uint64_t stamps_limit(const struct store *store);
uint64_t stamp_size(struct bytes ns, struct bytes key);

/* ---- kill count.c -------------------------------------------------------------------------------
 */

/* Invalidates the tags, and starts counting what that killed. One count runs at a time. */
larder_status kill_count_begin(struct store *store, struct bytes ns, struct bytes tags,
                               int64_t wall_ms);

/* Called with each entry as it leaves the cache. */
void kill_count_note(struct store *store, const struct entry *entry, bool on_disk);

/* The count is complete once both tiers have been swept up to kill count.version. */
uint64_t kill_count_end(struct store *store);

/* ---- import.c: filling a store from a snapshot, another region or the lower tier ------------ */

struct lineage lineage_of(const struct region *region);

/* No entry to be imported may be dead by a stamp up to lineage->last_kill. */
void import_begin(struct store *store, const struct lineage *lineage);

/*
 * Stores a record that has passed limit_record(), with its own version and times. An entry that is
 * too large for memory is evicted at once. LARDER_BUSY if the lower tier has to catch up first.
 */
larder_status import_record(struct store *store, const struct entry *entry);

/* Takes over a disk stamp. LARDER_BUSY if there is no room until the lower tier has been swept. */
larder_status import_disk_stamp(struct store *store, uint64_t hash, uint64_t killed);

/* Takes over what goes with them: header.disk_prefix_latest, then words of prefix_lengths. */
void import_disk_prefixes(struct store *store, uint64_t latest, struct bytes lengths);

void import_removal(struct store *store, uint64_t hash);

/* Merges the watermark of one cell out of `cell_count`, a power of two. */
void import_watermark(struct store *store, uint64_t cell, uint64_t cell_count,
                      const struct watermark *watermark);

void import_session(struct store *store, uint64_t index, const struct session *session);

void import_end(struct store *store);

/* ---- check.c -------------------------------------------------------------------------------- */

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

/* ---- Queues --------------------------------------------------------------------------------- */

static inline void queue_push(struct queue *queue, uint64_t hash, uint64_t version)
{
    assert(queue->len < queue->capacity);
    queue->items[(queue->front + queue->len++) % queue->capacity] = (struct queued){hash, version};
}

static inline struct queued queue_front(const struct queue *queue)
{
    assert(queue->len > 0);
    return queue->items[queue->front];
}

static inline struct queued queue_pop(struct queue *queue)
{
    struct queued item = queue_front(queue);
    queue->front = (queue->front + 1) % queue->capacity;
    queue->len--;
    return item;
}

#endif
