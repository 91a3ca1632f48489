/* Storing records that already have a version and a history. */
#include "store/import.h"

#include <stdlib.h>

#include "store/commit.h"
#include "store/dict.h"
#include "store/idempotency.h"
#include "store/index.h"
#include "store/log.h"
#include "store/parts.h"
#include "store/reclaim.h"
#include "store/records.h"
#include "store/stamps.h"

struct lineage lineage_of(const struct region *region)
{
    const struct header *header = region->header;
    return (struct lineage){
        .seed = region->seed,
        .clock_base = region->clock_base,
        .last_version = header->last_version,
        .last_kill = LOAD_RELAXED(header->last_kill),
        .last_flush = LOAD_RELAXED(header->last_flush),
    };
}

void import_begin(struct store *store, const struct lineage *lineage)
{
    struct header *header = store->region.header;
    header->last_version = max_u64(lineage->last_version, lineage->last_kill);
    STORE_RELAXED(header->last_kill, lineage->last_kill);
    STORE_RELAXED(header->swept, lineage->last_kill);
    STORE_RELAXED(header->last_flush, lineage->last_flush);
    store->settled = lineage->last_kill;
}

/* The stamps of one invalidation arrive one by one, so a sweep may have run ahead of this one. */
static void reopen_sweep(struct store *store, uint64_t killed)
{
    _Atomic uint64_t *swept = &store->region.header->swept;
    if (killed <= store->settled)
        return;
    STORE_RELAXED(*swept, min_u64(LOAD_RELAXED(*swept), killed - 1));
    store->sweep.target = min_u64(store->sweep.target, killed - 1);
}

/* A stamp that was dropped and written afresh knows less than the one before it, so they are
 * merged. */
static larder_status import_stamp(struct store *store, struct entry entry)
{
    /* Only a very long prefix can be too large. A shorter one kills all that it would, and more. */
    while (entry_size(&entry) > stamps_limit(store))
        entry.name = name_of(&store->region, entry.name.kind, entry.name.ns,
                             (struct bytes){entry.name.key.data, entry.name.key.len / 2});
    TRY(stamps_make_room(store, entry_size(&entry), 1));

    struct stamp stamp;
    struct stamp known;
    struct held held;
    memcpy(&stamp, entry.value.data, sizeof stamp);
    reopen_sweep(store, stamp.killed);
    if (index_find(store, &entry.name, &held)) {
        memcpy(&known, held.entry.value.data, sizeof known);
        stamp.killed = max_u64(stamp.killed, known.killed);
        stamp.wall_ms = max_i64(stamp.wall_ms, known.wall_ms);
        if (held.entry.version > entry.version) {
            entry.version = held.entry.version;
            entry.stored = held.entry.stored;
        }
    }
    entry.value.data = &stamp;
    log_stage(store, &entry);
    return store_commit(store, LARDER_OK, 0);
}

static larder_status make_room(struct store *store, const struct entry *entry)
{
    struct demand demand = {.bytes = entry_size(entry), .records = 1};
    struct held held;
    if (entry->name.kind == KIND_IDEMPOTENCY)
        idempotency_make_room(store);
    else if (store_is_dict(store) ? dict_find(store, &entry->name, &held)
                                  : store_find(store, &entry->name, &held))
        demand.replaced = &held;
    else
        demand.new_entry = true;
    return reclaim_room(store, &demand);
}

larder_status import_record(struct store *store, const struct entry *entry)
{
    raise_to(&store->region.header->last_version, entry->version);
    store->session = NO_SESSION;
    if (entry->name.kind == KIND_TAG || entry->name.kind == KIND_PREFIX)
        return import_stamp(store, *entry);

    bool expired = store_horizon(store) >= entry->expires;
    if (expired || entry_size(entry) > store->region.shape.record_limit) {
        if (entry->name.kind == KIND_ENTRY)
            import_removal(store, entry->name.hash);
        return expired || reclaim_spill(store, entry) ? LARDER_OK : LARDER_BUSY;
    }
    TRY(make_room(store, entry));
    log_stage(store, entry);
    return store_commit(store, LARDER_OK, 0);
}

larder_status import_disk_stamp(struct store *store, uint64_t hash, uint64_t killed)
{
    uint64_t swept = LOAD_RELAXED(*store->tier->swept);
    if (hash == 0 || killed <= swept || killed > LOAD_RELAXED(store->region.header->last_kill) ||
        disk_stamps_add(&store->stamps.on_disk, &store->region, hash, killed, swept))
        return LARDER_OK;
    store->tier->sweep(store->tier->arg);
    return LARDER_BUSY;
}

void import_disk_prefixes(struct store *store, uint64_t latest, struct bytes lengths)
{
    struct header *header = store->region.header;
    raise_to(&header->disk_prefix_latest, latest);
    for (size_t i = 0; i < min_u64(lengths.len / sizeof(uint64_t), LENGTH_WORDS); i++) {
        uint64_t word;
        memcpy(&word, (const uint8_t *)lengths.data + i * sizeof word, sizeof word);
        STORE_RELAXED(header->prefix_lengths[i], LOAD_RELAXED(header->prefix_lengths[i]) | word);
    }
}

void import_removal(struct store *store, uint64_t hash)
{
    struct name name = name_by_hash(KIND_ENTRY, hash);
    store->session = NO_SESSION;
    store_commit_removal(store, &name);
}

void import_watermark(struct store *store, uint64_t cell, uint64_t cell_count,
                      const struct watermark *watermark)
{
    uint64_t own_count = store->region.shape.cell_count;
    for (uint64_t i = cell % own_count; i < own_count; i += cell_count) {
        struct watermark *own = &store->region.watermarks[i];
        STORE_RELAXED(own->tag_wall_ms, max_i64(LOAD_RELAXED(own->tag_wall_ms),
                                                LOAD_RELAXED(watermark->tag_wall_ms)));
        raise_to(&own->tag_killed, LOAD_RELAXED(watermark->tag_killed));
        raise_to(&own->prefix_killed, LOAD_RELAXED(watermark->prefix_killed));
    }
}

/* A session that finds no place is forgotten, and its worker is told that. */
void import_session(struct store *store, uint64_t index, const struct session *session)
{
    if (index < store->region.shape.worker_count)
        store->region.sessions[index] = *session;
}

static int compare_versions(const void *a, const void *b)
{
    return compare_u64(&((const struct queued *)a)->version, &((const struct queued *)b)->version);
}

static void sort_queue(struct queue *queue)
{
    /* Order is about to be lost anyway, so the part before the wrap just closes the gap. */
    uint64_t unwrapped = min_u64(queue->len, queue->capacity - queue->front);
    memmove(queue->items + (queue->len - unwrapped), queue->items + queue->front,
            unwrapped * sizeof *queue->items);
    queue->front = 0;
    qsort(queue->items, queue->len, sizeof *queue->items, compare_versions);
}

void import_end(struct store *store)
{
    /* What the source said of its sweeps is not taken on trust beyond the first one here. */
    STORE_RELAXED(store->region.header->swept, 0);
    store->sweep.target = 0;
    prefix_filter_widen(&store->sweep.flushed, &store->region);
    sort_queue(&store->idempotency_keys);
    sort_queue(&store->stamps.queue);
    parts_mend(store);
}
