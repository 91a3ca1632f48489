/*
 * What a fetcher has recorded about an entry. It keeps that in the user flags, which are part of
 * the stored format: the top bit, a bit for a not-found, a bit for a value that is in another
 * layer, and the TTL unless that is the fetcher's own. For that case `larder fetch` adds a tag.
 */
#ifndef CLI_COMMANDS_ENTRY_STATE_H
#define CLI_COMMANDS_ENTRY_STATE_H

#include <stdbool.h>

#include <larder/larder.h>

enum entry_state {
    ENTRY_PRESENT, /* a value, with no TTL on record but its expiry */
    ENTRY_FRESH,
    ENTRY_STALE,
    ENTRY_NOT_FOUND, /* no value: a loader found none */
    ENTRY_ELSEWHERE  /* no value: it is kept outside the shared cache */
};

enum entry_state entry_state_of(const larder_info *info);
const char *entry_state_name(enum entry_state state);

/* For how long after it was stored the value is fresh. LARDER_NEVER if that is not on record. */
int64_t entry_fresh_for(const larder_info *info);

struct ttl_tag {
    char text[40];
};

/* For an entry that is kept beyond its TTL. Listings leave it out. */
struct ttl_tag ttl_tag_make(int64_t ttl_ms);
bool ttl_tag_matches(const char *tag);

#endif
