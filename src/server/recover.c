/*
 * Carrying a crashed primary's region over into a new one.
 *
 * Guarantee: every acknowledged change holds, and the one in flight holds wholly or not at all.
 *
 * Why: the index says which records are current, and each step of moving or evicting one changes a
 * single slot, so any moment is a consistent one. A change that touches more is first written out
 * as an intent. If that is armed, it is applied here in full, on top of however much had been done;
 * if it is not, nothing had been. A key caught in both tiers is the same in each, or newer in
 * memory.
 */
#include <inttypes.h>

#include "cold/import.h"
#include "server/succession.h"
#include "store/limits.h"
#include "wire/mapping.h"

#define PREFETCH_AHEAD (2 * KIB)

static uint64_t decode_at(const struct wreck *wreck, uint64_t position, struct entry *entry)
{
    return entry_decode(wreck->region.arena + position % wreck->region.shape.arena_size, entry);
}

static void name_entry(const struct wreck *wreck, struct entry *entry)
{
    entry->name = name_of(&wreck->region, entry->name.kind, entry->name.ns, entry->name.key);
}

/* ---- Checking ------------------------------------------------------------------------------- */

static larder_status check_records(const struct wreck *wreck, uint64_t position, uint64_t end,
                                   struct error *error)
{
    if (position % RECORD_ALIGN != 0 || position < wreck->tail || end < position ||
        end - wreck->tail > wreck->region.shape.arena_size || end > INT64_MAX)
        return FAIL(error, LARDER_CORRUPT, "the ends of its log make no sense");
    while (position < end) {
        struct entry entry;
        uint64_t size = decode_at(wreck, position, &entry);
        if (size > min_u64(wreck->region.shape.record_limit, end - position) ||
            !limit_record(&entry))
            return FAIL(error, LARDER_CORRUPT, "the record at %" PRIu64 " is malformed", position);
        position += size;
    }
    return LARDER_OK;
}

larder_status wreck_open(struct wreck *wreck, int fd, struct error *error)
{
    struct header header;
    memset(wreck, 0, sizeof *wreck);
    TRY(mapping_header(fd, &header, error));
    if (header.boot_id != clock_boot_id())
        return FAIL(error, LARDER_CORRUPT, "it is from before the machine restarted");
    TRY(mapping_open(&wreck->region, &header, fd, -1, false, error));

    struct lineage lineage = lineage_of(&wreck->region);
    if (!annex_locate(&wreck->annex, &wreck->region) || !limit_lineage(&lineage) ||
        !limit_time(region_now(&wreck->region)))
        return FAIL(error, LARDER_CORRUPT, "its header is damaged");

    wreck->tail = header.tail;
    wreck->head = header.head;
    if (header.intent.armed) {
        memcpy(&wreck->intent, &header.intent, sizeof wreck->intent);
        wreck->head = header.intent.start;
        TRY(check_records(wreck, header.intent.start, header.intent.end, error));
    }
    return check_records(wreck, wreck->tail, wreck->head, error);
}

/* ---- Salvaging ------------------------------------------------------------------------------ */

struct salvage {
    const struct wreck *wreck;
    struct store *store;
    struct cold *cold;
};

static void carry_over(const struct salvage *salvage, const struct entry *entry)
{
    if (salvage->cold != NULL)
        cold_import(salvage->cold, entry);
    else
        import_record(salvage->store, entry);
    PROBE("recover.record");
}

static bool is_indexed(const struct wreck *wreck, uint64_t position, uint64_t hash)
{
    const struct region *region = &wreck->region;
    uint64_t slot;
    return chain_find_offset(region, hash, position % region->shape.arena_size, &slot);
}

static void salvage_log(const struct salvage *salvage)
{
    const struct wreck *wreck = salvage->wreck;
    const struct header *header = wreck->region.header;
    struct trial trial = {LOAD_RELAXED(header->swept), LOAD_RELAXED(header->last_kill)};
    struct entry entry;
    uint64_t scouted = wreck->tail;

    for (uint64_t position = wreck->tail, size; position < wreck->head; position += size) {
        while (scouted < min_u64(position + PREFETCH_AHEAD, wreck->head)) {
            scouted += decode_at(wreck, scouted, &entry);
            name_entry(wreck, &entry);
            __builtin_prefetch(
                &wreck->region
                     .buckets[bucket_home(entry.name.hash, wreck->region.shape.bucket_count)]);
            bucket_prefetch(&salvage->store->region, entry.name.hash);
        }
        size = decode_at(wreck, position, &entry);
        name_entry(wreck, &entry);
        if (is_indexed(wreck, position, entry.name.hash) &&
            !(entry.name.kind == KIND_ENTRY && verdict_killed(&wreck->region, &entry, &trial)))
            carry_over(salvage, &entry);
    }
}

static void salvage_intent(const struct salvage *salvage)
{
    const struct wreck *wreck = salvage->wreck;
    const struct intent *intent = &wreck->intent;
    struct store *store = salvage->store;
    struct entry entry;
    for (uint64_t position = intent->start; position < intent->end;) {
        position += decode_at(wreck, position, &entry);
        name_entry(wreck, &entry);
        carry_over(salvage, &entry);
    }
    if (intent->removes)
        import_removal(store, intent->removed_hash);
    if (intent->session < store->region.shape.worker_count)
        session_record(&store->region.sessions[intent->session], intent);
}

static void salvage_cold(const struct wreck *wreck, struct cold *cold, bool in_ring)
{
    const struct annex *annex = &wreck->annex;
    uint64_t slots = annex->header->was_used ? annex->bucket_count * BUCKET_SLOTS : 0;
    for (uint64_t turn = 0; turn < slots; turn++) {
        uint64_t slot = in_ring ? slot_scattered(turn, annex->bucket_count) : turn;
        uint64_t hash = LOAD_RELAXED(*annex_hash(annex, slot));
        if (hash == 0)
            continue;
        uint64_t location = LOAD_RELAXED(*annex_location(annex, slot));
        if (in_ring != !!(location & LOCATION_IN_RING))
            continue;
        if (in_ring)
            cold_import_spilled(cold, hash, annex_ring_record(annex, location));
        else if (annex_segment_number(annex, location) !=
                     annex_segment_number(&cold->annex, location) ||
                 !segments_learn_entry(cold, hash, location))
            cold->counters.dropped += cold->counting;
    }
}

static void salvage_disk_stamps(const struct region *old, struct cold *cold)
{
    const struct header *header = old->header;
    uint64_t swept = LOAD_RELAXED(cold->annex.header->swept);
    uint64_t count = old->shape.disk_stamp_count;
    if (LOAD_RELAXED(header->disk_prefix_latest) > swept)
        import_disk_prefixes(
            cold->store, LOAD_RELAXED(header->disk_prefix_latest),
            (struct bytes){(const void *)header->prefix_lengths, sizeof header->prefix_lengths});
    for (uint64_t table = 0; table < 2; table++) {
        const struct disk_stamp *cells = old->disk_stamps + table * count;
        for (uint64_t i = 0; i < count && LOAD_RELAXED(header->disk_stamps_latest[table]) > swept;
             i++)
            cold_import_disk_stamp(cold, LOAD_RELAXED(cells[i].hash),
                                   LOAD_RELAXED(cells[i].killed));
    }
}

static uint64_t count_on_disk(const struct annex *annex)
{
    uint64_t count = 0;
    for (uint64_t slot = 0; slot < annex->bucket_count * BUCKET_SLOTS; slot++)
        count += LOAD_RELAXED(*annex_hash(annex, slot)) != 0;
    return count;
}

void wreck_salvage(const struct wreck *wreck, struct store *store, struct cold *cold)
{
    const struct region *old = &wreck->region;
    struct salvage salvage = {wreck, store, cold};
    for (uint64_t cell = 0; cell < old->shape.cell_count; cell++)
        import_floor(store, cell, old->shape.cell_count, &old->floors[cell]);
    for (uint64_t i = 0; i < min_u64(old->shape.worker_count, store->region.shape.worker_count);
         i++) {
        import_session(store, i, &old->sessions[i]);
        store->region.bells[i].session = old->bells[i].session;
    }

    /* The disk tier first, so that a key which is in both ends up in memory alone. */
    if (cold != NULL && wreck->annex.header != NULL) {
        STORE_RELAXED(cold->annex.header->swept,
                      cold_credible_sweep(cold, LOAD_RELAXED(wreck->annex.header->swept)));
        for (size_t place = 0; place < SEGMENT_TABLE; place++)
            segments_learn(cold, &wreck->annex.header->segments[place], true);
        cold->counting = true;
        salvage_cold(wreck, cold, false);
        segments_choose(cold);
        salvage_cold(wreck, cold, false);
        salvage_cold(wreck, cold, true);
        salvage_disk_stamps(old, cold);
    } else {
        store->counters.lost += count_on_disk(&wreck->annex);
    }
    salvage_log(&salvage);
    if (wreck->intent.armed)
        salvage_intent(&salvage);
    /* Last, so that workers go on buffering for as long as they can. */
    PROBE("recover.closing-buffer");
    if (!PROBE_FIRES("broken.buffer-left-open"))
        drain_close(old);
    cold_import_buffer(cold, store, old);
    PROBE("recover.buffer-applied");
}
