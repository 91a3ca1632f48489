/*
 * How long an entry is fresh, and how long it is stored.
 *
 *     stored            TTL               TTL + a window
 *       |---- fresh -----|--- revalidate ---|
 *                        |------ grace -----------|   the entry lives to the later of the two
 *
 * A TTL that is not simply the definition's is kept in the low bits of the traits: milliseconds, or
 * for over three days, seconds.
 */
#ifndef FETCH_ENGINE_FRESHNESS_H
#define FETCH_ENGINE_FRESHNESS_H

#include <stdbool.h>

#include <larder/fetch.h>

/*
 * An entry's traits are its user flags in the shared cache. With 0, as for an entry that was stored
 * without a fetcher, it is a value that is fresh for the reading fetcher's TTL.
 */
#define TRAIT_OURS (1U << 31)
#define TRAIT_NOT_FOUND (1U << 30)
#define TRAIT_MARKER (1U << 29)

static inline bool has_trait(uint32_t traits, uint32_t trait)
{
    return (traits & TRAIT_OURS) && (traits & trait);
}

/* The low bits of the traits. */
uint32_t encode_ttl(int64_t ms);

/* From worst to best. */
enum freshness {
    FRESHNESS_ABSENT,
    FRESHNESS_TOO_OLD,
    FRESHNESS_IN_GRACE,
    FRESHNESS_REVALIDATE,
    FRESHNESS_FRESH
};

enum freshness freshness_of(const larder_fetcher_config *config, larder_policy policy,
                            uint32_t traits, int64_t age_ms);

/* For how long an entry with those traits is fresh. */
int64_t fresh_for(const larder_fetcher_config *config, larder_policy policy, uint32_t traits);

/* For how long after that it is served while it is refreshed. */
int64_t revalidate_window(const larder_fetcher_config *config, larder_policy policy);

bool is_stale(const larder_fetcher_config *config, larder_policy policy, uint32_t traits,
              int64_t age_ms);
bool is_in_grace(const larder_fetcher_config *config, larder_policy policy, uint32_t traits,
                 int64_t age_ms);

larder_metadata metadata_of(const larder_info *info);

/* From its stored time to its expiry, or LARDER_NEVER. */
int64_t lifetime_of(const larder_metadata *metadata);

#endif
