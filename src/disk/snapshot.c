/*
 * Writing a snapshot, a block at a time, while the cache goes on changing.
 *
 * Guarantee: the snapshot and its journal together never hold anything that was killed. The journal
 * starts before the first block. Whatever is copied was live at that moment, and from then on its
 * death is journalled: an entry in memory is marked as saved, and one on disk always is.
 *
 * The old snapshot goes first, since two might not fit the disk. Until the new one is complete, a
 * crash that also loses the region starts empty.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/fork.h"
#include "base/random.h"
#include "disk/snapshot_contents.h"
#include "disk/stale_files.h"

#define RETRY_US 5000000
#define BUFFER_KEPT (4 * MIB)

/* ---- On the thread -------------------------------------------------------------------------- */

static bool create(const struct folder *folder, const char *name, struct preamble preamble, int *fd)
{
    *fd = folder_open(folder, name, O_RDWR | O_CREAT | O_EXCL);
    return *fd >= 0 && file_write(*fd, (struct bytes){&preamble, sizeof preamble}, 0);
}

static void remove_files(const struct folder *folder)
{
    static const char *const names[] = {SNAPSHOT_NAME, SNAPSHOT_TEMPORARY, JOURNAL_NAME};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (tier_owns_file(folder, names[i]))
            unlinkat(folder->fd, names[i], 0);
    }
}

static void run_opening(void *arg)
{
    struct tier *tier = arg;
    struct snapshot *snapshot = &tier->snapshot;
    const struct folder *folder = tier->host.folder;
    uint64_t journal_size = tier->plan.journal_size;
    fd_close(&snapshot->fd);
    remove_files(folder);
    PROBE("snapshot.removed");

    bool opened =
        create(folder, SNAPSHOT_TEMPORARY,
               preamble_make(SNAPSHOT_MAGIC, snapshot->id, snapshot->entries), &snapshot->fd);
    if (opened && snapshot->kind != SNAPSHOT_FINAL)
        opened =
            create(folder, JOURNAL_NAME, preamble_make(JOURNAL_MAGIC, snapshot->id, journal_size),
                   &snapshot->journal_fd) &&
            ftruncate(snapshot->journal_fd, (off_t)journal_size) == 0;
    snapshot->failure = opened ? 0 : errno;
    snapshot->offset = sizeof(struct preamble);
}

static void run_block(void *arg)
{
    struct snapshot *snapshot = &((struct tier *)arg)->snapshot;
    struct bytes body = buffer_bytes(&snapshot->body);
    uint64_t raw_len = 0;
    if (snapshot->type != BLOCK_CHANGES &&
        codec_deflate(&snapshot->deflater, body, &snapshot->deflated)) {
        raw_len = body.len;
        body = buffer_bytes(&snapshot->deflated);
    }
    struct block block = block_make(snapshot->type, body, raw_len, snapshot->id, snapshot->offset);
    bool written =
        file_write(snapshot->fd, (struct bytes){&block, sizeof block}, snapshot->offset) &&
        file_write(snapshot->fd, body, snapshot->offset + sizeof block);
    snapshot->failure = written ? 0 : errno;
    /* Started now, the writing is mostly over by the time of the fsync. */
    if (snapshot->kind != SNAPSHOT_INDEX)
        sync_file_range(snapshot->fd, 0, (off_t)(snapshot->offset / (4 * MIB) * (4 * MIB) + 1),
                        SYNC_FILE_RANGE_WRITE);
    snapshot->offset = block_end(snapshot->offset, &block);
    PROBE("snapshot.block-written");
}

/* An index snapshot is not synced: it is of no use after a reboot. */
static void run_closing(void *arg)
{
    struct tier *tier = arg;
    struct snapshot *snapshot = &tier->snapshot;
    int dir = tier->host.folder->fd;
    bool durable = snapshot->kind != SNAPSHOT_INDEX;
    bool closed = !durable || fsync(snapshot->fd) == 0;
    PROBE("snapshot.synced");
    /* Ours went when this one began, so a file of that name is someone else's. */
    if (closed && faccessat(dir, SNAPSHOT_NAME, F_OK, AT_SYMLINK_NOFOLLOW) == 0) {
        errno = EEXIST;
        closed = false;
    }
    closed = closed && renameat(dir, SNAPSHOT_TEMPORARY, dir, SNAPSHOT_NAME) == 0 &&
             (!durable || fsync(dir) == 0);
    snapshot->failure = closed ? 0 : errno;
    PROBE("snapshot.renamed");
}

static void run_discarding(void *arg)
{
    struct tier *tier = arg;
    remove_files(tier->host.folder);
    fd_close(&tier->snapshot.fd);
    fd_close(&tier->snapshot.journal_fd);
}

/* ---- On the loop ---------------------------------------------------------------------------- */

static void submit(struct tier *tier, void (*run)(void *), void (*done)(void *))
{
    tier->snapshot.job = (struct job){run, done, tier};
    io_thread_submit(&tier->saver, &tier->snapshot.job);
}

static void end(struct tier *tier)
{
    struct snapshot *snapshot = &tier->snapshot;
    snapshot->writing = false;
    snapshot->ended = snapshot->begun;
    snapshot->room_wanted = 0;
    snapshot->losses_at_end = tier_losses(tier);
    snapshot_free(snapshot);
    tier->scan.due = true;
}

static void end_discarding(void *arg)
{
    struct tier *tier = arg;
    tier->snapshot.size = 0;
    tier->snapshot.kind = SNAPSHOT_NONE;
    end(tier);
}

/* The control page is enough, but if that cannot be written the files have to go at once. */
static void unbless(struct tier *tier)
{
    if (!tier->host.bless(tier->host.arg, 0, 0))
        remove_files(tier->host.folder);
    journal_close(tier);
    PROBE("snapshot.withdrawn");
}

void snapshot_withdraw(struct tier *tier, const char *why)
{
    struct snapshot *snapshot = &tier->snapshot;
    unbless(tier);
    snapshot->awaited_sweep = 0;
    if (snapshot->writing && snapshot->status == LARDER_OK)
        snapshot->status = FAIL(&snapshot->error, LARDER_IO, "%s",
                                why != NULL ? why : "changes filled the snapshot's journal");
    snapshot->outrun = snapshot->writing && why == NULL;
    if (why != NULL && !snapshot->troubled)
        logger_say(tier->host.logger, LARDER_LOG_WARNING,
                   "%s; until a snapshot succeeds, the disk tier is given up if the region is lost",
                   why);
    snapshot->troubled |= why != NULL;
    snapshot->retry_us = why != NULL ? clock_timer_us() + RETRY_US : 1;
}

/* True if all is well. */
static bool check_job(struct tier *tier)
{
    struct snapshot *snapshot = &tier->snapshot;
    if (snapshot->failure != 0 && snapshot->status == LARDER_OK) {
        struct error error;
        errno = snapshot->failure;
        error_format_errno(&error, "cannot write the file \"" SNAPSHOT_TEMPORARY "\"");
        snapshot_withdraw(tier, error.text);
    }
    return snapshot->status == LARDER_OK;
}

static void end_opening(void *arg)
{
    struct tier *tier = arg;
    struct snapshot *snapshot = &tier->snapshot;
    snapshot->size = snapshot->offset;
    if (!check_job(tier))
        return;
    tier->journal = (struct journal){snapshot->journal_fd, snapshot->id, sizeof(struct preamble)};
    snapshot->journal_fd = -1;
    contents_begin(tier);
}

static void end_block(void *arg)
{
    struct tier *tier = arg;
    tier->snapshot.size = tier->snapshot.offset;
    check_job(tier);
}

static void end_closing(void *arg)
{
    struct tier *tier = arg;
    struct snapshot *snapshot = &tier->snapshot;
    journal_flush(tier);
    if (!check_job(tier))
        return;
    if (!tier->host.bless(tier->host.arg, snapshot->id,
                          snapshot->kind == SNAPSHOT_FINAL ? 0 : tier->journal.offset)) {
        snapshot_withdraw(tier, "cannot record the snapshot in the control page");
        return;
    }
    PROBE("snapshot.blessed");
    if (snapshot->left_out > 0)
        logger_say(tier->host.logger, LARDER_LOG_WARNING,
                   "the disk limit is too small for the snapshot: %" PRIu64
                   " entries were left out",
                   snapshot->left_out);
    if (snapshot->idempotency_left_out > 0 && snapshot->kind != SNAPSHOT_INDEX)
        logger_say(tier->host.logger, LARDER_LOG_WARNING,
                   "the disk limit is too small for the snapshot: the oldest %" PRIu64
                   " idempotency keys were left out",
                   snapshot->idempotency_left_out);
    snapshot->troubled = false;
    end(tier);
}

static void begin(struct tier *tier)
{
    struct snapshot *snapshot = &tier->snapshot;
    if (snapshot->kind == SNAPSHOT_LIVE && snapshot->wanted == SNAPSHOT_INDEX)
        logger_say(tier->host.logger, LARDER_LOG_INFO,
                   "the snapshot of memory has been overtaken, and gives way to one of the disk "
                   "tier alone");
    unbless(tier);
    snapshot->kind = snapshot->wanted;
    snapshot->wanted = SNAPSHOT_NONE;
    snapshot->writing = true;
    snapshot->begun++;
    snapshot->status = LARDER_OK;
    snapshot->outrun = false;
    snapshot->retry_us = 0;
    snapshot->id = random_id();
    snapshot->entries =
        tier->count +
        (snapshot->kind != SNAPSHOT_INDEX ? tier->store->kinds[KIND_ENTRY].records : 0);
    submit(tier, run_opening, end_opening);
}

enum room snapshot_claim_room(struct tier *tier, uint64_t bytes)
{
    struct snapshot *snapshot = &tier->snapshot;
    bool fits = tier_bytes_committed(tier) + bytes <= tier->plan.limit;
    snapshot->room_wanted = fits ? 0 : bytes;
    if (fits)
        return ROOM_FOUND;
    if (tier->segment_count == 0 && tier->removing_bytes == 0)
        return ROOM_NONE;
    tier->scan.due = true;
    return ROOM_COMING;
}

static bool send_block(struct tier *tier)
{
    struct snapshot *snapshot = &tier->snapshot;
    enum block_type type = snapshot->filling_type;
    uint64_t bytes = sizeof(struct block) + buffer_len(&snapshot->filling);
    enum room room = snapshot_claim_room(tier, bytes + (type < BLOCK_CHANGES ? CLOSING_ROOM : 0));
    if (room == ROOM_COMING)
        return false;
    if (room == ROOM_NONE && type != BLOCK_ENTRIES) {
        snapshot_withdraw(tier, "the disk limit is too small for a snapshot");
        return true;
    }

    if (room == ROOM_NONE) {
        snapshot->left_out += snapshot->filled_entries;
    } else {
        struct buffer spare = snapshot->body;
        snapshot->body = snapshot->filling;
        snapshot->filling = spare;
        snapshot->type = type;
        snapshot->size += bytes;
        submit(tier, run_block, end_block);
    }
    buffer_clear(&snapshot->filling);
    buffer_trim(&snapshot->filling, BUFFER_KEPT);
    snapshot->filled = false;
    snapshot->filled_entries = 0;
    return true;
}

uint64_t snapshot_request(struct tier *tier, enum snapshot_kind kind)
{
    struct snapshot *snapshot = &tier->snapshot;
    if (kind > snapshot->wanted)
        snapshot->wanted = kind;
    return snapshot->begun + 1;
}

bool snapshot_work(struct tier *tier)
{
    struct snapshot *snapshot = &tier->snapshot;
    if (!snapshot->writing) {
        if (snapshot->wanted != SNAPSHOT_NONE)
            begin(tier);
        return false;
    }
    /* The next block is filled while the thread writes the last. */
    bool started = !snapshot->job.busy || snapshot->job.run == run_block;
    if (started && snapshot->status == LARDER_OK && !snapshot->filled &&
        !contents_are_done(snapshot))
        return contents_fill(tier);
    if (snapshot->job.busy)
        return false;
    if (snapshot->status != LARDER_OK)
        submit(tier, run_discarding, end_discarding);
    else if (snapshot->filled)
        return send_block(tier);
    else
        submit(tier, run_closing, end_closing);
    return false;
}

void snapshot_free(struct snapshot *snapshot)
{
    fd_close(&snapshot->fd);
    fd_close(&snapshot->journal_fd);
    buffer_free(&snapshot->filling);
    buffer_free(&snapshot->body);
    buffer_free(&snapshot->deflated);
    free(snapshot->watermarks);
    snapshot->watermarks = NULL;
    ZSTD_freeCCtx(snapshot->deflater);
    snapshot->deflater = NULL;
}
