/* The preamble of every file, and the blocks of a snapshot or journal. See docs/formats.md. */
#ifndef DISK_BLOCKS_H
#define DISK_BLOCKS_H

#include "base/files.h"
#include "disk/codec.h"

#define FORMAT_VERSION 2

#define SNAPSHOT_NAME "snapshot"
#define SNAPSHOT_TEMPORARY "snapshot.tmp"
#define JOURNAL_NAME "journal"

/* Eight bytes each. */
#define SEGMENT_MAGIC "LDSegmnt"
#define SNAPSHOT_MAGIC "LDSnapsh"
#define JOURNAL_MAGIC "LDJournl"

struct preamble {
    char magic[8];
    uint64_t version;
    uint64_t id; /* a segment's: the cache's seed; the others': the snapshot's */
    uint64_t
        extra; /* a segment's number; a journal's size; about how many entries a snapshot has */
    uint64_t checksum;
};

/* NULL if the disk tier has no file of that name. */
const char *magic_of_file(const char *name);

struct preamble preamble_make(const char *magic, uint64_t id, uint64_t extra);

/* LARDER_INCOMPATIBLE for a newer format, LARDER_CORRUPT for damage. `name` is for the sentence. */
larder_status preamble_read(int fd, const char *name, const char *magic, struct preamble *preamble,
                            struct error *error);

enum block_type {
    BLOCK_ABOUT = 1,      /* words: struct about */
    BLOCK_RECORDS = 2,    /* items: stamps, idempotency records and disk stamps */
    BLOCK_WATERMARKS = 3, /* words: three for each cell; the last block about stamps */
    BLOCK_SESSIONS = 4,   /* words: struct session */
    BLOCK_ENTRIES = 5,    /* items: entries; these blocks are restored last first */
    BLOCK_CHANGES = 6,    /* items: the disk tier's segments and index, or a journal's changes */
    BLOCK_END = 7         /* a word: how many live entries were given up in writing it */
};

struct block {
    char magic[4];
    uint32_t type;
    uint32_t stored_len;
    uint32_t raw_len; /* if the body is a zstd frame; else 0 */
    uint64_t body_checksum;
    uint64_t checksum; /* of the fields above, bound to the file's id and the block's offset */
};

struct block block_make(enum block_type type, struct bytes body, uint64_t raw_len, uint64_t id,
                        uint64_t offset);

/* What a snapshot says about itself. Times are those at which it began. */
struct about {
    uint64_t is_final; /* written by a clean stop, so no journal follows it */
    uint64_t boot_id;
    int64_t cache_ms;
    int64_t wall_ms;
    uint64_t tier_swept;
    struct lineage lineage;
};

/* An entry of the disk index, in an ITEM_PLACED. */
struct placed {
    uint64_t hash;
    uint64_t location;
};

/* An item is a type byte, a 32-bit length and that many bytes. */
enum item_type {
    ITEM_RECORD = 1,       /* an encoded record */
    ITEM_SEGMENT = 2,      /* struct segment */
    ITEM_PLACED = 3,       /* pairs of a hash and its location */
    ITEM_KILLED = 4,       /* a hash */
    ITEM_DISK_STAMPS = 5,  /* pairs of a hash and a version */
    ITEM_DISK_PREFIXES = 6 /* header.disk_prefix_latest, then words of header.prefix_lengths */
};

/* Each is false without memory, and then appends nothing. */
bool item_append(struct buffer *out, enum item_type type, struct bytes payload);
bool item_append_record(struct buffer *out, const struct entry *entry);

/* Takes the first item off `items`. False at the end, or if it is cut short. */
bool item_next(struct bytes *items, enum item_type *type, struct bytes *payload);

/* Reads a file's blocks. */
struct block_reader {
    int fd;
    uint64_t id;
    uint64_t size;
    struct buffer stored;
    struct buffer raw;
    ZSTD_DCtx *inflater;
};

/* False unless a block's header is at that offset, and the file is long enough for its body. */
bool block_peek(struct block_reader *reader, uint64_t offset, struct block *block);

/* The offset of the first header after `offset`, or the file's size. */
uint64_t block_seek(struct block_reader *reader, uint64_t offset);

/* The verified body, until the next call. LARDER_CORRUPT or LARDER_NO_MEMORY on failure. */
larder_status block_read(struct block_reader *reader, uint64_t offset, const struct block *block,
                         struct bytes *body);

/* Whether the file has nothing but zeros where a header at `offset` would be: a journal's end. */
bool block_is_blank(struct block_reader *reader, uint64_t offset);

static inline uint64_t block_end(uint64_t offset, const struct block *block)
{
    return offset + sizeof *block + block->stored_len;
}

/* Opens a file of blocks and reads its preamble. LARDER_MISS if there is none. */
larder_status block_reader_open(struct block_reader *reader, const struct folder *folder,
                                const char *name, const char *magic, struct preamble *preamble,
                                struct error *error);
void block_reader_close(struct block_reader *reader);

#endif
