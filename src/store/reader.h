/*
 * The reading half of the store. It writes nothing to the region and waits for no one.
 *
 * A read is three steps: reader_locate() sights a record, the caller copies what it wants, and
 * reader_intact() says whether the copy is good. If not, the caller starts again.
 *
 * Why a good copy is whole: a record is complete before the release store that puts it in a slot,
 * and does not change until the log laps it. Before the primary overwrites any position it raises
 * header.reused above that position. The reader loads `reused` before the slot and again after the
 * copy. The record was indexed in between, so its position is the first one at or above the
 * earlier `reused` that has its offset, or a later one. If the later `reused` has not passed that
 * position, no byte of the copy was overwritten. Positions have 64 bits and never wrap, however
 * long the reader is paused.
 *
 * A read starts again only because the primary made progress, so a stopped primary delays no one.
 */
#ifndef STORE_READER_H
#define STORE_READER_H

#include "base/buffer.h"
#include "base/probe.h"
#include "store/bucket.h"
#include "store/entry.h"

struct match {
    struct entry entry; /* points into the arena, and may be garbage until reader_intact() */
    uint64_t slot;
    uint64_t word;
    uint64_t reused;
};

bool reader_outlived(const struct region *region, uint64_t offset, uint64_t before, uint64_t after);

ALWAYS_INLINE bool reader_intact(const struct region *region, const struct match *seen)
{
    /* Pairs with the fence in log_claim: had the copy seen new bytes, this sees `reused`. */
    atomic_thread_fence(memory_order_acquire);
    uint64_t reused = LOAD_RELAXED(region->header->reused);
    return LIKELY(reused == seen->reused) ||
           reader_outlived(region, slot_offset(seen->word), seen->reused, reused);
}

/* The lines after the first would otherwise be asked for only once the lengths in it have come. */
ALWAYS_INLINE void record_prefetch_rest(const uint8_t *record)
{
    __builtin_prefetch(record + CACHE_LINE);
    __builtin_prefetch(record + (size_t)2 * CACHE_LINE);
}

/* Loads seen->slot and decodes its record. False if it is empty or out of bounds. */
ALWAYS_INLINE bool reader_look(const struct region *region, struct match *seen)
{
    /* Pairs with the releases in index.c. */
    seen->word = LOAD_ACQUIRE(*slot_at(region, seen->slot));
    PROBE("read.slot-loaded");
    uint64_t offset = slot_offset(seen->word);
    if (UNLIKELY(seen->word == 0 || offset >= region->shape.arena_size))
        return false;
    const uint8_t *record = region->arena + offset;
    record_prefetch_rest(record);
    return LIKELY(entry_decode(record, &seen->entry) <= region->shape.record_limit);
}

ALWAYS_INLINE bool ends_equal(const uint8_t *left, const uint8_t *right, size_t len, size_t width)
{
#ifdef __SSE2__
    if (width == sizeof(__m128i)) {
        __m128i first = _mm_cmpeq_epi8(_mm_loadu_si128((const void *)left),
                                       _mm_loadu_si128((const void *)right));
        __m128i last = _mm_cmpeq_epi8(_mm_loadu_si128((const void *)(left + len - width)),
                                      _mm_loadu_si128((const void *)(right + len - width)));
        return _mm_movemask_epi8(_mm_and_si128(first, last)) == UINT16_MAX;
    }
#endif
    return memcmp(left, right, width) == 0 &&
           memcmp(left + len - width, right + len - width, width) == 0;
}

/* bytes_equal(), without a call for keys of the usual lengths. */
ALWAYS_INLINE bool keys_equal(struct bytes a, struct bytes b)
{
    if (a.len != b.len)
        return false;
    const uint8_t *left = a.data;
    const uint8_t *right = b.data;
    if (b.len == 0)
        return true;
    if (b.len >= 16 && b.len <= 32)
        return ends_equal(left, right, b.len, 16);
    if (b.len >= 8 && b.len < 16)
        return ends_equal(left, right, b.len, 8);
    if (b.len >= 4 && b.len < 8)
        return ends_equal(left, right, b.len, 4);
    return memcmp(left, right, b.len) == 0;
}

/* A name whose key is NULL stands for whatever has its kind and hash. */
ALWAYS_INLINE bool name_matches(const struct region *region, const struct name *wanted,
                                const struct name *found)
{
    if (found->kind != wanted->kind)
        return false;
    if (UNLIKELY(wanted->key.data == NULL))
        return name_of(region, found->kind, found->ns, found->key).hash == wanted->hash;
    return keys_equal(found->key, wanted->key) && bytes_equal(found->ns, wanted->ns);
}

static inline struct name name_by_hash(enum record_kind kind, uint64_t hash)
{
    return (struct name){.kind = kind, .hash = hash};
}

/* Sights the record with that name, live or dead. False is a certain miss. */
ALWAYS_INLINE bool reader_locate(const struct region *region, const struct name *name,
                                 struct match *seen)
{
    for (;;) {
        /* Pairs with the release in log_claim. */
        seen->reused = LOAD_ACQUIRE(region->header->reused);
        struct chain chain = chain_begin(region, name->hash);
        do {
            if (!chain_next(region, &chain, &seen->slot))
                return false;
            if (LIKELY(reader_look(region, seen) &&
                       name_matches(region, name, &seen->entry.name))) {
                seen->entry.name.hash = name->hash;
                return true;
            }
            /* It may have looked like another key only because it was being overwritten. */
        } while (reader_intact(region, seen));
    }
}

/* True if the sighted record is still the one in its slot. */
ALWAYS_INLINE bool reader_current(const struct region *region, const struct match *seen)
{
    atomic_thread_fence(memory_order_acquire);
    return LOAD_ACQUIRE(*slot_at(region, seen->slot)) == seen->word && reader_intact(region, seen);
}

/* Copies the value of a stamp or idempotency record, which must be `size` bytes. False if there is
 * none. */
bool reader_copy_fixed(const struct region *region, const struct name *name, void *value,
                       size_t size);

struct idempotency {
    uint8_t key[IDEMPOTENCY_KEY_SIZE];
    struct name name;
};

/* For that idempotency key on that counter or limiter. */
void idempotency_name(const struct region *region, const struct name *owner,
                      struct bytes idempotency_key, struct idempotency *idempotency);

/*
 * Appends to `hashes` the hash of every record of that kind, live or dead, from `first` to `last`
 * inclusive. One that is indexed throughout is appended at least once. False without memory.
 */
bool reader_collect(const struct region *region, enum record_kind kind, uint64_t first,
                    uint64_t last, struct buffer *hashes);

#endif
