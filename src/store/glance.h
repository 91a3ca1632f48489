/*
 * The common hit, in as few instructions as it can be: the first slot with the fingerprint is the
 * entry, and no stamp needs a look. The steps and the argument are those of reader.h.
 *
 * A read is two cache misses, and what makes a run of reads fast is that the processor starts the
 * next one's while it waits. It can only if few instructions are waiting, so everything here that
 * can be worked out from the caller's key is, instead of from the record.
 */
#ifndef STORE_GLANCE_H
#define STORE_GLANCE_H

#include "store/reader.h"
#include "store/write_buffer.h"

enum glance {
    GLANCE_HIT,
    GLANCE_ABSENT,
    GLANCE_UNSURE /* reader_find() has to decide */
};

/* The fields of struct record from key_len to flags, as one little-endian word. */
#define SHAPE_OF(key_len, ns_len, flags) \
    ((uint32_t)(key_len) | (uint32_t)(ns_len) << 16 | (uint32_t)(flags) << 24)
#define SHAPE_MASK SHAPE_OF(UINT16_MAX, UINT8_MAX, RECORD_KIND_MASK | RECORD_HAS_EXTRA)

typedef uint32_t __attribute__((may_alias)) shape_word;

/* memcpy(), without a call for values of the commonest lengths. */
ALWAYS_INLINE void copy_small(uint8_t *to, const uint8_t *from, size_t len)
{
    if (len > 128 || len < 16) {
        bytes_copy(to, (struct bytes){from, len});
    } else if (len >= 64) {
        memcpy(to, from, 64);
        memcpy(to + len - 64, from + len - 64, 64);
    } else if (len >= 32) {
        memcpy(to, from, 32);
        memcpy(to + len - 32, from + len - 32, 32);
    } else {
        memcpy(to, from, 16);
        memcpy(to + len - 16, from + len - 16, 16);
    }
}

/* What a caller wants besides the value. Each is a constant where this is inlined. */
struct wishes {
    /* Gets the numbers of an entry that has no tags; any other is unsure. Or NULL. */
    struct entry *facts;
    /* Gets the age of an entry that has no user flags and is younger than it. Or NULL. */
    int64_t *age;
};

ALWAYS_INLINE enum glance glance(const struct region *region, const struct name *name, int64_t now,
                                 void *buf, size_t buf_size, size_t *value_len,
                                 struct wishes wishes)
{
    const struct header *header = region->header;
    uint64_t buffered = buffer_word(region, name->hash);
    if (buffer_may_hold(buffered, name->hash))
        return GLANCE_UNSURE;
    uint64_t swept = LOAD_ACQUIRE(header->swept);
    uint64_t reused = LOAD_ACQUIRE(header->reused);
    struct chain chain = chain_begin(region, name->hash);
    uint64_t slot;
    if (UNLIKELY(!chain_next(region, &chain, &slot)))
        return buffer_word(region, name->hash) == buffered ? GLANCE_ABSENT : GLANCE_UNSURE;

    uint64_t word = LOAD_ACQUIRE(*slot_at(region, slot));
    uint64_t offset = slot_offset(word);
    PROBE("read.slot-loaded");
    if (UNLIKELY(word == 0 || offset >= region->shape.arena_size))
        return GLANCE_UNSURE;
    const volatile struct record *record = (const volatile void *)(region->arena + offset);
    const uint8_t *ns = region->arena + offset + sizeof *record;
    record_prefetch_rest(region->arena + offset);

    /* The mirror makes a record_limit of bytes readable from any offset. */
    uint64_t fixed = name->ns.len + name->key.len;
    uint32_t shape = *(const volatile shape_word *)&record->key_len & SHAPE_MASK;
    uint32_t plain = SHAPE_OF(name->key.len, name->ns.len, KIND_ENTRY);
    struct entry tagged = {0};
    if (shape != plain) {
        /* Once this branch is predicted, a longer record's last line comes with its first. */
        __builtin_prefetch(region->arena + offset + (size_t)3 * CACHE_LINE);
        if (UNLIKELY(shape != (plain | SHAPE_OF(0, 0, RECORD_HAS_EXTRA))))
            return GLANCE_UNSURE;
        uint32_t tags = ((const volatile struct record_extra *)ns)->tags;
        ns += sizeof(struct record_extra);
        tagged.cells = ns + fixed;
        tagged.tag_count = tags & UINT8_MAX;
        fixed += tagged.tag_count * sizeof(uint16_t) + (tags >> 8);
    }
    size_t len = record->value_len;
    if (UNLIKELY(len > buf_size ||
                 len + fixed + sizeof *record + sizeof(struct record_extra) >
                     region->shape.record_limit ||
                 !keys_equal((struct bytes){ns, name->ns.len}, name->ns) ||
                 !keys_equal((struct bytes){ns + name->ns.len, name->key.len}, name->key) ||
                 now >= record->expires))
        return GLANCE_UNSURE;
    if (UNLIKELY(LOAD_ACQUIRE(header->last_kill) > swept)) {
        tagged.name = *name;
        tagged.version = record->version;
        if (!verdict_is_clear(region, &tagged, swept))
            return GLANCE_UNSURE;
    }

    if (wishes.facts != NULL) {
        entry_decode(region->arena + offset, wishes.facts);
        if (wishes.facts->tag_count != 0)
            return GLANCE_UNSURE;
    }
    int64_t age = 0;
    if (wishes.age != NULL) {
        const volatile struct record_extra *extra = (const volatile void *)(record + 1);
        int64_t stored =
            shape != plain ? extra->stored : (int64_t)(record->version >> VERSION_TIME_SHIFT);
        age = max_i64((int64_t)((uint64_t)now - (uint64_t)stored), 0);
        if (UNLIKELY(age >= *wishes.age || (shape != plain && extra->user_flags != 0)))
            return GLANCE_UNSURE;
    }
    copy_small(buf, ns + fixed, len);
    PROBE("read.copied");
    atomic_thread_fence(memory_order_acquire);
    if (UNLIKELY(LOAD_RELAXED(header->reused) != reused))
        return GLANCE_UNSURE;
    mark_set(region, slot);
    if (wishes.age != NULL)
        *wishes.age = age;
    if (value_len != NULL)
        *value_len = len;
    return GLANCE_HIT;
}

#endif
