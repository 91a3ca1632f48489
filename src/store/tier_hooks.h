/* How the store keeps a lower tier in step. A key is in one tier at a time, but for a moment. */
#ifndef STORE_TIER_HOOKS_H
#define STORE_TIER_HOOKS_H

#include "store/entry.h"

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

#endif
