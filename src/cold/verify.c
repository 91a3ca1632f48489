#include "cold/verify.h"

#include <inttypes.h>
#include <sys/stat.h>

#include "cold/annex.h"

#define READ_SIZE MIB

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
        if (status != LARDER_OK)
            return fail_at(error, status, JOURNAL_NAME, offset);
    }
    /* A block beyond the zeros means that they are damage, not the end. */
    if (offset < least_len || block_seek(journal, offset) < journal->size)
        return fail_at(error, LARDER_CORRUPT, JOURNAL_NAME, offset);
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
        struct segment_name name = segment_name(LOAD_RELAXED(segment.number));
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

static larder_status verify_segment(struct block_reader *reader, const char *name, uint64_t number,
                                    struct error *error)
{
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
        status = verify_segment(&reader, name, segment_number_of(name), error);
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

static larder_status verify_file(void *arg, const char *name)
{
    struct verification *verification = ((struct visit *)arg)->verification;
    struct error *error = ((struct visit *)arg)->error;
    const char *magic = magic_of_file(name);
    if (magic == NULL || strcmp(name, SNAPSHOT_TEMPORARY) == 0)
        return LARDER_OK;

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

larder_status verify_files(struct verification *verification, struct error *error)
{
    return folder_visit(verification->folder, verify_file, &(struct visit){verification, error},
                        error);
}
