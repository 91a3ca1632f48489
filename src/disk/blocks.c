#include "disk/blocks.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "base/fork.h"

#define BLOCK_MAGIC "LDBk"
#define ITEM_HEADER 5
#define SEEK_WINDOW (16 * KIB)

const char *magic_of_file(const char *name)
{
    if (strcmp(name, SNAPSHOT_NAME) == 0 || strcmp(name, SNAPSHOT_TEMPORARY) == 0)
        return SNAPSHOT_MAGIC;
    if (strcmp(name, JOURNAL_NAME) == 0)
        return JOURNAL_MAGIC;
    return segment_number_of(name) != 0 ? SEGMENT_MAGIC : NULL;
}

static uint64_t preamble_checksum(const struct preamble *preamble)
{
    return hash_bytes((struct bytes){preamble, offsetof(struct preamble, checksum)}, 0);
}

struct preamble preamble_make(const char *magic, uint64_t id, uint64_t extra)
{
    struct preamble preamble = {.version = FORMAT_VERSION, .id = id, .extra = extra};
    memcpy(preamble.magic, magic, sizeof preamble.magic);
    preamble.checksum = preamble_checksum(&preamble);
    return preamble;
}

larder_status preamble_read(int fd, const char *name, const char *magic, struct preamble *preamble,
                            struct error *error)
{
    *preamble = (struct preamble){0};
    ssize_t got = file_read(fd, preamble, sizeof *preamble, 0);
    if (got < 0)
        return FAIL_ERRNO(error, "cannot read the file \"%s\"", name);
    bool ours = memcmp(preamble->magic, magic, sizeof preamble->magic) == 0;
    if (ours)
        TRY(file_check_version(name, preamble->version, FORMAT_VERSION, error));
    if (!ours || preamble->checksum != preamble_checksum(preamble))
        return FAIL(error, LARDER_CORRUPT, "the file \"%s\" is damaged at its start", name);
    return LARDER_OK;
}

static uint64_t header_checksum(const struct block *block, uint64_t id, uint64_t offset)
{
    return hash_bytes((struct bytes){block, offsetof(struct block, checksum)}, id + offset);
}

struct block block_make(enum block_type type, struct bytes body, uint64_t raw_len, uint64_t id,
                        uint64_t offset)
{
    struct block block = {
        .type = type,
        .stored_len = (uint32_t)body.len,
        .raw_len = (uint32_t)raw_len,
        .body_checksum = hash_bytes(body, 0),
    };
    memcpy(block.magic, BLOCK_MAGIC, sizeof block.magic);
    block.checksum = header_checksum(&block, id, offset);
    return block;
}

/* ---- Items ---------------------------------------------------------------------------------- */

static void seal_item(struct buffer *out, size_t start, enum item_type type)
{
    uint8_t *item = (uint8_t *)buffer_front(out) + start;
    uint32_t len = (uint32_t)(buffer_len(out) - start - ITEM_HEADER);
    item[0] = (uint8_t)type;
    memcpy(item + 1, &len, sizeof len);
}

bool item_append(struct buffer *out, enum item_type type, struct bytes payload)
{
    size_t start = buffer_len(out);
    if (!buffer_reserve(out, ITEM_HEADER + payload.len))
        return false;
    out->end += ITEM_HEADER;
    buffer_append(out, payload.data, payload.len);
    seal_item(out, start, type);
    return true;
}

bool item_append_record(struct buffer *out, const struct entry *entry)
{
    size_t start = buffer_len(out);
    if (item_append(out, ITEM_RECORD, (struct bytes){0}) &&
        codec_encode(out, &(struct coded){*entry})) {
        seal_item(out, start, ITEM_RECORD);
        return true;
    }
    buffer_truncate(out, start);
    return false;
}

bool item_next(struct bytes *items, enum item_type *type, struct bytes *payload)
{
    const uint8_t *item = items->data;
    uint32_t len;
    if (items->len < ITEM_HEADER)
        return false;
    memcpy(&len, item + 1, sizeof len);
    if (len > items->len - ITEM_HEADER)
        return false;
    *type = (enum item_type)item[0];
    *payload = (struct bytes){item + ITEM_HEADER, len};
    *items = (struct bytes){item + ITEM_HEADER + len, items->len - ITEM_HEADER - len};
    return true;
}

/* ---- Reading -------------------------------------------------------------------------------- */

larder_status block_reader_open(struct block_reader *reader, const struct folder *folder,
                                const char *name, const char *magic, struct preamble *preamble,
                                struct error *error)
{
    struct stat file;
    *reader = (struct block_reader){.fd = folder_open(folder, name, O_RDONLY)};
    if (reader->fd < 0 && errno == ENOENT)
        return FAIL(error, LARDER_MISS, "the file \"%s\" is missing", name);
    if (reader->fd < 0 || fstat(reader->fd, &file) != 0)
        return FAIL_ERRNO(error, "cannot open the file \"%s\"", name);
    TRY(preamble_read(reader->fd, name, magic, preamble, error));
    reader->id = preamble->id;
    reader->size = (uint64_t)file.st_size;
    return LARDER_OK;
}

void block_reader_close(struct block_reader *reader)
{
    fd_close(&reader->fd);
    buffer_free(&reader->stored);
    buffer_free(&reader->raw);
    ZSTD_freeDCtx(reader->inflater);
    reader->inflater = NULL;
}

bool block_peek(struct block_reader *reader, uint64_t offset, struct block *block)
{
    return file_read(reader->fd, block, sizeof *block, offset) == (ssize_t)sizeof *block &&
           block->checksum == header_checksum(block, reader->id, offset) &&
           block_end(offset, block) <= reader->size;
}

bool block_is_blank(struct block_reader *reader, uint64_t offset)
{
    uint64_t words[sizeof(struct block) / sizeof(uint64_t)] = {0};
    return file_read(reader->fd, words, sizeof words, offset) >= 0 &&
           words_are_zero(words, COUNT_OF(words));
}

uint64_t block_seek(struct block_reader *reader, uint64_t offset)
{
    const size_t magic_len = strlen(BLOCK_MAGIC);
    char window[SEEK_WINDOW];
    struct block block;
    for (offset++; offset < reader->size; offset += sizeof window - magic_len) {
        ssize_t got = file_read(reader->fd, window, sizeof window, offset);
        const char *end = window + (got > 0 ? got : 0);
        for (const char *at = window;
             (at = memmem(at, (size_t)(end - at), BLOCK_MAGIC, magic_len)) != NULL; at++) {
            if (block_peek(reader, offset + (uint64_t)(at - window), &block))
                return offset + (uint64_t)(at - window);
        }
    }
    return reader->size;
}

larder_status block_read(struct block_reader *reader, uint64_t offset, const struct block *block,
                         struct bytes *body)
{
    buffer_clear(&reader->stored);
    if (!buffer_reserve(&reader->stored, block->stored_len))
        return LARDER_NO_MEMORY;
    *body = (struct bytes){reader->stored.data, block->stored_len};
    if (file_read(reader->fd, reader->stored.data, body->len, offset + sizeof *block) !=
            (ssize_t)body->len ||
        hash_bytes(*body, 0) != block->body_checksum)
        return LARDER_CORRUPT;
    if (block->raw_len != 0) {
        TRY(codec_inflate(&reader->inflater, *body, block->raw_len, &reader->raw));
        *body = buffer_bytes(&reader->raw);
    }
    return LARDER_OK;
}
