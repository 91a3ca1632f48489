/* What every part of the disk tier is given: its surroundings, its stage of life, its counters. */
#ifndef DISK_CONTEXT_H
#define DISK_CONTEXT_H

#include "base/files.h"
#include "base/logger.h"
#include "disk/disk_index.h"
#include "disk/tier_plan.h"
#include "store/store.h"

struct tier_context {
    struct store *store;
    const struct folder *folder;
    const struct logger *logger;
    struct tier_plan plan;
    struct disk_index index;

    bool restoring; /* the stamps are incomplete, so no entry can be taken for live */
    bool replaying; /* while restoring: a journal is adding to the index */
    bool closing;

    struct {
        uint64_t dropped; /* entries that the tier could not take, or keep intact */
        uint64_t evictions;
        uint64_t promotions;
    } counters;
};

/* Live entries that the tier has given up. */
static inline uint64_t context_losses(const struct tier_context *context)
{
    return context->counters.evictions + context->counters.dropped;
}

/* The version of the latest stamp. */
static inline uint64_t context_last_kill(const struct tier_context *context)
{
    return LOAD_RELAXED(context->store->region.header->last_kill);
}

/* No entry in the tier is dead by a stamp up to this version. */
static inline uint64_t context_swept(const struct tier_context *context)
{
    return LOAD_RELAXED(context->index.header->swept);
}

/* While restoring: an inherited `swept` mark, cut back so that it covers no future stamp. */
static inline uint64_t context_credible_sweep(const struct tier_context *context, uint64_t claimed)
{
    return min_u64(claimed, context_last_kill(context));
}

#endif
