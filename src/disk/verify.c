#include "disk/verify.h"

#include <inttypes.h>
#include <sys/stat.h>

#define READ_SIZE MIB

/* A crash ends a write between two pages, and no page is smaller. */
#define LEAST_PAGE (4 * KIB)

/* A file that is being appended to may end in half a frame, but not for long. */
#define LIVE_TRIES 3
#define LIVE_PAUSE_US 50000

static larder_status fail_at(struct error *error, larder_status status, const char *name,
                             uint64_t offset)
{
    if (status == LARDER_NO_MEMORY)
        return FAIL_MEMORY(error);
    return FAIL(error, LARDER_CORRUPT, "the file \"%s\" is damaged or cut short at offset %" PRIu64,
                name, offset);
}

static larder_status read_at(struct block_reader *reader, uint64_t offset, struct block *block,
                             struct bytes *body)
{
    return block_peek(reader, offset, block) ? block_read(reader, offset, block, body)
                                             : LARDER_CORRUPT;
}

/* Whether the block's last page, which is not its first, was never written. */
static bool is_torn(struct block_reader *journal, uint64_t offset)
{
    struct block block;
    uint64_t words[LEAST_PAGE / sizeof(uint64_t)] = {0};
    uint64_t end =
        block_peek(journal, offset, &block) ? block_end(offset, &block) : offset + sizeof block;
    uint64_t page = (end - 1) / LEAST_PAGE * LEAST_PAGE;
    return page > offset && file_read(journal->fd, words, sizeof words, page) > 0 &&
           words_are_zero(words, COUNT_OF(words));
}

larder_status journal_verify(struct block_reader *journal, const struct preamble *preamble,
                             uint64_t least_len, struct error *error)
{
    if (journal->size != preamble->extra)
        return fail_at(error, LARDER_CORRUPT, JOURNAL_NAME, journal->size);
    struct block block;
    struct bytes body;
    uint64_t offset = sizeof *preamble;
    for (; !block_is_blank(journal, offset); offset = block_end(offset, &block)) {
        larder_status status = read_at(journal, offset, &block, &body);
        if (status == LARDER_CORRUPT && is_torn(journal, offset))
            break;
        if (status != LARDER_OK)
            return fail_at(error, status, JOURNAL_NAME, offset);
    }
    /* A block beyond the zeros means that they are damage, not the end. */
    if (offset < least_len || block_seek(journal, offset) < journal->size)
        return fail_at(error, LARDER_CORRUPT, JOURNAL_NAME, offset);
    journal->size = offset;
    return LARDER_OK;
}

void verify_report(struct verification *verification, const char *problem)
{
    verification->problems++;
    logger_say(verification->logger, LARDER_LOG_ERROR, "%s", problem);
}

/* Segments only grow, but since any snapshot that is not final they may have been removed. */
static void verify_listed_segments(struct verification *verification, struct bytes items,
                                   bool must_exist)
{
    enum item_type type;
    struct bytes payload;
    struct segment segment;
    while (item_next(&items, &type, &payload)) {
        if (type != ITEM_SEGMENT || payload.len != sizeof segment)
            continue;
        memcpy(&segment, payload.data, sizeof segment);
        uint64_t number = LOAD_RELAXED(segment.number);
        verification->listed[number % SEGMENT_TABLE] = (struct listed){number, segment.size};
        struct segment_name name = segment_name(number);
        struct stat file = {0};
        struct error error;
        bool exists = fstatat(verification->folder->fd, name.text, &file, 0) == 0;
        error_format(&error, "the file \"%s\" is missing or has been cut short", name.text);
        if ((exists || must_exist) && (uint64_t)file.st_size < segment.size &&
            segment.number != verification->last_reported) {
            verification->last_reported = segment.number;
            verify_report(verification, error.text);
        }
    }
}

static larder_status verify_snapshot(struct verification *verification, struct block_reader *reader,
                                     struct error *error)
{
    struct block block = {0};
    struct about about = {0};
    uint64_t offset = sizeof(struct preamble);
    for (; block.type != BLOCK_END; offset = block_end(offset, &block)) {
        struct bytes body;
        larder_status status = read_at(reader, offset, &block, &body);
        if (status != LARDER_OK)
            return fail_at(error, status, SNAPSHOT_NAME, offset);
        if (block.type == BLOCK_ABOUT && body.len == sizeof about)
            memcpy(&about, body.data, sizeof about);
        verification->has_final_snapshot = about.is_final;
        if (block.type == BLOCK_CHANGES && !verification->is_live)
            verify_listed_segments(verification, body, about.is_final);
    }
    return offset == reader->size ? LARDER_OK
                                  : fail_at(error, LARDER_CORRUPT, SNAPSHOT_NAME, offset);
}

static larder_status verify_journal(struct verification *verification, struct block_reader *reader,
                                    const struct preamble *preamble, struct error *error)
{
    TRY(journal_verify(reader, preamble, verification->journal_len, error));
    struct block block;
    struct bytes body;
    for (uint64_t offset = sizeof *preamble;
         !verification->is_live && read_at(reader, offset, &block, &body) == LARDER_OK;
         offset = block_end(offset, &block))
        verify_listed_segments(verification, body, false);
    return LARDER_OK;
}

/* A crash can end a write in mid-frame. Nothing points there, and a successor cuts it off. */
static bool may_be_torn(const struct verification *verification, uint64_t number, uint64_t offset)
{
    const struct listed *listed = &verification->listed[number % SEGMENT_TABLE];
    return !verification->is_live && !verification->has_final_snapshot &&
           (listed->number != number || offset >= listed->size);
}

static larder_status verify_segment(const struct verification *verification,
                                    struct block_reader *reader, const char *name,
                                    struct error *error)
{
    uint64_t number = segment_number_of(name);
    struct buffer *window = &reader->stored;
    for (uint64_t offset = sizeof(struct preamble); offset < reader->size;) {
        struct bytes record;
        uint64_t len = segment_frame_length(buffer_bytes(window));
        uint64_t left = reader->size - offset;
        uint64_t wanted = min_u64(max_u64(len, READ_SIZE), left);
        if (segment_frame_open(buffer_bytes(window), segment_frame_seed(reader->id, number, offset),
                               &record)) {
            buffer_consume(window, len);
            offset += len;
            continue;
        }
        if ((len > left || left <= SEGMENT_FRAME_HEADER) &&
            may_be_torn(verification, number, offset))
            return LARDER_OK;
        if (len > left || buffer_len(window) >= wanted)
            return fail_at(error, LARDER_CORRUPT, name, offset);

        buffer_clear(window);
        if (!buffer_reserve(window, wanted))
            return FAIL_MEMORY(error);
        if (file_read(reader->fd, window->data, wanted, offset) != (ssize_t)wanted)
            return fail_at(error, LARDER_CORRUPT, name, offset);
        window->end = wanted;
    }
    return LARDER_OK;
}

static larder_status verify_once(struct verification *verification, const char *name,
                                 const char *magic, struct error *error)
{
    struct block_reader reader;
    struct preamble preamble;
    larder_status status =
        block_reader_open(&reader, verification->folder, name, magic, &preamble, error);
    if (status == LARDER_OK && strcmp(name, SNAPSHOT_NAME) == 0)
        status = verify_snapshot(verification, &reader, error);
    else if (status == LARDER_OK && strcmp(name, JOURNAL_NAME) == 0)
        status = verify_journal(verification, &reader, &preamble, error);
    else if (status == LARDER_OK)
        status = verify_segment(verification, &reader, name, error);
    block_reader_close(&reader);
    return status;
}

/*
 * A write that fails, as on a full disk, leaves an empty segment, or a journal that is cut short
 * and that the control page no longer names. Nothing depends on either.
 */
static bool is_abandoned(const struct verification *verification, const char *name)
{
    struct file_head head;
    if (!folder_peek(verification->folder, name, &head))
        return errno == ENOENT;
    if (strcmp(name, JOURNAL_NAME) != 0)
        return segment_number_of(name) != 0 && head.len == 0;
    return head_resembles(&head, JOURNAL_MAGIC) && verification->is_withdrawn(verification->folder);
}

struct visit {
    struct verification *verification;
    struct error *error;
};

static larder_status verify_file(struct verification *verification, const char *name,
                                 struct error *error)
{
    const char *magic = magic_of_file(name);
    larder_status status = verify_once(verification, name, magic, error);
    for (int tries = 1; status == LARDER_CORRUPT && verification->is_live && tries < LIVE_TRIES;
         tries++) {
        clock_nap_us(LIVE_PAUSE_US);
        status = verify_once(verification, name, magic, error);
    }
    if (status == LARDER_MISS || (status == LARDER_CORRUPT && is_abandoned(verification, name)))
        return LARDER_OK;
    verification->files++;
    if (status != LARDER_CORRUPT && status != LARDER_INCOMPATIBLE)
        return status;
    verify_report(verification, error->text);
    return LARDER_OK;
}

static larder_status verify_if_segment(void *arg, const char *name)
{
    const struct visit *visit = arg;
    return segment_number_of(name) != 0 ? verify_file(visit->verification, name, visit->error)
                                        : LARDER_OK;
}

larder_status verify_files(struct verification *verification, struct error *error)
{
    /* These first, since they say how much of each segment is in use. */
    TRY(verify_file(verification, SNAPSHOT_NAME, error));
    TRY(verify_file(verification, JOURNAL_NAME, error));
    return folder_visit(verification->folder, verify_if_segment,
                        &(struct visit){verification, error}, error);
}
