#include "commands/entry_state.h"

#include <bsd/stdlib.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define FLAG_FETCHER (1U << 31)
#define FLAG_NOT_FOUND (1U << 30)
#define FLAG_ELSEWHERE (1U << 29)
#define FLAG_TTL_IN_SECONDS (1U << 28)
#define TTL_AMOUNT (FLAG_TTL_IN_SECONDS - 1)

#define TTL_TAG_PREFIX "larder.ttl_ms."

struct ttl_tag ttl_tag_make(int64_t ttl_ms)
{
    struct ttl_tag tag;
    snprintf(tag.text, sizeof tag.text, TTL_TAG_PREFIX "%" PRId64, ttl_ms);
    return tag;
}

bool ttl_tag_matches(const char *tag)
{
    return strncmp(tag, TTL_TAG_PREFIX, strlen(TTL_TAG_PREFIX)) == 0;
}

/* Another program may use the top bit too. Its flags seldom make sense as a fetcher's. */
static bool has_fetchers_flags(const larder_info *info)
{
    uint32_t flags = info->user_flags;
    return (flags & FLAG_FETCHER) &&
           (info->value_len == 0 || !(flags & (FLAG_NOT_FOUND | FLAG_ELSEWHERE)));
}

int64_t entry_fresh_for(const larder_info *info)
{
    int64_t amount = has_fetchers_flags(info) ? info->user_flags & TTL_AMOUNT : 0;
    if (info->user_flags & FLAG_TTL_IN_SECONDS)
        amount *= 1000;
    if (amount != 0)
        return amount <= LARDER_MAX_DURATION_MS ? amount : LARDER_NEVER;

    for (size_t i = 0; i < info->tag_count; i++) {
        const char *fault = "no such tag";
        if (ttl_tag_matches(info->tags[i]))
            amount =
                strtonum(info->tags[i] + strlen(TTL_TAG_PREFIX), 0, LARDER_MAX_DURATION_MS, &fault);
        if (fault == NULL)
            return amount;
    }
    return LARDER_NEVER;
}

enum entry_state entry_state_of(const larder_info *info)
{
    if (has_fetchers_flags(info) && (info->user_flags & FLAG_NOT_FOUND))
        return ENTRY_NOT_FOUND;
    if (has_fetchers_flags(info) && (info->user_flags & FLAG_ELSEWHERE))
        return ENTRY_ELSEWHERE;
    int64_t fresh_ms = entry_fresh_for(info);
    if (fresh_ms == LARDER_NEVER)
        return ENTRY_PRESENT;
    return info->age_ms < fresh_ms ? ENTRY_FRESH : ENTRY_STALE;
}

const char *entry_state_name(enum entry_state state)
{
    static const char *const names[] = {
        [ENTRY_PRESENT] = "present",     [ENTRY_FRESH] = "fresh",         [ENTRY_STALE] = "stale",
        [ENTRY_NOT_FOUND] = "not found", [ENTRY_ELSEWHERE] = "elsewhere",
    };
    return names[state];
}
