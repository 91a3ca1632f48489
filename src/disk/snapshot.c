#include "disk/snapshot.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fork.h"
#include "base/probe.h"
#include "base/random.h"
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
    struct snapshot *snapshot = arg;
    const struct folder *folder = snapshot->context->folder;
    uint64_t journal_size = snapshot->context->plan.journal_size;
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
    struct snapshot *snapshot = arg;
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
    struct snapshot *snapshot = arg;
    int dir = snapshot->context->folder->fd;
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
    struct snapshot *snapshot = arg;
    remove_files(snapshot->context->folder);
    fd_close(&snapshot->fd);
    fd_close(&snapshot->journal_fd);
}

/* ---- On the loop ---------------------------------------------------------------------------- */

static void submit(struct snapshot *snapshot, void (*run)(void *), void (*done)(void *))
{
    snapshot->job = (struct job){run, done, snapshot};
    io_thread_submit(&snapshot->io->snapshots, &snapshot->job);
}

static void end(struct snapshot *snapshot)
{
    snapshot->writing = false;
    snapshot->ended = snapshot->begun;
    snapshot->space->snapshot_wanted = 0;
    snapshot->losses_at_end = context_losses(snapshot->context);
    snapshot_free(snapshot);
    snapshot->wanted->compaction = true;
}

static void end_discarding(void *arg)
{
    struct snapshot *snapshot = arg;
    snapshot->space->snapshot = 0;
    snapshot->kind = SNAPSHOT_NONE;
    end(snapshot);
}

/* The control page is enough, but if that cannot be written the files have to go at once. */
static void revoke_in_control(struct snapshot *snapshot)
{
    if (!snapshot->host.record_snapshot(snapshot->host.arg, 0, 0))
        remove_files(snapshot->context->folder);
    journal_close(snapshot->journal);
    PROBE("snapshot.withdrawn");
}

/* Makes sure that no snapshot is restored. With no `why`, its journal has merely filled up. */
static void withdraw(struct snapshot *snapshot, const char *why)
{
    revoke_in_control(snapshot);
    snapshot->wanted->snapshot_sweep = 0;
    if (snapshot->writing && snapshot->status == LARDER_OK)
        snapshot->status = FAIL(&snapshot->error, LARDER_IO, "%s",
                                why != NULL ? why : "changes filled the snapshot's journal");
    snapshot->outrun = snapshot->writing && why == NULL;
    if (why != NULL && !snapshot->troubled)
        logger_say(snapshot->context->logger, LARDER_LOG_WARNING,
                   "%s; until a snapshot succeeds, the disk tier is given up if the region is lost",
                   why);
    snapshot->troubled |= why != NULL;
    snapshot->retry_us = why != NULL ? clock_timer_us() + RETRY_US : 1;
}

/* True if all is well. */
static bool check_job(struct snapshot *snapshot)
{
    if (snapshot->failure != 0 && snapshot->status == LARDER_OK) {
        struct error error;
        errno = snapshot->failure;
        error_format_errno(&error, "cannot write the file \"" SNAPSHOT_TEMPORARY "\"");
        withdraw(snapshot, error.text);
    }
    return snapshot->status == LARDER_OK;
}

static void end_opening(void *arg)
{
    struct snapshot *snapshot = arg;
    snapshot->space->snapshot = snapshot->offset;
    if (!check_job(snapshot))
        return;
    journal_open(snapshot->journal, snapshot->journal_fd, snapshot->id);
    snapshot->journal_fd = -1;
    contents_begin(&snapshot->contents, snapshot->kind);
}

static void end_block(void *arg)
{
    struct snapshot *snapshot = arg;
    snapshot->space->snapshot = snapshot->offset;
    check_job(snapshot);
}

static void end_closing(void *arg)
{
    struct snapshot *snapshot = arg;
    journal_flush(snapshot->journal);
    if (!check_job(snapshot))
        return;
    if (!snapshot->host.record_snapshot(
            snapshot->host.arg, snapshot->id,
            snapshot->kind == SNAPSHOT_FINAL ? 0 : snapshot->journal->offset)) {
        withdraw(snapshot, "cannot record the snapshot in the control page");
        return;
    }
    PROBE("snapshot.recorded");
    if (snapshot->contents.left_out > 0)
        logger_say(snapshot->context->logger, LARDER_LOG_WARNING,
                   "the disk limit is too small for the snapshot: %" PRIu64
                   " entries were left out",
                   snapshot->contents.left_out);
    if (snapshot->contents.idempotency_left_out > 0 && snapshot->kind != SNAPSHOT_INDEX)
        logger_say(snapshot->context->logger, LARDER_LOG_WARNING,
                   "the disk limit is too small for the snapshot: the oldest %" PRIu64
                   " idempotency keys were left out",
                   snapshot->contents.idempotency_left_out);
    snapshot->troubled = false;
    end(snapshot);
}

static void begin(struct snapshot *snapshot)
{
    if (snapshot->kind == SNAPSHOT_LIVE && snapshot->requested == SNAPSHOT_INDEX)
        logger_say(snapshot->context->logger, LARDER_LOG_INFO,
                   "the snapshot of memory has been overtaken, and gives way to one of the disk "
                   "tier alone");
    revoke_in_control(snapshot);
    snapshot->kind = snapshot->requested;
    snapshot->requested = SNAPSHOT_NONE;
    snapshot->writing = true;
    snapshot->begun++;
    snapshot->status = LARDER_OK;
    snapshot->outrun = false;
    snapshot->retry_us = 0;
    snapshot->id = random_id();
    snapshot->entries =
        snapshot->contents.slots->count + (snapshot->kind != SNAPSHOT_INDEX
                                               ? snapshot->context->store->kinds[KIND_ENTRY].records
                                               : 0);
    submit(snapshot, run_opening, end_opening);
}

static bool send_block(struct snapshot *snapshot)
{
    enum block_type type = snapshot->contents.filling_type;
    uint64_t bytes = sizeof(struct block) + buffer_len(&snapshot->contents.filling);
    enum room room =
        contents_claim_room(&snapshot->contents, bytes + (type < BLOCK_CHANGES ? CLOSING_ROOM : 0));
    if (room == ROOM_COMING)
        return false;
    if (room == ROOM_NONE && type != BLOCK_ENTRIES) {
        withdraw(snapshot, "the disk limit is too small for a snapshot");
        return true;
    }

    if (room == ROOM_NONE) {
        snapshot->contents.left_out += snapshot->contents.filled_entries;
    } else {
        struct buffer spare = snapshot->body;
        snapshot->body = snapshot->contents.filling;
        snapshot->contents.filling = spare;
        snapshot->type = type;
        snapshot->space->snapshot += bytes;
        submit(snapshot, run_block, end_block);
    }
    buffer_clear(&snapshot->contents.filling);
    buffer_trim(&snapshot->contents.filling, BUFFER_KEPT);
    snapshot->contents.filled = false;
    snapshot->contents.filled_entries = 0;
    return true;
}

/* False if it has to wait. */
static bool fill(struct snapshot *snapshot)
{
    enum progress progress = contents_fill(&snapshot->contents);
    if (progress == NO_MEMORY)
        withdraw(snapshot, "out of memory");
    return progress != WAITING;
}

uint64_t snapshot_request(struct snapshot *snapshot, enum snapshot_kind kind)
{
    if (kind > snapshot->requested)
        snapshot->requested = kind;
    return snapshot->begun + 1;
}

bool snapshot_work(struct snapshot *snapshot)
{
    if (!snapshot->writing) {
        if (snapshot->requested != SNAPSHOT_NONE)
            begin(snapshot);
        return false;
    }
    /* The next block is filled while the thread writes the last. */
    bool started = !snapshot->job.busy || snapshot->job.run == run_block;
    if (started && snapshot->status == LARDER_OK && !snapshot->contents.filled &&
        !contents_are_done(&snapshot->contents))
        return fill(snapshot);
    if (snapshot->job.busy)
        return false;
    if (snapshot->status != LARDER_OK)
        submit(snapshot, run_discarding, end_discarding);
    else if (snapshot->contents.filled)
        return send_block(snapshot);
    else
        submit(snapshot, run_closing, end_closing);
    return false;
}

bool snapshot_is_ready(const struct snapshot *snapshot)
{
    uint64_t awaited = snapshot->wanted->snapshot_sweep;
    return (awaited != 0 && context_swept(snapshot->context) >= awaited) ||
           (!snapshot->writing && snapshot->requested != SNAPSHOT_NONE);
}

bool snapshot_holds_segments(const struct snapshot *snapshot)
{
    return snapshot->kind == SNAPSHOT_FINAL && snapshot->contents.listed &&
           snapshot->space->snapshot_wanted == 0;
}

void snapshot_tick(struct snapshot *snapshot, int64_t now_us)
{
    /* A snapshot of memory that crowds out the disk tier gives way to one of the index alone. */
    bool crowds = snapshot->kind == SNAPSHOT_LIVE &&
                  snapshot->space->snapshot > snapshot->context->plan.limit / 4 &&
                  context_losses(snapshot->context) > snapshot->losses_at_end;
    if (!snapshot->writing && (crowds || (snapshot->retry_us != 0 && now_us >= snapshot->retry_us)))
        snapshot_request(snapshot, SNAPSHOT_INDEX);
}

/* ---- As the journal's owner ----------------------------------------------------------------- */

static bool on_journal_written(void *arg)
{
    struct snapshot *snapshot = arg;
    const struct journal *journal = snapshot->journal;
    if (snapshot->writing)
        return true;
    /* Without this, a journal whose end was wiped would look complete. */
    if (journal->owed &&
        !snapshot->host.record_snapshot(snapshot->host.arg, journal->id, journal->offset)) {
        withdraw(snapshot, "cannot record the journal's length in the control page");
        return false;
    }
    if (journal->offset > snapshot->context->plan.journal_size / 4 * 3)
        snapshot_request(snapshot, SNAPSHOT_INDEX);
    return true;
}

static void on_journal_failed(void *snapshot, const char *why)
{
    withdraw(snapshot, why);
}

/* ---- Beginning and end ---------------------------------------------------------------------- */

void snapshot_init(struct snapshot *snapshot)
{
    snapshot->fd = snapshot->journal_fd = -1;
    snapshot->contents.writer = &snapshot->job;
    snapshot->journal->owner =
        (struct journal_owner){snapshot, on_journal_written, on_journal_failed};
    struct stat old;
    if (fstatat(snapshot->context->folder->fd, SNAPSHOT_NAME, &old, 0) == 0)
        snapshot->space->snapshot = (uint64_t)old.st_size;
}

larder_status snapshot_remove_restored(struct snapshot *snapshot, struct error *error)
{
    /*
     * Not even a reboot may bring back a final snapshot once a change has overtaken it, whichever
     * primary removed it. While it is open, freeing its space is left to the thread that closes it.
     */
    int dir = snapshot->context->folder->fd;
    snapshot->fd = folder_open(snapshot->context->folder, SNAPSHOT_NAME, O_RDONLY);
    if ((unlinkat(dir, SNAPSHOT_NAME, 0) != 0 && errno != ENOENT) || fsync(dir) != 0)
        return FAIL_ERRNO(error, "cannot remove the file \"" SNAPSHOT_NAME "\"");
    /* These were found to be ours at the start, though they may be too damaged to say so. */
    unlinkat(dir, SNAPSHOT_TEMPORARY, 0);
    unlinkat(dir, JOURNAL_NAME, 0);
    snapshot->space->snapshot = 0;
    PROBE("restore.snapshot-removed");
    return LARDER_OK;
}

void snapshot_free(struct snapshot *snapshot)
{
    fd_close(&snapshot->fd);
    fd_close(&snapshot->journal_fd);
    contents_free(&snapshot->contents);
    buffer_free(&snapshot->body);
    buffer_free(&snapshot->deflated);
    ZSTD_freeCCtx(snapshot->deflater);
    snapshot->deflater = NULL;
}
