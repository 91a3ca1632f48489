#include "server/takeover/recover.h"

#include <inttypes.h>

#include "base/probe.h"
#include "disk/import.h"
#include "store/commit.h"
#include "store/drain.h"
#include "store/import.h"
#include "store/limits.h"
#include "store/liveness.h"
#include "wire/mapping.h"

#define PREFETCH_AHEAD (2 * KIB)

static uint64_t decode_at(const struct crashed *crashed, uint64_t position, struct entry *entry)
{
    return entry_decode(crashed->region.arena + position % crashed->region.shape.arena_size, entry);
}

static void name_entry(const struct crashed *crashed, struct entry *entry)
{
    entry->name = name_of(&crashed->region, entry->name.kind, entry->name.ns, entry->name.key);
}

/* ---- Checking ------------------------------------------------------------------------------- */

static larder_status check_records(const struct crashed *crashed, uint64_t position, uint64_t end,
                                   struct error *error)
{
    if (position % RECORD_ALIGN != 0 || position < crashed->tail || end < position ||
        end - crashed->tail > crashed->region.shape.arena_size || end > INT64_MAX)
        return FAIL(error, LARDER_CORRUPT, "the ends of its log make no sense");
    while (position < end) {
        struct entry entry;
        uint64_t size = decode_at(crashed, position, &entry);
        if (size > min_u64(crashed->region.shape.record_limit, end - position) ||
            !limit_record(&entry))
            return FAIL(error, LARDER_CORRUPT, "the record at %" PRIu64 " is malformed", position);
        position += size;
    }
    return LARDER_OK;
}

larder_status recover_open(struct crashed *crashed, int fd, struct error *error)
{
    struct header header;
    memset(crashed, 0, sizeof *crashed);
    TRY(mapping_header(fd, &header, error));
    if (header.boot_id != clock_boot_id())
        return FAIL(error, LARDER_CORRUPT, "it is from before the machine restarted");
    TRY(mapping_open(&crashed->region, &header, fd, -1, false, error));

    struct lineage lineage = lineage_of(&crashed->region);
    if (!disk_index_locate(&crashed->disk_index, &crashed->region) || !limit_lineage(&lineage) ||
        !limit_time(region_now(&crashed->region)))
        return FAIL(error, LARDER_CORRUPT, "its header is damaged");

    crashed->tail = header.tail;
    crashed->head = header.head;
    if (header.intent.armed) {
        memcpy(&crashed->intent, &header.intent, sizeof crashed->intent);
        crashed->head = header.intent.start;
        TRY(check_records(crashed, header.intent.start, header.intent.end, error));
    }
    return check_records(crashed, crashed->tail, crashed->head, error);
}

/* ---- Copying -------------------------------------------------------------------------------- */

struct recovery {
    const struct crashed *crashed;
    struct store *store;
    struct tier *tier;
};

static void carry_over(const struct recovery *recovery, const struct entry *entry)
{
    if (recovery->tier != NULL)
        tier_import(recovery->tier, entry);
    else
        import_record(recovery->store, entry);
    PROBE("recover.record");
}

static bool is_indexed(const struct crashed *crashed, uint64_t position, uint64_t hash)
{
    const struct region *region = &crashed->region;
    uint64_t slot;
    return chain_find_offset(region, hash, position % region->shape.arena_size, &slot);
}

static void recover_log(const struct recovery *recovery)
{
    const struct crashed *crashed = recovery->crashed;
    const struct header *header = crashed->region.header;
    struct stamp_range range = {LOAD_RELAXED(header->swept), LOAD_RELAXED(header->last_kill)};
    struct entry entry;
    uint64_t prefetched = crashed->tail;

    for (uint64_t position = crashed->tail, size; position < crashed->head; position += size) {
        while (prefetched < min_u64(position + PREFETCH_AHEAD, crashed->head)) {
            prefetched += decode_at(crashed, prefetched, &entry);
            name_entry(crashed, &entry);
            __builtin_prefetch(
                &crashed->region
                     .buckets[bucket_home(entry.name.hash, crashed->region.shape.bucket_count)]);
            bucket_prefetch(&recovery->store->region, entry.name.hash);
        }
        size = decode_at(crashed, position, &entry);
        name_entry(crashed, &entry);
        if (is_indexed(crashed, position, entry.name.hash) &&
            !(entry.name.kind == KIND_ENTRY && liveness_killed(&crashed->region, &entry, &range)))
            carry_over(recovery, &entry);
    }
}

static void recover_intent(const struct recovery *recovery)
{
    const struct crashed *crashed = recovery->crashed;
    const struct intent *intent = &crashed->intent;
    struct store *store = recovery->store;
    struct entry entry;
    for (uint64_t position = intent->start; position < intent->end;) {
        position += decode_at(crashed, position, &entry);
        name_entry(crashed, &entry);
        carry_over(recovery, &entry);
    }
    if (intent->removes)
        import_removal(store, intent->removed_hash);
    if (intent->session < store->region.shape.worker_count)
        session_record(&store->region.sessions[intent->session], intent);
}

static uint64_t count_on_disk(const struct disk_index *disk_index)
{
    uint64_t count = 0;
    for (uint64_t slot = 0; slot < disk_index->bucket_count * BUCKET_SLOTS; slot++)
        count += LOAD_RELAXED(*disk_index_hash(disk_index, slot)) != 0;
    return count;
}

void recover_into(const struct crashed *crashed, struct store *store, struct tier *tier)
{
    const struct region *old = &crashed->region;
    struct recovery recovery = {crashed, store, tier};
    for (uint64_t cell = 0; cell < old->shape.cell_count; cell++)
        import_watermark(store, cell, old->shape.cell_count, &old->watermarks[cell]);
    for (uint64_t i = 0; i < min_u64(old->shape.worker_count, store->region.shape.worker_count);
         i++) {
        import_session(store, i, &old->sessions[i]);
        store->region.bells[i].session = old->bells[i].session;
    }

    /* The disk tier first, so that a key which is in both ends up in memory alone. */
    if (tier != NULL && crashed->disk_index.header != NULL)
        tier_import_crashed(tier, old, &crashed->disk_index);
    else
        store->counters.lost += count_on_disk(&crashed->disk_index);
    recover_log(&recovery);
    if (crashed->intent.armed)
        recover_intent(&recovery);
    /* Last, so that workers go on buffering for as long as they can. */
    PROBE("recover.closing-buffer");
    if (!PROBE_FIRES("broken.buffer-left-open"))
        drain_close(old);
    tier_import_buffer(tier, store, old);
    PROBE("recover.buffer-applied");
}
