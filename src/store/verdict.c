#include "store/verdict.h"

#include "store/disk_stamps.h"
#include "store/reader.h"

static bool stamp_kills(const struct region *region, const struct name *name, uint64_t horizon,
                        const struct trial *trial)
{
    struct stamp stamp;
    uint64_t cell = cell_of(region, name->hash);
    if (LOAD_RELAXED(region->recent[cell]) > horizon &&
        reader_copy_fixed(region, name, &stamp, sizeof stamp)) {
        /* The stamps of one invalidation take effect together, when last_kill reaches them. */
        uint64_t earlier = trial->counting ? stamp.before_count : stamp.previous;
        if ((stamp.killed <= trial->upto ? stamp.killed : earlier) > horizon)
            return true;
    }
    if (!trial->on_disk)
        return false;
    /* After the stamp, since what is left of one is in place before its slot is emptied. */
    atomic_thread_fence(memory_order_acquire);
    if (disk_stamps_kill(region, name->hash, horizon, trial->counting ? trial->upto : UINT64_MAX))
        return true;
    /* A prefix leaves its floor with its namespace's empty prefix. */
    const struct floor *floor = &region->floors[cell];
    if (trial->no_floors || (name->kind == KIND_PREFIX && name->key.len > 0))
        return false;
    return LOAD_RELAXED(*(name->kind == KIND_TAG ? &floor->tag_killed : &floor->prefix_killed)) >
           horizon;
}

static bool flush_kills(const struct region *region, const struct name *key, uint64_t ns_seed,
                        uint64_t horizon, const struct trial *trial)
{
    struct name all = name_of(region, KIND_PREFIX, EVERY_NAMESPACE, bytes_of(""));
    if (stamp_kills(region, &all, horizon, trial))
        return true;

    /* A disk stamp from an earlier region has raised no cell in this one. */
    bool is_filtered = !trial->on_disk || LOAD_RELAXED(region->header->disk_prefix_latest) <= horizon;
    for (size_t word = 0; word <= key->key.len / 64; word++) {
        /* The empty prefix, which is the whole namespace, is always tried. */
        uint64_t lengths = LOAD_RELAXED(region->header->prefix_lengths[word]) | (word == 0);
        for (; lengths != 0; lengths &= lengths - 1) {
            struct bytes start = {key->key.data, word * 64 + (size_t)__builtin_ctzll(lengths)};
            if (start.len > key->key.len)
                break;
            if (start.len > 0 && is_filtered && LOAD_RELAXED(*prefix_cell(region, ns_seed, start)) <= horizon)
                continue;
            struct name prefix = name_make(KIND_PREFIX, key->ns, ns_seed, start);
            if (stamp_kills(region, &prefix, horizon, trial))
                return true;
        }
    }
    return false;
}

bool verdict_killed(const struct region *region, const struct entry *entry,
                    const struct trial *trial)
{
    uint64_t horizon = max_u64(entry->version, trial->after);
    if (trial->upto <= horizon)
        return false;

    uint64_t ns_seed = namespace_seed(region, entry->name.ns);
    if (LOAD_RELAXED(region->header->last_flush) > horizon &&
        flush_kills(region, &entry->name, ns_seed, horizon, trial))
        return true;

    struct bytes tags = entry->tags;
    struct bytes tag;
    while (tags_next(&tags, &tag)) {
        struct name name = name_make(KIND_TAG, entry->name.ns, ns_seed, tag);
        if (stamp_kills(region, &name, horizon, trial))
            return true;
    }
    return false;
}

int64_t verdict_tag_time(const struct region *region, const struct name *tag)
{
    struct stamp stamp;
    if (reader_copy_fixed(region, tag, &stamp, sizeof stamp))
        return stamp.wall_ms;
    /* The floor is raised before a stamp's slot is emptied. */
    atomic_thread_fence(memory_order_acquire);
    return LOAD_RELAXED(region->floors[cell_of(region, tag->hash)].tag_wall_ms);
}
