#include "disk/journal.h"

#include "base/fork.h"
#include "base/probe.h"
#include "disk/blocks.h"

#define FLUSH_SIZE (64 * KIB)

static void clear_unjournalled(struct journal *journal)
{
    for (size_t i = 0; journal->has_deaths && i < UNJOURNALLED_WORDS; i++)
        STORE_RELEASE(journal->context->store->region.header->unjournalled[i], 0);
    journal->has_deaths = false;
}

void journal_close(struct journal *journal)
{
    clear_unjournalled(journal);
    fd_close(&journal->fd);
    buffer_free(&journal->block);
    journal->id = journal->offset = 0;
    journal->owed = false;
}

void journal_open(struct journal *journal, int fd, uint64_t id)
{
    journal->fd = fd;
    journal->id = id;
    journal->offset = sizeof(struct preamble);
}

static void give_up(struct journal *journal, const char *why)
{
    journal->owner.failed(journal->owner.arg, why);
}

static bool write_block(struct journal *journal)
{
    struct bytes whole = buffer_bytes(&journal->block);
    struct bytes body = {journal->block.data + sizeof(struct block),
                         whole.len - sizeof(struct block)};
    struct block block = block_make(BLOCK_CHANGES, body, 0, journal->id, journal->offset);
    memcpy(journal->block.data, &block, sizeof block);

    errno = EFBIG;
    if (journal->offset + whole.len > journal->context->plan.journal_size ||
        !file_write(journal->fd, whole, journal->offset))
        return false;
    journal->offset += whole.len;
    return true;
}

static void fail(struct journal *journal)
{
    struct error error;
    error_format_errno(&error, "cannot write the file \"" JOURNAL_NAME "\"");
    /* A journal that has filled up is no fault: the next snapshot starts another. */
    bool is_full = errno == EFBIG && journal->offset + buffer_len(&journal->block) >
                                         journal->context->plan.journal_size;
    give_up(journal, is_full ? NULL : error.text);
}

void journal_flush(struct journal *journal)
{
    if (buffer_len(&journal->block) == 0)
        return;
    PROBE("journal.writing");
    if (!write_block(journal)) {
        fail(journal);
        return;
    }
    PROBE("journal.written");
    if (!journal->owner.written(journal->owner.arg))
        return;
    buffer_clear(&journal->block);
    journal->owed = false;
    clear_unjournalled(journal);
}

static bool begin_item(struct journal *journal)
{
    static const struct block blank;
    if (buffer_len(&journal->block) >=
        min_u64(FLUSH_SIZE, journal->context->plan.journal_size / 16))
        journal_flush(journal);
    if (journal->fd < 0)
        return false;
    if (buffer_len(&journal->block) > 0 || buffer_append(&journal->block, &blank, sizeof blank))
        return true;
    give_up(journal, "out of memory");
    return false;
}

static void end_item(struct journal *journal, bool appended, bool owed)
{
    journal->owed |= owed;
    if (!appended)
        give_up(journal, "out of memory");
}

void journal_killed(struct journal *journal, uint64_t hash)
{
    struct bytes payload = {&hash, sizeof hash};
    if (!begin_item(journal))
        return;
    /* Until this is written, a buffered write to the key could be undone by a restore. */
    _Atomic uint64_t *word = unjournalled_word(&journal->context->store->region, hash);
    STORE_RELAXED(*word, LOAD_RELAXED(*word) | unjournalled_bit(hash));
    journal->has_deaths = true;
    end_item(journal, item_append(&journal->block, ITEM_KILLED, payload), true);
}

/* An idempotency record only has to get there before its counter, as the order of items ensures. */
void journal_pinned(struct journal *journal, const struct entry *entry)
{
    if (begin_item(journal))
        end_item(journal, item_append_record(&journal->block, entry),
                 entry->name.kind != KIND_IDEMPOTENCY);
}

void journal_placed(struct journal *journal, const struct segment *segment, struct bytes placed)
{
    struct buffer *block = &journal->block;
    if (begin_item(journal))
        end_item(journal,
                 item_append(block, ITEM_SEGMENT, (struct bytes){segment, sizeof *segment}) &&
                     item_append(block, ITEM_PLACED, placed),
                 false);
}
