#include "store/liveness.h"

#include "store/disk_stamps.h"
#include "store/reader.h"

static bool stamp_kills(const struct region *region, const struct name *name, uint64_t horizon,
                        const struct stamp_range *range)
{
    struct stamp stamp;
    uint64_t cell = cell_of(region, name->hash);
    if (LOAD_RELAXED(region->recent[cell]) > horizon &&
        reader_copy_fixed(region, name, &stamp, sizeof stamp)) {
        /* The stamps of one invalidation take effect together, when last_kill reaches them. */
        uint64_t earlier = range->counting ? stamp.before_count : stamp.previous;
        if ((stamp.killed <= range->upto ? stamp.killed : earlier) > horizon)
            return true;
    }
    if (!range->on_disk)
        return false;
    /* After the stamp, since what is left of one is in place before its slot is emptied. */
    atomic_thread_fence(memory_order_acquire);
    if (disk_stamps_kill(region, name->hash, horizon, range->counting ? range->upto : UINT64_MAX))
        return true;
    /* A prefix leaves its watermark with its namespace's empty prefix. */
    const struct watermark *watermark = &region->watermarks[cell];
    if (range->no_watermarks || (name->kind == KIND_PREFIX && name->key.len > 0))
        return false;
    return LOAD_RELAXED(*(name->kind == KIND_TAG ? &watermark->tag_killed
                                                 : &watermark->prefix_killed)) > horizon;
}

static bool flush_kills(const struct region *region, const struct name *key, uint64_t ns_seed,
                        uint64_t horizon, const struct stamp_range *range)
{
    struct name all = name_of(region, KIND_PREFIX, EVERY_NAMESPACE, bytes_of(""));
    if (stamp_kills(region, &all, horizon, range))
        return true;

    /* A disk stamp from an earlier region has raised no cell in this one. */
    bool is_filtered =
        !range->on_disk || LOAD_RELAXED(region->header->disk_prefix_latest) <= horizon;
    for (size_t word = 0; word <= key->key.len / 64; word++) {
        /* The empty prefix, which is the whole namespace, is always tried. */
        uint64_t lengths = LOAD_RELAXED(region->header->prefix_lengths[word]) | (word == 0);
        for (; lengths != 0; lengths &= lengths - 1) {
            struct bytes start = {key->key.data, word * 64 + (size_t)__builtin_ctzll(lengths)};
            if (start.len > key->key.len)
                break;
            if (start.len > 0 && is_filtered &&
                LOAD_RELAXED(*prefix_cell(region, ns_seed, start)) <= horizon)
                continue;
            struct name prefix = name_make(KIND_PREFIX, key->ns, ns_seed, start);
            if (stamp_kills(region, &prefix, horizon, range))
                return true;
        }
    }
    return false;
}

bool liveness_killed(const struct region *region, const struct entry *entry,
                     const struct stamp_range *range)
{
    uint64_t horizon = max_u64(entry->version, range->after);
    if (range->upto <= horizon)
        return false;

    uint64_t ns_seed = namespace_seed(region, entry->name.ns);
    if (LOAD_RELAXED(region->header->last_flush) > horizon && entry->expires != EXPIRED_BY_FLUSH &&
        flush_kills(region, &entry->name, ns_seed, horizon, range))
        return true;

    struct bytes tags = entry->tags;
    struct bytes tag;
    while (tags_next(&tags, &tag)) {
        struct name name = name_make(KIND_TAG, entry->name.ns, ns_seed, tag);
        if (stamp_kills(region, &name, horizon, range))
            return true;
    }
    return false;
}

int64_t liveness_tag_time(const struct region *region, const struct name *tag)
{
    struct stamp stamp;
    if (reader_copy_fixed(region, tag, &stamp, sizeof stamp))
        return stamp.wall_ms;
    /* The watermark is raised before a stamp's slot is emptied. */
    atomic_thread_fence(memory_order_acquire);
    return LOAD_RELAXED(region->watermarks[cell_of(region, tag->hash)].tag_wall_ms);
}
