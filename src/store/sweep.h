/* Removing dead entries in the background. */
#ifndef STORE_SWEEP_H
#define STORE_SWEEP_H

#include "store/store.h"

/* The position of some record that begins no later, or the tail if there is none. */
uint64_t sweep_record_at_or_before(const struct store *store, uint64_t position);

/* Whether any indexed record may be dead. */
bool sweep_is_due(const struct store *store);

/* Does one chunk's work, starting a pass if none is under way. Returns its cost in bytes. */
uint64_t sweep_step(struct store *store);

#endif
