#include "fetch/engine/freshness.h"

#define TTL_IN_SECONDS (1U << 28)
#define TTL_AMOUNT (TTL_IN_SECONDS - 1)
#define TTL_NEVER (TTL_IN_SECONDS | TTL_AMOUNT)

uint32_t encode_ttl(int64_t ms)
{
    if (ms == LARDER_NEVER)
        return TTL_NEVER;
    return ms <= TTL_AMOUNT ? (uint32_t)ms : TTL_IN_SECONDS | (uint32_t)(ms / 1000);
}

int64_t fresh_for(const larder_fetcher_config *config, larder_policy policy, uint32_t traits)
{
    uint32_t code = traits & TRAIT_OURS ? traits & TTL_NEVER : 0;
    if (code == TTL_NEVER)
        return LARDER_NEVER;
    if (code != 0)
        return (int64_t)(code & TTL_AMOUNT) * (code & TTL_IN_SECONDS ? 1000 : 1);
    if (config->ttl_ms != 0)
        return config->ttl_ms;
    return policy == LARDER_POLICY_STALE_WHILE_REVALIDATE ? 0 : LARDER_NEVER;
}

int64_t revalidate_window(const larder_fetcher_config *config, larder_policy policy)
{
    if (policy != LARDER_POLICY_STALE_WHILE_REVALIDATE)
        return 0;
    return config->stale_while_revalidate_ms != 0 ? config->stale_while_revalidate_ms
                                                  : LARDER_NEVER;
}

bool is_stale(const larder_fetcher_config *config, larder_policy policy, uint32_t traits,
              int64_t age_ms)
{
    return age_ms >= fresh_for(config, policy, traits);
}

bool is_in_grace(const larder_fetcher_config *config, larder_policy policy, uint32_t traits,
                 int64_t age_ms)
{
    return age_ms - fresh_for(config, policy, traits) < config->stale_if_error_ms;
}

enum freshness freshness_of(const larder_fetcher_config *config, larder_policy policy,
                            uint32_t traits, int64_t age_ms)
{
    int64_t overdue = age_ms - fresh_for(config, policy, traits);
    if (has_trait(traits, TRAIT_MARKER))
        return FRESHNESS_ABSENT;
    if (policy >= LARDER_POLICY_NETWORK_ONLY)
        return FRESHNESS_TOO_OLD;
    if (overdue < 0 || policy == LARDER_POLICY_CACHE_ONLY)
        return FRESHNESS_FRESH;
    if (has_trait(traits, TRAIT_NOT_FOUND))
        return FRESHNESS_ABSENT;
    if (overdue < revalidate_window(config, policy))
        return FRESHNESS_REVALIDATE;
    return is_in_grace(config, policy, traits, age_ms) ? FRESHNESS_IN_GRACE : FRESHNESS_TOO_OLD;
}

int64_t lifetime_of(const larder_metadata *metadata)
{
    return metadata->expires_at_ms == LARDER_NEVER
               ? LARDER_NEVER
               : metadata->expires_at_ms - metadata->stored_at_ms;
}

larder_metadata metadata_of(const larder_info *info)
{
    return (larder_metadata){info->value_len, info->stored_at_ms, info->expires_at_ms,
                             info->version,   info->user_flags,   info->tags,
                             info->tag_count, info->type};
}
