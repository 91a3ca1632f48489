#include "disk/import.h"

#include "disk/segments_restore.h"
#include "disk/tier_parts.h"
#include "store/drain.h"
#include "store/import.h"

static void hurry(struct tier *tier)
{
    want_room(&tier->wanted);
    tier_work_or_wait(tier);
}

static bool is_at_work(const struct tier *tier)
{
    return ring_used(&tier->ring) > 0 || tier->compaction.pass != PASS_NONE;
}

static bool has_segment_to_reread(const struct tier *tier)
{
    for (size_t age = 0; age < tier->segments.count; age++) {
        if (tier->segments.by_age[age]->reread)
            return true;
    }
    return false;
}

/* With stamps still to come no `swept` mark can rise, but those that are here can be used up. */
static void apply_disk_stamps(struct tier *tier)
{
    while (is_at_work(tier))
        hurry(tier);
    for (size_t age = 0; age < tier->segments.count; age++)
        tier->segments.by_age[age]->reread = tier->segments.by_age[age]->records > 0;
    while (is_at_work(tier) || has_segment_to_reread(tier))
        hurry(tier);
    disk_stamps_clear(&tier->context.store->stamps.on_disk, &tier->context.store->region);
    tier->wanted.sweep = 0;
}

static void catch_up(struct tier *tier)
{
    /* The record may expire meanwhile, and no tick would then free those that wait behind it. */
    tier->context.store->awaited = 0;
    if (tier->wanted.sweep != 0)
        apply_disk_stamps(tier);
    else
        hurry(tier);
}

void tier_import(struct tier *tier, const struct entry *entry)
{
    while (import_record(tier->context.store, entry) == LARDER_BUSY)
        catch_up(tier);
}

void tier_import_disk_stamp(struct tier *tier, uint64_t hash, uint64_t killed)
{
    while (import_disk_stamp(tier->context.store, hash, killed) == LARDER_BUSY)
        catch_up(tier);
}

void tier_import_buffer(struct tier *tier, struct store *store, const struct region *from)
{
    for (uint64_t slot = 0; drain_closed(store, from, &slot) == LARDER_BUSY;)
        hurry(tier);
}

void tier_await_room(struct tier *tier)
{
    while (tier->ring.retry_us == 0 && pressure_is_high(&tier->pressure, true))
        hurry(tier);
}

void tier_settle(struct tier *tier)
{
    /* A lower limit than the last primary's holds from the start. */
    while (tier->spill.job.busy || tier->compaction.pass != PASS_NONE ||
           (tier->space.oversize && (is_at_work(tier) || pressure_is_high(&tier->pressure, false))))
        hurry(tier);
    tier->space.oversize = false;
    segments_trim(&tier->segments);
}

/* ---- From the region of a primary that crashed ---------------------------------------------- */

static void import_spilled(struct tier *tier, uint64_t hash, struct bytes record)
{
    struct coded coded;
    if (!codec_decode(record, &tier->context.store->region, &coded) ||
        coded.entry.name.kind != KIND_ENTRY || coded.entry.name.hash != hash) {
        tier->context.counters.dropped++;
        return;
    }
    while (!spill_coded(&tier->spill, &coded))
        hurry(tier);
}

enum step {
    COUNT_SEGMENTS,
    TAKE_SEGMENTS,
    TAKE_RING
};

static void import_index(struct tier *tier, const struct disk_index *old, enum step step)
{
    uint64_t slots = old->header->was_used ? old->bucket_count * BUCKET_SLOTS : 0;
    for (uint64_t turn = 0; turn < slots; turn++) {
        uint64_t slot = step == TAKE_RING ? slot_scattered(turn, old->bucket_count) : turn;
        uint64_t hash = LOAD_RELAXED(*disk_index_hash(old, slot));
        if (hash == 0)
            continue;
        uint64_t location = LOAD_RELAXED(*disk_index_location(old, slot));
        if ((step == TAKE_RING) != !!(location & LOCATION_IN_RING))
            continue;
        if (step == TAKE_RING) {
            import_spilled(tier, hash, disk_index_ring_record(old, location));
            continue;
        }
        bool has_segment = disk_index_segment_number(old, location) ==
                           disk_index_segment_number(&tier->context.index, location);
        if (step == COUNT_SEGMENTS)
            tier->context.counters.dropped +=
                !has_segment || !segments_count_entry(&tier->segments, hash, location);
        else if (has_segment)
            segments_restore_entry(&tier->slots, hash, location);
    }
}

static void import_disk_stamps(struct tier *tier, const struct region *old)
{
    const struct header *header = old->header;
    uint64_t swept = context_swept(&tier->context);
    uint64_t count = old->shape.disk_stamp_count;
    if (LOAD_RELAXED(header->disk_prefix_latest) > swept)
        import_disk_prefixes(
            tier->context.store, LOAD_RELAXED(header->disk_prefix_latest),
            (struct bytes){(const void *)header->prefix_lengths, sizeof header->prefix_lengths});
    for (uint64_t table = 0; table < 2; table++) {
        const struct disk_stamp *cells = old->disk_stamps + table * count;
        for (uint64_t i = 0; i < count && LOAD_RELAXED(header->disk_stamps_latest[table]) > swept;
             i++)
            tier_import_disk_stamp(tier, LOAD_RELAXED(cells[i].hash),
                                   LOAD_RELAXED(cells[i].killed));
    }
}

void tier_import_crashed(struct tier *tier, const struct region *old,
                         const struct disk_index *index)
{
    STORE_RELAXED(tier->context.index.header->swept,
                  context_credible_sweep(&tier->context, LOAD_RELAXED(index->header->swept)));
    for (size_t place = 0; place < SEGMENT_TABLE; place++)
        segments_learn(&tier->segments, &index->header->segments[place], true);
    import_index(tier, index, COUNT_SEGMENTS);
    segments_choose(&tier->segments);
    import_index(tier, index, TAKE_SEGMENTS);
    import_index(tier, index, TAKE_RING);
    import_disk_stamps(tier, old);
}
