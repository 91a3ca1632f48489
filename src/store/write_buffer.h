/*
 * The write buffer, and reading it. docs/write-buffer.md has the argument.
 *
 *   +---------+-------+--------+--------+-- ... --+--------+
 *   | summary | slots | ring 0 | ring 1 |         | ring n |
 *   +---------+-------+--------+--------+-- ... --+--------+
 *
 * A key's slot follows from the top bits of its hash. The summary has a bit for each slot, and a
 * slot counts only while its bit is set. A slot is one word:
 *
 *     63    62    57 56      46 45                              0
 *   +------+--------+----------+---------------------------------+
 *   |frozen| filter |   ring   |  position, in cache lines       |   a record
 *   +------+--------+----------+---------------------------------+
 *   |frozen|    0   |  generation                                |   empty
 *   +------+--------+--------------------------------------------+
 *
 * Positions and generations only rise, so a slot never has the same word twice. The record that a
 * slot names lists those of the other keys that share the slot, and the filter has one bit for each
 * of them all. Only the primary freezes a slot; until it thaws it, no worker swaps it.
 *
 * A ring is a circular log that one worker appends to. Its first cache line is a `struct ring`, and
 * a record never wraps. A record is a `struct buffered_head`, then a record as the arena has them.
 * One that has expired stands for a deletion.
 *
 * Everything here may be noise. Nothing is believed until a private copy has passed its checksum.
 */
#ifndef STORE_WRITE_BUFFER_H
#define STORE_WRITE_BUFFER_H

#include "base/buffer.h"
#include "store/entry.h"

/* ---- Slots ---------------------------------------------------------------------------------- */

#define SUMMARY_SIZE (MOST_BUFFER_SLOTS / 8)

#define SLOT_FROZEN (UINT64_C(1) << 63)
#define SLOT_FILTER_SHIFT 57
#define SLOT_FILTER_BITS 6
#define SLOT_FILTER (((UINT64_C(1) << SLOT_FILTER_BITS) - 1) << SLOT_FILTER_SHIFT)
#define SLOT_RING_SHIFT 46
#define SLOT_PLACE ((UINT64_C(1) << SLOT_FILTER_SHIFT) - 1)

/* A ring that has come this far takes no more records. */
#define LAST_RING_POSITION ((uint64_t)CACHE_LINE << SLOT_RING_SHIFT)

static_assert(MOST_RINGS == 1 << (SLOT_FILTER_SHIFT - SLOT_RING_SHIFT), "a word names any ring");

static inline uint64_t buffer_slot_of(const struct region *region, uint64_t hash)
{
    return (hash >> 32) * region->shape.buffer_slot_count >> 32;
}

/* `buffer` is a mapping of the file. */
static inline _Atomic uint64_t *buffer_summary(uint8_t *buffer, uint64_t slot)
{
    return (_Atomic uint64_t *)buffer + slot / 64;
}

static inline _Atomic uint64_t *buffer_slot(uint8_t *buffer, uint64_t slot)
{
    return (_Atomic uint64_t *)(buffer + SUMMARY_SIZE) + slot;
}

static inline uint64_t slot_filter_bit(uint64_t hash)
{
    return UINT64_C(1) << (SLOT_FILTER_SHIFT + ((hash & UINT16_MAX) * SLOT_FILTER_BITS >> 16));
}

/* The word of the key's slot as a reader takes it: 0 while the slot is out of use. */
ALWAYS_INLINE uint64_t buffer_word(const struct region *region, uint64_t hash)
{
    if (!LOAD_ACQUIRE(region->header->is_buffering))
        return 0;
    uint64_t slot = buffer_slot_of(region, hash);
    /* Both pair with a worker's swap, and with the primary's emptying of the slot. */
    if (LIKELY(!(LOAD_ACQUIRE(*buffer_summary(region->buffer, slot)) >> slot % 64 & 1)))
        return 0;
    return LOAD_ACQUIRE(*buffer_slot(region->buffer, slot));
}

ALWAYS_INLINE bool buffer_may_hold(uint64_t word, uint64_t hash)
{
    return UNLIKELY(word & SLOT_FILTER) && (word & slot_filter_bit(hash));
}

/* The recency mark that readers leave for the keys in a slot. */
static inline uint64_t buffer_mark(const struct region *region, uint64_t slot)
{
    return region->shape.bucket_count * BUCKET_SLOTS + slot;
}

/* ---- Rings ---------------------------------------------------------------------------------- */

struct ring {
    _Atomic uint64_t head;     /* every record below it has been swapped in, or never will be */
    _Atomic uint64_t reserved; /* the end of the record that may be swapped in next */
    _Atomic uint64_t writing;  /* 1 + the slot that its worker is about to swap; or 0 */
};

/* Where a ring lies in the file. The one after the last is the file's end. */
struct ring_extent {
    uint64_t offset;
    uint64_t size; /* a power of two */
};

static inline uint64_t buffer_rings_at(const struct shape *shape)
{
    return round_up(SUMMARY_SIZE + shape->buffer_slot_count * sizeof(uint64_t), shape->ring_unit);
}

static inline uint64_t ring_size_of_class(const struct shape *shape, unsigned group)
{
    return shape->ring_unit << 2 * (RING_CLASSES - 1 - group);
}

static inline struct ring_extent ring_extent(const struct shape *shape, uint64_t index)
{
    uint64_t offset = buffer_rings_at(shape);
    unsigned group = 0;
    for (; group + 1 < RING_CLASSES && index >= shape->ring_counts[group]; group++) {
        offset += shape->ring_counts[group] * ring_size_of_class(shape, group);
        index -= shape->ring_counts[group];
    }
    uint64_t size = ring_size_of_class(shape, group);
    return (struct ring_extent){offset + index * size, size};
}

static inline uint64_t buffer_file_size(const struct shape *shape)
{
    return shape->buffer_slot_count > 0 ? ring_extent(shape, layout_ring_count(shape)).offset : 0;
}

/* ---- Records -------------------------------------------------------------------------------- */

#define MOST_OTHERS 3
#define MOST_BUFFERED (8 * KIB) /* the largest record, without its head */

struct buffered_head {
    uint64_t checksum; /* of the rest of this, seeded with the record's ring and position */
    uint64_t body_checksum;
    uint64_t hash;
    uint64_t version;
    uint64_t seen : 63;     /* header.last_kill when it was written: later stamps kill it */
    uint64_t overtakes : 1; /* the key's loads, as a set does and a touch does not */
    /* Each is a slot's word with just its own key's bit of the filter, or 0. */
    uint64_t others[MOST_OTHERS];
};

static_assert(sizeof(struct buffered_head) == CACHE_LINE, "a head is one cache line");

static inline uint64_t buffered_head_checksum(const struct buffered_head *head, uint64_t word)
{
    return hash_bytes((struct bytes){&head->body_checksum, sizeof *head - sizeof head->checksum},
                      word & SLOT_PLACE);
}

/* A private copy of a record. */
struct buffered {
    uint64_t word; /* that names it */
    struct buffered_head head;
    struct entry entry; /* borrows from `body` */
    alignas(RECORD_ALIGN) uint8_t body[MOST_BUFFERED];
};

/*
 * Copies the head of the record that `word` names. This and the two below fail if the record is
 * noise, or if its ring has moved on because the slot has changed.
 */
bool buffered_read_head(const struct region *region, uint64_t slot, uint64_t word,
                        struct buffered *record);
bool buffered_read_body(const struct region *region, struct buffered *record);

/* For prefetching alone: what the head says, unchecked. */
bool buffered_peek_hash(const struct region *region, uint64_t word, uint64_t *hash);

enum search {
    SEARCH_ABSENT,
    SEARCH_FOUND, /* its head has been read */
    SEARCH_FAILED
};

/* Looks among the records of the slot that had `word`. `others` gets those of the other keys. */
enum search buffered_search(const struct region *region, uint64_t hash, uint64_t word,
                            struct buffered *record, uint64_t others[MOST_OTHERS + 1]);

/* Whether a stamp up to `upto` kills it. */
bool buffered_is_killed(const struct region *region, const struct buffered *record, uint64_t upto);

enum buffered_state {
    BUFFERED_NOTHING, /* the tiers have the key's state */
    BUFFERED_LIVE,
    BUFFERED_GONE
};

/* A reader's look at the buffer. *word gets what buffer_word() was. */
enum buffered_state buffered_find(const struct region *region, const struct name *name, int64_t now,
                                  struct buffered *record, uint64_t *word);

/* As reader_collect(). */
bool buffered_collect(const struct region *region, uint64_t first, uint64_t last,
                      struct buffer *hashes);

#endif
