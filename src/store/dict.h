/* Applying a change to a dict. `current` is the key's entry, live or not, or NULL. */
#ifndef STORE_DICT_H
#define STORE_DICT_H

#include "store/dict_effect.h"
#include "store/store.h"

/* Finds an entry that no stamp has killed, whether or not it has expired. */
bool dict_find(struct store *store, const struct name *name, struct held *held);

/* A store, an expiry or an increment. It may end with STATUS_DISPLACED. */
larder_status dict_write(struct store *store, const struct dict_change *change,
                         const struct held *current);

/* The outcome's value is the list's new length. */
larder_status dict_push(struct store *store, const struct dict_change *change,
                        const struct held *current);

/* LARDER_CHANGED unless the element at that end has the change's version. */
larder_status dict_pop(struct store *store, const struct dict_change *change,
                       const struct held *current);

/* Whether the buffer has been applied, and every claim on the budget seen to. */
bool budget_is_settled(const struct store *store);

/* Flushes the default namespace, and keeps its untagged entries as ones that have expired. */
larder_status budget_expire_all(struct store *store);

#endif
