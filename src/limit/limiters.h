/* What a worker remembers about the limiters that it uses. */
#ifndef LIMIT_LIMITERS_H
#define LIMIT_LIMITERS_H

#include "client/link.h"
#include "store/ledger.h"

#define SPACES 8
#define BATCHES 256
#define BATCH_PLACES 8 /* of those, where one limiter's may be */

/* The namespace that holds one namespace's limiters of one algorithm and period. */
struct space {
    uint64_t owner_seed; /* a handle's ns_seed, which changes with the cache's own seed */
    uint64_t kind;       /* 0 when free */
    uint64_t seed;
    size_t len;
    char text[LARDER_MAX_NAMESPACE_LEN + 1];
};

/* Permits that the primary has entered in a ledger, and that this worker has yet to spend. */
struct batch {
    uint64_t hash;
    uint64_t epoch; /* the ledger's */
    uint64_t held;
    int64_t until;
    uint64_t credit; /* permits admitted, less BATCH_SHARE for each that lapsed */
};

struct limiters {
    struct space spaces[SPACES];
    unsigned next_space;
    uint32_t fork_epoch; /* the batches are that process's */
    struct batch batches[BATCHES];
};

/* ---- spaces.c ------------------------------------------------------------------------------- */

ALWAYS_INLINE uint64_t kind_of(const struct rule *rule)
{
    return (uint64_t)rule->period << 2 | rule->algorithm;
}

/* NULL without memory. */
const struct space *space_make(larder *cache, struct rule rule);

ALWAYS_INLINE const struct space *space_of(larder *cache, struct rule rule)
{
    const struct limiters *limiters = cache->link->limiters;
    for (size_t i = 0; limiters != NULL && i < SPACES; i++) {
        const struct space *space = &limiters->spaces[i];
        if (space->kind == kind_of(&rule) && space->owner_seed == cache->ns_seed)
            return space;
    }
    return space_make(cache, rule);
}

/* ---- batches.c ------------------------------------------------------------------------------ */

/* The limiter's batch, less what has lapsed. NULL if other limiters' permits fill its places. */
struct batch *batch_of(struct limiters *limiters, uint64_t hash, const struct ledger *ledger,
                       int64_t now);

/* Counts an admission, which lets later batches be larger. */
static inline void batch_earn(struct batch *batch, uint64_t cost, uint64_t most)
{
    batch->credit = min_u64(batch->credit + cost, BATCH_SHARE * min_u64(most, LARDER_MAX_PERMITS));
}

/* How many permits to ask for beyond the cost, given how many would remain after that. */
uint64_t batch_size(const struct batch *batch, uint64_t remaining);

/* `now` is from before the request, and `ledger` is the one whose epoch it named. */
void batch_fill(struct batch *batch, const struct rule *rule, const struct ledger *ledger,
                uint64_t permits, int64_t now);

#endif
