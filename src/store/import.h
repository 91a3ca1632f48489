/* Filling a store from a snapshot, another region or the lower tier. */
#ifndef STORE_IMPORT_H
#define STORE_IMPORT_H

#include "store/store.h"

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

#endif
