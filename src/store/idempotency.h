/* Remembering the outcome of a change under its idempotency key. */
#ifndef STORE_IDEMPOTENCY_H
#define STORE_IDEMPOTENCY_H

#include "store/reader.h"
#include "store/store.h"

/* Names the idempotency record. True, with its outcome, if the store has it. */
bool idempotency_recall(struct store *store, const struct name *owner, struct bytes idempotency_key,
                        struct idempotency *idempotency, struct outcome *outcome);

void idempotency_stage(struct store *store, const struct idempotency *idempotency,
                       const struct outcome *outcome);

/* Drops the oldest idempotency record if there is no room for one more. */
void idempotency_make_room(struct store *store);

#endif
