/*
 * The primary's side of the write buffer: applying its records to the store, and keeping workers'
 * swaps out of the way of changes that do not go through it. docs/write-buffer.md has the argument.
 *
 * A *pass* notes each ring's head, then applies and empties every slot that is in use. When it
 * ends, no slot names a record from before those heads, so the rings' tails move up to them.
 *
 * Applying a record can end with LARDER_BUSY, as any write can. The record then stays where it is,
 * and readers go on finding it there.
 */
#ifndef STORE_DRAIN_H
#define STORE_DRAIN_H

#include "store/write_buffer.h"

struct store;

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

/* False without memory; call drain_free() either way. */
bool drain_init(struct drain *drain, const struct shape *shape);
void drain_free(struct drain *drain);

/* ---- Passes --------------------------------------------------------------------------------- */

/* One slice of a pass, if one is due. Returns whether there is more to do at once. */
bool drain_work(struct store *store, int64_t now_us);

/* When drain_work() has next to be called; INT64_MAX while the buffer was last found empty. */
int64_t drain_next_us(const struct store *store);

/* Whether every write that has returned has been applied. */
bool drain_is_empty(const struct store *store);

/* Asks for a pass that begins after now. */
void drain_request(struct store *store);

/*
 * Whether every write that had returned or was under way at the first call has been applied. Until
 * then, the caller keeps *ticket, which is 0 at first, and calls again after drain_work().
 */
bool drain_await(struct store *store, uint64_t *ticket);

/* Whether no record needs a stamp with that version any more. If one may, asks for a pass. */
bool drain_await_stamp(struct store *store, uint64_t killed);

/* Takes the slots that are empty out of the summary. Returns whether that leaves none. */
bool drain_tidy(struct store *store);

/* ---- Other changes -------------------------------------------------------------------------- */

/*
 * Before the store's entry for a key is read or changed: applies the key's slot and leaves it
 * frozen. drain_release() follows, unless this is LARDER_BUSY.
 */
larder_status drain_hold(struct store *store, uint64_t hash);
void drain_release(struct store *store, uint64_t hash);

/* Makes every write that is under way start again, so that it sees what was stored before this. */
void drain_fence(struct store *store);

/* Applies and thaws the slots that a fence had to freeze. */
void drain_thaw(struct store *store);

/* Before the stamps of an invalidation or flush with that version are written. */
void drain_before_kill(struct store *store, uint64_t version, bool is_flush);

/* Whether the buffer has a record of that key, which is then newer than anything in the tiers. */
bool drain_has_record(const struct store *store, uint64_t hash);

/* ---- The end of a buffer -------------------------------------------------------------------- */

/* Freezes every slot, for good. */
void drain_close(const struct region *region);

/*
 * Applies the closed buffer of `from`, the store's own region or a crashed primary's. *slot is 0 at
 * first, and says where to go on after LARDER_BUSY.
 */
larder_status drain_closed(struct store *store, const struct region *from, uint64_t *slot);

#endif
