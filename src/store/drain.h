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

#include "store/store.h"
#include "store/write_buffer.h"

/* False without memory; call drain_free() either way. */
bool drain_init(struct drain *drain, const struct shape *shape);
void drain_free(struct drain *drain);

/* ---- Passes --------------------------------------------------------------------------------- */

/* One slice of a pass, if one is due. Returns whether there is more to do at once. */
bool drain_work(struct store *store, int64_t now_us);

/* When drain_work() has next to be called; INT64_MAX while the buffer was last found empty. */
int64_t drain_next_us(const struct store *store);

/* Takes the slots that are empty out of the summary. Returns whether that leaves none. */
bool drain_tidy(struct store *store);

/* ---- Other changes -------------------------------------------------------------------------- */

/*
 * Before the store's entry for a key is read or changed: applies the key's slot and leaves it
 * frozen. drain_release() follows, unless this is LARDER_BUSY.
 */
larder_status drain_hold(struct store *store, uint64_t hash);
void drain_release(struct store *store, uint64_t hash);

/* Applies and thaws the slots that a fence had to freeze. */
void drain_thaw(struct store *store);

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
