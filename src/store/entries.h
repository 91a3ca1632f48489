/* Applying a change to one key. `current` is the key's live entry, or NULL. */
#ifndef STORE_ENTRIES_H
#define STORE_ENTRIES_H

#include "store/effect.h"
#include "store/store.h"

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

#endif
