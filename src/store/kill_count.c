/*
 * Counting the entries that an invalidation killed.
 *
 * Each of them leaves the index exactly once, whether the sweep, the tail or a write finds it, and
 * all have left by the end of the next whole sweep. So the count is taken as they leave: an entry
 * counts if it has one of the tags and was alive just before the invalidation.
 */
#include "store/kill_count.h"

#include <stdlib.h>

#include "store/liveness.h"
#include "store/store.h"

static bool has_counted_tag(const struct store *store, const struct entry *entry)
{
    uint64_t ns_seed = namespace_seed(&store->region, entry->name.ns);
    struct bytes tags = entry->tags;
    struct bytes tag;
    while (tags_next(&tags, &tag)) {
        uint64_t hash = name_make(KIND_TAG, entry->name.ns, ns_seed, tag).hash;
        if (bsearch(&hash, store->kill_count.tags, store->kill_count.tag_count, sizeof hash,
                    compare_u64))
            return true;
    }
    return false;
}

void kill_count_watch(struct store *store, struct bytes ns, struct bytes tags, uint64_t *hashes)
{
    struct kill_count *kill_count = &store->kill_count;
    *kill_count = (struct kill_count){
        .version = LOAD_RELAXED(store->region.header->last_kill),
        .time = store->now,
        .tags = hashes,
    };
    struct bytes tag;
    while (tags_next(&tags, &tag))
        hashes[kill_count->tag_count++] = name_of(&store->region, KIND_TAG, ns, tag).hash;
    qsort(hashes, kill_count->tag_count, sizeof *hashes, compare_u64);
}

void kill_count_note(struct store *store, const struct entry *entry, bool on_disk)
{
    struct kill_count *kill_count = &store->kill_count;
    struct stamp_range before = {
        .after =
            on_disk ? LOAD_RELAXED(*store->tier->swept) : LOAD_RELAXED(store->region.header->swept),
        .upto = kill_count->version - 1,
        .on_disk = on_disk,
        .counting = true,
    };
    if (entry->version < kill_count->version && kill_count->time < entry->expires &&
        has_counted_tag(store, entry) && !liveness_killed(&store->region, entry, &before))
        kill_count->killed++;
}

uint64_t kill_count_end(struct store *store)
{
    uint64_t killed = store->kill_count.killed;
    free(store->kill_count.tags);
    store->kill_count = (struct kill_count){0};
    return killed;
}
