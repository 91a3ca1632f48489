/*
 * How long an entry is fresh, and how long it is kept.
 *
 *     stored            TTL               TTL + a window
 *       |---- fresh -----|--- revalidate ---|
 *                        |------ grace -----------|   the entry lives to the later of the two
 *
 * A TTL that is not simply the definition's is kept in the low bits of the traits: milliseconds, or
 * for over three days, seconds.
 */
#include <bsd/stdlib.h>

#include "fetch/fetcher.h"

#define DEFAULT_NOT_FOUND_TTL_MS 30000

#define TTL_IN_SECONDS (1U << 28)
#define TTL_AMOUNT (TTL_IN_SECONDS - 1)
#define TTL_NEVER (TTL_IN_SECONDS | TTL_AMOUNT)

static uint32_t encode_ttl(int64_t ms)
{
    if (ms == LARDER_NEVER)
        return TTL_NEVER;
    return ms <= TTL_AMOUNT ? (uint32_t)ms : TTL_IN_SECONDS | (uint32_t)(ms / 1000);
}

int64_t fresh_for(const larder_fetcher *fetcher, larder_policy policy, uint32_t traits)
{
    uint32_t code = traits & TRAIT_OURS ? traits & TTL_NEVER : 0;
    if (code == TTL_NEVER)
        return LARDER_NEVER;
    if (code != 0)
        return (int64_t)(code & TTL_AMOUNT) * (code & TTL_IN_SECONDS ? 1000 : 1);
    if (fetcher->definition.ttl_ms != 0)
        return fetcher->definition.ttl_ms;
    return policy == LARDER_POLICY_STALE_WHILE_REVALIDATE ? 0 : LARDER_NEVER;
}

static int64_t revalidate_window(const larder_fetcher *fetcher, larder_policy policy)
{
    if (policy != LARDER_POLICY_STALE_WHILE_REVALIDATE)
        return 0;
    return fetcher->definition.stale_while_revalidate_ms != 0
               ? fetcher->definition.stale_while_revalidate_ms
               : LARDER_NEVER;
}

bool is_stale(const larder_fetcher *fetcher, larder_policy policy, uint32_t traits, int64_t age_ms)
{
    return age_ms >= fresh_for(fetcher, policy, traits);
}

bool is_in_grace(const larder_fetcher *fetcher, larder_policy policy, uint32_t traits,
                 int64_t age_ms)
{
    return age_ms - fresh_for(fetcher, policy, traits) < fetcher->definition.stale_if_error_ms;
}

enum standing standing_of(const larder_fetcher *fetcher, larder_policy policy, uint32_t traits,
                          int64_t age_ms)
{
    int64_t overdue = age_ms - fresh_for(fetcher, policy, traits);
    if (has_trait(traits, TRAIT_MARKER))
        return STANDING_ABSENT;
    if (policy >= LARDER_POLICY_NETWORK_ONLY)
        return STANDING_TOO_OLD;
    if (overdue < 0 || policy == LARDER_POLICY_CACHE_ONLY)
        return STANDING_FRESH;
    if (has_trait(traits, TRAIT_NOT_FOUND))
        return STANDING_ABSENT;
    if (overdue < revalidate_window(fetcher, policy))
        return STANDING_REVALIDATE;
    return is_in_grace(fetcher, policy, traits, age_ms) ? STANDING_IN_GRACE : STANDING_TOO_OLD;
}

static int64_t choose_ttl(const struct task *task)
{
    const larder_fetcher_config *definition = &task->fetcher->definition;
    int64_t ttl = task->load.ttl_ms;
    if (ttl == 0 && task->answer == ANSWER_NOT_FOUND)
        ttl = definition->not_found_ttl_ms != 0 ? definition->not_found_ttl_ms
                                                : DEFAULT_NOT_FOUND_TTL_MS;
    if (ttl == 0)
        ttl = task->ttl_ms;
    if (ttl == 0 && definition->ttl_of != NULL)
        ttl = definition->ttl_of(task->value, task->value_len, definition->arg);
    return ttl != 0 ? ttl : definition->ttl_ms;
}

static int64_t jittered(int64_t ttl, uint32_t percent)
{
    const int64_t steps = 10000;
    if (ttl == LARDER_NEVER || percent == 0)
        return ttl;
    return ttl - ttl * percent * arc4random_uniform(steps + 1) / (100 * steps);
}

larder_status describe_answer(const struct task *task, larder_metadata *metadata,
                              int64_t *lifetime_ms)
{
    const larder_fetcher *fetcher = task->fetcher;
    const larder_fetcher_config *definition = &fetcher->definition;
    bool not_found = task->answer == ANSWER_NOT_FOUND;
    int64_t ttl = choose_ttl(task);
    PASS(check_duration(task->cache, "the TTL", ttl));
    ttl = jittered(ttl, definition->jitter_percent);

    /* The definition's policy counts too, so that one call's does not cut the entry's life short.
     */
    int64_t windows[] = {definition->stale_if_error_ms, revalidate_window(fetcher, task->policy),
                         revalidate_window(fetcher, definition->policy)};
    int64_t window = 0;
    for (size_t i = 0; i < sizeof windows / sizeof *windows && !not_found; i++)
        window = windows[i] > window ? windows[i] : window;

    if (ttl == LARDER_NEVER || (ttl != 0 && window == LARDER_NEVER))
        *lifetime_ms = LARDER_NEVER;
    else if (ttl == 0)
        *lifetime_ms = 0;
    else
        *lifetime_ms =
            ttl + window < LARDER_MAX_DURATION_MS ? ttl + window : LARDER_MAX_DURATION_MS;

    *metadata = (larder_metadata){
        .value_len = task->value_len,
        .stored_at_ms = larder_now(task->cache),
        .expires_at_ms = LARDER_NEVER,
        .tags = (const char *const *)task->tags.items,
        .tag_count = task->tags.count,
    };
    if (*lifetime_ms != 0 && *lifetime_ms != LARDER_NEVER)
        metadata->expires_at_ms = metadata->stored_at_ms + *lifetime_ms;
    if (not_found || ttl != definition->ttl_ms)
        metadata->traits = TRAIT_OURS | (not_found ? TRAIT_NOT_FOUND : 0) | encode_ttl(ttl);
    return LARDER_OK;
}
