/*
 * What has changed since the snapshot began, for a primary that finds the region gone.
 *
 * Guarantee: a snapshot that may be restored has a journal with every acknowledged change that
 * kills something in it. The loop writes those items itself, once a turn and before any reply: a
 * write to the page cache costs less than waking a thread. It is never synced, so a reboot voids
 * it. The file has its full size from the start, so that one cut short can be told from one that
 * ends.
 */
#include <unistd.h>

#include "base/fork.h"
#include "disk/tier.h"

#define FLUSH_SIZE (64 * KIB)

static void clear_unjournalled(struct tier *tier)
{
    for (size_t i = 0; tier->journal.has_deaths && i < UNJOURNALLED_WORDS; i++)
        STORE_RELEASE(tier->store->region.header->unjournalled[i], 0);
    tier->journal.has_deaths = false;
}

void journal_close(struct tier *tier)
{
    clear_unjournalled(tier);
    struct journal *journal = &tier->journal;
    fd_close(&journal->fd);
    buffer_free(&journal->block);
    *journal = (struct journal){.fd = -1};
}

static bool write_block(struct tier *tier)
{
    struct journal *journal = &tier->journal;
    struct bytes whole = buffer_bytes(&journal->block);
    struct bytes body = {journal->block.data + sizeof(struct block),
                         whole.len - sizeof(struct block)};
    struct block block = block_make(BLOCK_CHANGES, body, 0, journal->id, journal->offset);
    memcpy(journal->block.data, &block, sizeof block);

    errno = EFBIG;
    if (journal->offset + whole.len > tier->plan.journal_size ||
        !file_write(journal->fd, whole, journal->offset))
        return false;
    journal->offset += whole.len;
    return true;
}

static void fail(struct tier *tier)
{
    struct error error;
    error_format_errno(&error, "cannot write the file \"" JOURNAL_NAME "\"");
    /* A journal that has filled up is no fault: the next snapshot starts another. */
    snapshot_withdraw(tier,
                      errno == EFBIG && tier->journal.offset + buffer_len(&tier->journal.block) >
                                            tier->plan.journal_size
                          ? NULL
                          : error.text);
}

void journal_flush(struct tier *tier)
{
    struct journal *journal = &tier->journal;
    if (buffer_len(&journal->block) == 0)
        return;
    PROBE("journal.writing");
    if (!write_block(tier)) {
        fail(tier);
        return;
    }
    PROBE("journal.written");
    /* Without this, a journal whose end was wiped would look complete. */
    if (journal->owed && !tier->snapshot.writing &&
        !tier->host.bless(tier->host.arg, journal->id, journal->offset)) {
        snapshot_withdraw(tier, "cannot record the journal's length in the control page");
        return;
    }
    buffer_clear(&journal->block);
    journal->owed = false;
    clear_unjournalled(tier);
    if (journal->offset > tier->plan.journal_size / 4 * 3 && !tier->snapshot.writing)
        snapshot_request(tier, SNAPSHOT_INDEX);
}

static bool begin_item(struct tier *tier)
{
    static const struct block blank;
    struct journal *journal = &tier->journal;
    if (buffer_len(&journal->block) >= min_u64(FLUSH_SIZE, tier->plan.journal_size / 16))
        journal_flush(tier);
    if (journal->fd < 0)
        return false;
    if (buffer_len(&journal->block) > 0 || buffer_append(&journal->block, &blank, sizeof blank))
        return true;
    snapshot_withdraw(tier, "out of memory");
    return false;
}

static void end_item(struct tier *tier, bool appended, bool owed)
{
    tier->journal.owed |= owed;
    if (!appended)
        snapshot_withdraw(tier, "out of memory");
}

void journal_killed(struct tier *tier, uint64_t hash)
{
    struct bytes payload = {&hash, sizeof hash};
    if (!begin_item(tier))
        return;
    /* Until this is written, a buffered write to the key could be undone by a restore. */
    _Atomic uint64_t *word = unjournalled_word(&tier->store->region, hash);
    STORE_RELAXED(*word, LOAD_RELAXED(*word) | unjournalled_bit(hash));
    tier->journal.has_deaths = true;
    end_item(tier, item_append(&tier->journal.block, ITEM_KILLED, payload), true);
}

/* An idempotency record only has to get there before its counter does, which the order of items
 * sees to. */
void journal_pinned(struct tier *tier, const struct entry *entry)
{
    if (begin_item(tier))
        end_item(tier, item_append_record(&tier->journal.block, entry),
                 entry->name.kind != KIND_IDEMPOTENCY);
}

void journal_placed(struct tier *tier, const struct segment *segment, struct bytes placed)
{
    struct buffer *block = &tier->journal.block;
    if (begin_item(tier))
        end_item(tier,
                 item_append(block, ITEM_SEGMENT, (struct bytes){segment, sizeof *segment}) &&
                     item_append(block, ITEM_PLACED, placed),
                 false);
}
