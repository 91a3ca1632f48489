/*
 * The common hit, in as few instructions as it can be: the first slot with the fingerprint is the
 * entry, and no stamp needs a look. The steps and the argument are those of reader.h.
 *
 * fast_read() is all of it. fast_home() and fast_is_plain() are shorter forms of its two halves,
 * for the commonest entry of all.
 *
 * A read is two cache misses, and what makes a run of reads fast is that the processor starts the
 * next one's while it waits. It can only if few instructions are waiting, so everything here that
 * can be worked out from the caller's key is, instead of from the record.
 */
#ifndef STORE_READ_FAST_H
#define STORE_READ_FAST_H

#include "store/liveness.h"
#include "store/reader.h"
#include "store/write_buffer.h"

enum fast_result {
    FAST_HIT,
    FAST_ABSENT,
    FAST_UNSURE /* reader_find() has to decide */
};

/* The fields of struct record from key_len to flags, as one little-endian word. */
#define SHAPE_OF(key_len, ns_len, flags) \
    ((uint32_t)(key_len) | (uint32_t)(ns_len) << 16 | (uint32_t)(flags) << 24)
#define SHAPE_MASK \
    SHAPE_OF(UINT16_MAX, UINT8_MAX, RECORD_KIND_MASK | RECORD_HAS_EXTRA | RECORD_HAS_PARTS)

typedef uint32_t __attribute__((may_alias)) shape_word;

#define LEAST_SMALL 16
#define MOST_SMALL 128

/* memcpy() without a call. False, with nothing copied, unless the length is a small one. */
ALWAYS_INLINE bool copy_small(uint8_t *to, const uint8_t *from, size_t len)
{
    if (LIKELY(len >= 64 && len <= MOST_SMALL)) {
        memcpy(to, from, 64);
        memcpy(to + len - 64, from + len - 64, 64);
    } else if (len > MOST_SMALL || len < LEAST_SMALL) {
        return false;
    } else if (len >= 32) {
        memcpy(to, from, 32);
        memcpy(to + len - 32, from + len - 32, 32);
    } else {
        memcpy(to, from, 16);
        memcpy(to + len - 16, from + len - 16, 16);
    }
    return true;
}

/* A record that may be the key's. */
struct candidate {
    uint64_t bucket;
    unsigned way;    /* the slot within the bucket */
    uint64_t offset; /* within the arena */
    uint64_t reused; /* as it was before the slot was loaded */
};

ALWAYS_INLINE uint32_t shape_at(const uint8_t *record)
{
    return *(const volatile shape_word *)(record + offsetof(struct record, key_len)) & SHAPE_MASK;
}

ALWAYS_INLINE bool name_is_at(const uint8_t *at, const struct name *name)
{
    return LIKELY(keys_equal((struct bytes){at, name->ns.len}, name->ns)) &&
           LIKELY(keys_equal((struct bytes){at + name->ns.len, name->key.len}, name->key));
}

/* After the copy. If that is good, marks the entry as used. */
ALWAYS_INLINE bool fast_confirm(const struct region *region, const struct header *header,
                                struct candidate found)
{
    PROBE("read.copied");
    /* Pairs with the fence in log_claim. */
    atomic_thread_fence(memory_order_acquire);
    if (UNLIKELY(LOAD_RELAXED(header->reused) != found.reused))
        return false;
    mark_set_in(region, found.bucket, found.way);
    return true;
}

/* ---- Any entry ------------------------------------------------------------------------------ */

/* What a caller wants besides the value. Each is a constant where this is inlined. */
struct fast_extras {
    /* Gets the numbers of an entry that has no tags; any other is unsure. Or NULL. */
    struct entry *facts;
    /* Gets the age of an entry that has no type or user flags and is younger than it. Or NULL. */
    int64_t *age;
};

/* No stamp up to `swept` needs a look. */
ALWAYS_INLINE enum fast_result fast_record(const struct region *region, const struct name *name,
                                           int64_t now, struct candidate found, uint64_t swept,
                                           void *buf, size_t buf_size, size_t *value_len,
                                           struct fast_extras extras)
{
    const uint8_t *at = region->arena + found.offset;
    const volatile struct record *record = (const volatile void *)at;
    const volatile struct record_extra *extra = (const volatile void *)(record + 1);
    const uint8_t *ns = at + sizeof *record;

    /* The mirror makes a record_limit of bytes readable from any offset. */
    uint64_t fixed = name->ns.len + name->key.len;
    uint32_t shape = shape_at(at);
    uint32_t plain = SHAPE_OF(name->key.len, name->ns.len, KIND_ENTRY);
    uint32_t tags = 0;
    if (shape != plain) {
        /* Once this branch is predicted, a longer record's last line comes with its first. */
        __builtin_prefetch(at + (size_t)3 * CACHE_LINE);
        if (UNLIKELY(shape != (plain | SHAPE_OF(0, 0, RECORD_HAS_EXTRA))))
            return FAST_UNSURE;
        tags = extra->tags;
        ns += sizeof *extra;
        fixed += (tags & UINT8_MAX) * sizeof(uint16_t) + (tags >> 8);
    }
    size_t len = record->value_len;
    if (UNLIKELY(len > buf_size ||
                 len + fixed + sizeof *record + sizeof *extra > region->shape.record_limit ||
                 !name_is_at(ns, name) || now >= record->expiry >> 8))
        return FAST_UNSURE;
    if (UNLIKELY(LOAD_ACQUIRE(region->header->last_kill) > swept)) {
        struct entry tagged = {*name, .cells = ns + name->ns.len + name->key.len,
                               .tag_count = tags & UINT8_MAX, .version = record->version};
        if (!liveness_is_clear(region, &tagged, swept))
            return FAST_UNSURE;
    }

    if (extras.facts != NULL) {
        entry_decode(at, extras.facts);
        if (extras.facts->tag_count != 0)
            return FAST_UNSURE;
    }
    int64_t age = 0;
    if (extras.age != NULL) {
        int64_t stored =
            shape != plain ? extra->stored : (int64_t)(record->version >> VERSION_TIME_SHIFT);
        age = max_i64((int64_t)((uint64_t)now - (uint64_t)stored), 0);
        if (UNLIKELY(age >= *extras.age || (record->expiry & UINT8_MAX) != LARDER_TYPE_NONE ||
                     (shape != plain && extra->user_flags != 0)))
            return FAST_UNSURE;
    }
    if (!copy_small(buf, ns + fixed, len))
        bytes_copy(buf, (struct bytes){ns + fixed, len});
    if (UNLIKELY(!fast_confirm(region, region->header, found)))
        return FAST_UNSURE;
    if (extras.age != NULL)
        *extras.age = age;
    if (value_len != NULL)
        *value_len = len;
    return FAST_HIT;
}

/* FAST_HIT if a record may be the key's, and no slot of the write buffer stands before it. */
ALWAYS_INLINE enum fast_result fast_candidate(const struct region *region, uint64_t hash,
                                              struct candidate *found, uint64_t *swept)
{
    uint64_t buffered = buffer_word(region, hash);
    if (buffer_may_hold(buffered, hash))
        return FAST_UNSURE;
    *swept = LOAD_ACQUIRE(region->header->swept);
    uint64_t reused = LOAD_ACQUIRE(region->header->reused);
    struct chain chain = chain_begin(region, hash);
    uint64_t slot;
    if (UNLIKELY(!chain_next(region, &chain, &slot)))
        return buffer_word(region, hash) == buffered ? FAST_ABSENT : FAST_UNSURE;

    uint64_t word = LOAD_ACQUIRE(*slot_at(region, slot));
    *found =
        (struct candidate){slot / BUCKET_SLOTS, slot % BUCKET_SLOTS, slot_offset(word), reused};
    PROBE("read.slot-loaded");
    if (UNLIKELY(word == 0 || found->offset >= region->shape.arena_size))
        return FAST_UNSURE;
    record_prefetch_rest(region->arena + found->offset);
    return FAST_HIT;
}

ALWAYS_INLINE enum fast_result fast_read(const struct region *region, const struct name *name,
                                         int64_t now, void *buf, size_t buf_size, size_t *value_len,
                                         struct fast_extras extras)
{
    struct candidate found;
    uint64_t swept;
    enum fast_result result = fast_candidate(region, name->hash, &found, &swept);
    if (UNLIKELY(result != FAST_HIT))
        return result;
    return fast_record(region, name, now, found, swept, buf, buf_size, value_len, extras);
}

/*
 * For a caller that provides the memory once it knows the length. FAST_HIT if *entry is the key's
 * live entry, to be copied and then confirmed by fast_confirm().
 */
ALWAYS_INLINE enum fast_result fast_locate(const struct region *region, const struct name *name,
                                           int64_t now, struct entry *entry,
                                           struct candidate *found)
{
    uint64_t swept;
    enum fast_result result = fast_candidate(region, name->hash, found, &swept);
    if (UNLIKELY(result != FAST_HIT))
        return result;
    if (UNLIKELY(entry_decode(region->arena + found->offset, entry) > region->shape.record_limit ||
                 entry->name.kind != KIND_ENTRY || entry->name.ns.len != name->ns.len ||
                 entry->name.key.len != name->key.len || !name_is_at(entry->name.ns.data, name) ||
                 now >= entry->expires || type_has_parts(entry->type) ||
                 !liveness_is_clear(region, entry, swept)))
        return FAST_UNSURE;
    /* So that no one allocates by a length that was being overwritten. */
    atomic_thread_fence(memory_order_acquire);
    return LOAD_RELAXED(region->header->reused) == found->reused ? FAST_HIT : FAST_UNSURE;
}

/* ---- The commonest entry -------------------------------------------------------------------- */

/* For fast_record(), after fast_home(). */
#define ALL_SWEPT UINT64_MAX

/*
 * FAST_HIT if the home bucket has a candidate, no slot of the write buffer stands before it and
 * every stamp has been swept for. A later stamp is that of an invalidation which overlaps this
 * read.
 */
ALWAYS_INLINE enum fast_result fast_home(const struct region *region, uint64_t hash,
                                         struct candidate *found)
{
    const struct header *header = region->header;
    found->bucket = bucket_home(hash, region->shape.bucket_count);
    /* The acquire of `swept` pairs with the sweep's release. */
    if (UNLIKELY(buffer_word(region, hash) != 0) ||
        UNLIKELY(LOAD_ACQUIRE(header->last_kill) > LOAD_ACQUIRE(header->swept)))
        return FAST_UNSURE;
    found->reused = LOAD_ACQUIRE(header->reused);
    uint64_t fingerprint = hash << SLOT_FINGERPRINT_SHIFT;
    if (UNLIKELY(fingerprint == 0))
        return FAST_UNSURE; /* fingerprint_of() has a rule for it */
    const struct bucket *bucket = &region->buckets[found->bucket];
    unsigned matches = bucket_match(bucket, (uint16_t)hash);
    if (UNLIKELY(matches == 0)) {
        bool may_be_away = overflow_may_hold(LOAD_ACQUIRE(region->overflows[found->bucket]),
                                             (uint16_t)(fingerprint >> SLOT_FINGERPRINT_SHIFT));
        return may_be_away || buffer_word(region, hash) != 0 ? FAST_UNSURE : FAST_ABSENT;
    }

    /* Only a slot with this fingerprint and no steps leaves a number as small as an offset. */
    found->way = (unsigned)__builtin_ctz(matches);
    found->offset = LOAD_ACQUIRE(bucket->slots[found->way]) ^ fingerprint;
    PROBE("read.slot-loaded");
    if (UNLIKELY(found->offset >= region->shape.arena_size))
        return FAST_UNSURE;
    record_prefetch_rest(region->arena + found->offset);
    return FAST_HIT;
}

#define LONGEST_PLAIN_NAME KIB

static_assert(sizeof(struct record) + LONGEST_PLAIN_NAME + MOST_SMALL <= REGION_ALIGN,
              "the smallest mirror covers a plain record's name and a small value");

/*
 * After fast_home(): whether the record has that name and no extra part. If not, fast_record()
 * has to decide.
 */
ALWAYS_INLINE bool fast_is_plain(const uint8_t *at, const struct name *name)
{
    return LIKELY(shape_at(at) == SHAPE_OF(name->key.len, name->ns.len, KIND_ENTRY)) &&
           LIKELY(name->ns.len + name->key.len <= LONGEST_PLAIN_NAME) &&
           LIKELY(name_is_at(at + sizeof(struct record), name));
}

#endif
