/* Finding records in the index, and changing its slots. */
#ifndef STORE_INDEX_H
#define STORE_INDEX_H

#include "store/store.h"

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

#endif
