/*
 * Damage costs only what it must. A lost block of entries or of the index loses those entries. Lost
 * stamps raise every watermark, which kills whatever on disk they might have covered. Any damage to
 * the journal loses everything, since no one can tell what it had killed.
 *
 * Stamps come last, after every entry that they may kill: see disk/import.h.
 */
#include "disk/restore.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/fork.h"
#include "base/probe.h"
#include "disk/segments_restore.h"
#include "disk/tier_parts.h"
#include "disk/verify.h"
#include "store/commit.h"
#include "store/import.h"
#include "store/limits.h"

struct found_block {
    uint64_t offset;
    struct block block;
};

#define UNUSABLE(error, ...) FAIL(error, LARDER_MISS, __VA_ARGS__)

/* Damage is a reason to start without a file. Any other failure is a reason not to start. */
static larder_status unusable_if_damaged(larder_status status)
{
    return status == LARDER_CORRUPT ? LARDER_MISS : status;
}

/* ---- Deciding ------------------------------------------------------------------------------- */

static larder_status read_about(struct restore *restore, struct error *error)
{
    struct about *about = &restore->about;
    struct block block;
    struct bytes body = {0};
    larder_status status = LARDER_CORRUPT;
    if (block_peek(&restore->snapshot, sizeof(struct preamble), &block) &&
        block.type == BLOCK_ABOUT)
        status = block_read(&restore->snapshot, sizeof(struct preamble), &block, &body);
    if (status == LARDER_NO_MEMORY)
        return FAIL_MEMORY(error);
    if (status == LARDER_OK && body.len == sizeof *about) {
        memcpy(about, body.data, sizeof *about);
        if (limit_time(about->cache_ms) && limit_time(about->wall_ms) &&
            limit_lineage(&about->lineage))
            return LARDER_OK;
    }
    return UNUSABLE(error, "the file \"" SNAPSHOT_NAME "\" is damaged at its start");
}

static larder_status open_journal(struct restore *restore, const struct folder *folder,
                                  uint64_t least_len, struct error *error)
{
    if (restore->about.boot_id == 0 || restore->about.boot_id != clock_boot_id())
        return UNUSABLE(error, "the machine restarted without a clean shutdown of the cache, so "
                               "deletions may not have reached the disk");
    struct preamble preamble;
    TRY(unusable_if_damaged(block_reader_open(&restore->journal, folder, JOURNAL_NAME,
                                              JOURNAL_MAGIC, &preamble, error)));
    if (preamble.id != restore->snapshot.id)
        return UNUSABLE(error, "the file \"" JOURNAL_NAME "\" belongs to another snapshot");
    return unusable_if_damaged(journal_verify(&restore->journal, &preamble, least_len, error));
}

larder_status restore_open(struct restore *restore, const struct folder *folder,
                           uint64_t current_id, uint64_t journal_len, struct error *error)
{
    struct preamble preamble;
    *restore = RESTORE_NONE;
    larder_status status = block_reader_open(&restore->snapshot, folder, SNAPSHOT_NAME,
                                             SNAPSHOT_MAGIC, &preamble, error);
    if (status == LARDER_MISS && (current_id == 0 || current_id == ANY_FINAL_SNAPSHOT))
        error->text[0] = '\0';
    TRY(unusable_if_damaged(status));
    restore->entries = preamble.extra;
    TRY(read_about(restore, error));

    if (preamble.id != current_id && !(current_id == ANY_FINAL_SNAPSHOT && restore->about.is_final))
        return UNUSABLE(error, "the file \"" SNAPSHOT_NAME "\" was overtaken by later changes");
    return restore->about.is_final ? LARDER_OK : open_journal(restore, folder, journal_len, error);
}

uint64_t restore_count_entries(const struct folder *folder)
{
    struct block_reader reader;
    struct preamble preamble;
    struct error ignored;
    bool is_sound = block_reader_open(&reader, folder, SNAPSHOT_NAME, SNAPSHOT_MAGIC, &preamble,
                                      &ignored) == LARDER_OK;
    block_reader_close(&reader);
    return is_sound ? preamble.extra : 0;
}

struct lineage restore_lineage(const struct restore *restore)
{
    const struct about *about = &restore->about;
    struct lineage lineage = about->lineage;
    int64_t monotonic = clock_monotonic_ms();
    /* Within one boot the monotonic clock has run on, and the wall clock does not matter. */
    if (about->boot_id == 0 || about->boot_id != clock_boot_id() ||
        monotonic + lineage.clock_base < about->cache_ms)
        lineage.clock_base =
            about->cache_ms + max_i64(clock_wall_ms() - about->wall_ms, 0) - monotonic;
    return lineage;
}

/* ---- Applying ------------------------------------------------------------------------------- */

enum source {
    FROM_SNAPSHOT,
    FROM_JOURNAL, /* all but its records, which are stamps and idempotency records */
    FROM_JOURNAL_RECORDS
};

static void apply_record(struct restore *restore, struct bytes payload)
{
    struct tier *tier = restore->tier;
    struct coded coded;
    if (!codec_decode(payload, &tier->context.store->region, &coded) || coded.raw_len != 0)
        return;
    restore->entries_found += coded.entry.name.kind == KIND_ENTRY;
    tier_import(tier, &coded.entry);
}

static void apply_placed(struct restore *restore, struct bytes payload, enum source source)
{
    struct tier *tier = restore->tier;
    struct placed placed;
    for (size_t at = 0; at + sizeof placed <= payload.len; at += sizeof placed) {
        memcpy(&placed, (const uint8_t *)payload.data + at, sizeof placed);
        if (source == FROM_JOURNAL) {
            import_removal(tier->context.store, placed.hash);
            tier_await_room(tier);
        }
        if (!restore->counting) {
            segments_restore_entry(&tier->slots, placed.hash, placed.location);
            continue;
        }
        /* Since any other snapshot, the segment may have gone because its entries had. */
        if (!segments_count_entry(&tier->segments, placed.hash, placed.location))
            tier->context.counters.dropped += restore->about.is_final;
        restore->entries_found++;
    }
}

static void apply_disk_stamps(struct restore *restore, struct bytes payload)
{
    uint64_t pair[2];
    for (size_t at = 0; at + sizeof pair <= payload.len; at += sizeof pair) {
        memcpy(pair, (const uint8_t *)payload.data + at, sizeof pair);
        tier_import_disk_stamp(restore->tier, pair[0], pair[1]);
    }
}

static void apply_item(struct restore *restore, enum item_type type, struct bytes payload,
                       enum source source)
{
    struct tier *tier = restore->tier;
    struct segment segment;
    uint64_t word;
    if (type == ITEM_RECORD) {
        apply_record(restore, payload);
    } else if (type == ITEM_PLACED) {
        apply_placed(restore, payload, source);
    } else if (type == ITEM_SEGMENT && payload.len == sizeof segment) {
        memcpy(&segment, payload.data, sizeof segment);
        segments_learn(&tier->segments, &segment, restore->about.is_final && restore->counting);
    } else if (type == ITEM_KILLED && payload.len == sizeof word) {
        memcpy(&word, payload.data, sizeof word);
        import_removal(tier->context.store, word);
    } else if (type == ITEM_DISK_STAMPS) {
        apply_disk_stamps(restore, payload);
    } else if (type == ITEM_DISK_PREFIXES && payload.len >= sizeof word) {
        memcpy(&word, payload.data, sizeof word);
        import_disk_prefixes(tier->context.store, word, bytes_after(payload, sizeof word));
    }
}

static void apply_items(struct restore *restore, struct bytes items, enum source source)
{
    enum item_type type;
    struct bytes payload;
    store_begin(restore->tier->context.store, NO_SESSION, 0);
    while (item_next(&items, &type, &payload)) {
        if (source == FROM_SNAPSHOT || (type == ITEM_RECORD) == (source == FROM_JOURNAL_RECORDS))
            apply_item(restore, type, payload, source);
    }
}

static void apply_end(struct restore *restore, struct bytes body)
{
    uint64_t lost;
    if (body.len != sizeof lost)
        return;
    memcpy(&lost, body.data, sizeof lost);
    restore->tier->context.counters.dropped += lost;
    restore->entries_found += lost;
}

static void apply_watermarks(struct restore *restore, struct bytes body)
{
    struct watermark watermark;
    uint64_t count = body.len / sizeof watermark;
    restore->has_watermarks = count > 0 && (count & (count - 1)) == 0;
    for (uint64_t cell = 0; restore->has_watermarks && cell < count; cell++) {
        memcpy(&watermark, (const uint8_t *)body.data + cell * sizeof watermark, sizeof watermark);
        import_watermark(restore->tier->context.store, cell, count, &watermark);
    }
}

static void apply_sessions(struct restore *restore, struct bytes body)
{
    struct session session;
    for (uint64_t i = 0; i < body.len / sizeof session; i++) {
        memcpy(&session, (const uint8_t *)body.data + i * sizeof session, sizeof session);
        import_session(restore->tier->context.store, i, &session);
    }
}

static void advance(struct restore *restore, uint64_t bytes)
{
    uint64_t total = restore->snapshot.size + 1;
    restore->done = min_u64(restore->done + bytes, total);
    if (restore->progress != NULL)
        restore->progress(restore->done, total, restore->progress_arg);
}

/*
 * Entries that do not fit in memory need room on disk, and all from `offset` on has been read. A
 * crash before the end of the restore then costs what was cut off, so it is done only at need.
 */
static void give_back_room(struct restore *restore, uint64_t offset)
{
    struct tier *tier = restore->tier;
    if (tier->space.oversize || tier->context.store->counters.evictions == 0 ||
        space_committed(&tier->space) < tier->context.plan.limit / 2)
        return;
    int fd = folder_open(tier->context.folder, SNAPSHOT_NAME, O_WRONLY);
    if (fd >= 0 && ftruncate(fd, (off_t)offset) == 0)
        tier->space.snapshot = offset;
    fd_close(&fd);
}

static larder_status apply_block(struct restore *restore, const struct found_block *found)
{
    struct bytes body;
    larder_status status = block_read(&restore->snapshot, found->offset, &found->block, &body);
    if (status == LARDER_CORRUPT) {
        restore->damaged = true;
        restore->stamps_lost |= found->block.type == BLOCK_RECORDS;
        return LARDER_OK;
    }
    TRY(status);
    if (found->block.type == BLOCK_WATERMARKS)
        apply_watermarks(restore, body);
    else if (found->block.type == BLOCK_SESSIONS)
        apply_sessions(restore, body);
    else if (found->block.type == BLOCK_END)
        apply_end(restore, body);
    else
        apply_items(restore, body, FROM_SNAPSHOT);
    PROBE("restore.block");
    if (!restore->counting)
        advance(restore, sizeof found->block + found->block.stored_len);
    if (found->block.type == BLOCK_ENTRIES)
        give_back_room(restore, found->offset);
    return LARDER_OK;
}

static larder_status apply_blocks(struct restore *restore, enum block_type type)
{
    const struct found_block *blocks = buffer_front(&restore->blocks);
    size_t count = buffer_len(&restore->blocks) / sizeof *blocks;
    for (size_t i = 0; i < count; i++) {
        const struct found_block *found = &blocks[type == BLOCK_ENTRIES ? count - 1 - i : i];
        if (found->block.type == type)
            TRY(apply_block(restore, found));
    }
    return LARDER_OK;
}

static larder_status find_blocks(struct restore *restore)
{
    struct found_block found = {.offset = sizeof(struct preamble)};
    uint32_t last_type = BLOCK_ABOUT;
    while (found.offset < restore->snapshot.size) {
        if (!block_peek(&restore->snapshot, found.offset, &found.block)) {
            restore->damaged = true;
            restore->stamps_lost |= last_type < BLOCK_WATERMARKS;
            found.offset = block_seek(&restore->snapshot, found.offset);
            continue;
        }
        if (!buffer_append(&restore->blocks, &found, sizeof found))
            return LARDER_NO_MEMORY;
        last_type = found.block.type;
        found.offset = block_end(found.offset, &found.block);
    }
    restore->damaged |= last_type != BLOCK_END;
    return LARDER_OK;
}

static larder_status apply_journal(struct restore *restore, enum source source)
{
    struct block block;
    for (uint64_t offset = sizeof(struct preamble);
         restore->journal.fd >= 0 && offset < restore->journal.size &&
         !block_is_blank(&restore->journal, offset);
         offset = block_end(offset, &block)) {
        struct bytes body;
        if (!block_peek(&restore->journal, offset, &block))
            return LARDER_CORRUPT;
        TRY(block_read(&restore->journal, offset, &block, &body));
        apply_items(restore, body, source);
    }
    return LARDER_OK;
}

static larder_status apply_all(struct restore *restore)
{
    const struct about *about = &restore->about;
    TRY(find_blocks(restore));
    /* The index before the entries, so that a key which is in both ends up in memory alone. */
    restore->counting = true;
    TRY(apply_blocks(restore, BLOCK_CHANGES));
    segments_choose(&restore->tier->segments);
    restore->counting = false;
    TRY(apply_blocks(restore, BLOCK_CHANGES));
    TRY(apply_blocks(restore, BLOCK_END));
    TRY(apply_blocks(restore, BLOCK_SESSIONS));
    restore->tier->context.replaying = restore->journal.fd >= 0;
    TRY(apply_blocks(restore, BLOCK_ENTRIES));
    TRY(apply_journal(restore, FROM_JOURNAL));
    restore->tier->context.replaying = false;

    TRY(apply_blocks(restore, BLOCK_WATERMARKS));
    TRY(apply_blocks(restore, BLOCK_RECORDS));
    if (restore->stamps_lost || !restore->has_watermarks) {
        struct watermark watermark = {about->wall_ms, about->lineage.last_kill,
                                      about->lineage.last_flush};
        import_watermark(restore->tier->context.store, 0, 1, &watermark);
    }
    return apply_journal(restore, FROM_JOURNAL_RECORDS);
}

larder_status restore_run(struct restore *restore, struct tier *tier, struct error *error)
{
    restore->tier = tier;
    STORE_RELAXED(tier->context.index.header->swept,
                  context_credible_sweep(&tier->context, restore->about.tier_swept));
    larder_status status = apply_all(restore);
    if (status == LARDER_NO_MEMORY)
        return FAIL_MEMORY(error);
    if (status != LARDER_OK)
        return FAIL(error, status, "the file \"" JOURNAL_NAME "\" changed while it was being read");

    advance(restore, UINT64_MAX / 2);
    if (!restore->damaged)
        return LARDER_OK;
    tier->context.counters.dropped +=
        restore->entries - min_u64(restore->entries, restore->entries_found);
    logger_say(tier->context.logger, LARDER_LOG_WARNING,
               "the file \"" SNAPSHOT_NAME
               "\" is damaged or cut short; what is sound was restored");
    return LARDER_OK;
}

void restore_close(struct restore *restore)
{
    block_reader_close(&restore->snapshot);
    block_reader_close(&restore->journal);
    buffer_free(&restore->blocks);
}
