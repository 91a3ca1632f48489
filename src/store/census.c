/*
 * Counting the entries that an invalidation killed.
 *
 * Each of them leaves the index exactly once, whether the sweep, the tail or a write finds it, and
 * all have left by the end of the next whole sweep. So the count is taken as they leave: an entry
 * counts if it has one of the tags and was alive just before the invalidation.
 */
#include <stdlib.h>

#include "store/store.h"

static bool has_counted_tag(const struct store *store, const struct entry *entry)
{
    uint64_t ns_seed = namespace_seed(&store->region, entry->name.ns);
    struct bytes tags = entry->tags;
    struct bytes tag;
    while (tags_next(&tags, &tag)) {
        uint64_t hash = name_make(KIND_TAG, entry->name.ns, ns_seed, tag).hash;
        if (bsearch(&hash, store->census.tags, store->census.tag_count, sizeof hash, compare_u64))
            return true;
    }
    return false;
}

larder_status census_begin(struct store *store, struct bytes ns, struct bytes tags, int64_t wall_ms)
{
    assert(store->census.version == 0 && tags.len > 0);
    /* A tag and its NUL take two bytes at the least. */
    uint64_t *hashes = calloc(tags.len / 2 + 1, sizeof *hashes);
    if (hashes == NULL)
        return store_commit(store, LARDER_NO_MEMORY, 0);
    larder_status status = stamps_write(store, ns, tags, STAMP_KILL_COUNTED, wall_ms);
    if (status != LARDER_OK) {
        free(hashes);
        return status;
    }

    struct census *census = &store->census;
    *census = (struct census){
        .version = LOAD_RELAXED(store->region.header->last_kill),
        .time = store->now,
        .tags = hashes,
    };
    struct bytes tag;
    while (tags_next(&tags, &tag))
        hashes[census->tag_count++] = name_of(&store->region, KIND_TAG, ns, tag).hash;
    qsort(hashes, census->tag_count, sizeof *hashes, compare_u64);
    return LARDER_OK;
}

void census_note(struct store *store, const struct entry *entry, bool on_disk)
{
    struct census *census = &store->census;
    struct trial before = {
        .after =
            on_disk ? LOAD_RELAXED(*store->tier->swept) : LOAD_RELAXED(store->region.header->swept),
        .upto = census->version - 1,
        .on_disk = on_disk,
        .counting = true,
    };
    if (entry->version < census->version && census->time < entry->expires &&
        has_counted_tag(store, entry) && !verdict_killed(&store->region, entry, &before))
        census->killed++;
}

uint64_t census_end(struct store *store)
{
    uint64_t killed = store->census.killed;
    free(store->census.tags);
    store->census = (struct census){0};
    return killed;
}
