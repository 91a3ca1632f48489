/* From a hash to the slots that may hold it. */
#ifndef STORE_BUCKET_H
#define STORE_BUCKET_H

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "store/layout.h"

/* Rises with the hash, so a range of hashes has a range of homes. */
static inline uint64_t bucket_home(uint64_t hash, uint64_t bucket_count)
{
    return (hash >> 32) * bucket_count >> 32;
}

static inline uint64_t bucket_next(uint64_t bucket, uint64_t bucket_count)
{
    return bucket + 1 == bucket_count ? 0 : bucket + 1;
}

/*
 * Counts a key in or out of each bucket from its home up to the one that it is in. A count that has
 * reached the top stays there: too high costs a probe, too low would hide a key.
 */
static inline void overflows_count(_Atomic uint16_t *overflows, uint64_t bucket_count,
                                   uint64_t hash, uint64_t end, int change)
{
    for (uint64_t bucket = bucket_home(hash, bucket_count); bucket != end;
         bucket = bucket_next(bucket, bucket_count)) {
        uint16_t count = LOAD_RELAXED(overflows[bucket]);
        if (count != UINT16_MAX)
            STORE_RELEASE(overflows[bucket], (uint16_t)(count + change));
    }
}

/* Never 0, which marks an empty slot. */
static inline uint16_t fingerprint_of(uint64_t hash)
{
    return (uint16_t)hash != 0 ? (uint16_t)hash : 1;
}

static inline uint64_t slot_make(uint64_t hash, uint64_t offset)
{
    return (uint64_t)fingerprint_of(hash) << SLOT_OFFSET_BITS | offset;
}

static inline uint64_t slot_offset(uint64_t word)
{
    return word & ((UINT64_C(1) << SLOT_OFFSET_BITS) - RECORD_ALIGN);
}

static inline _Atomic uint64_t *slot_at(const struct region *region, uint64_t slot)
{
    return &region->buckets[slot / BUCKET_SLOTS].slots[slot % BUCKET_SLOTS];
}

static inline unsigned bucket_match_portable(const struct bucket *bucket, uint16_t fingerprint)
{
    unsigned matches = 0;
    for (unsigned i = 0; i < BUCKET_SLOTS; i++)
        matches |= (unsigned)(LOAD_RELAXED(bucket->slots[i]) >> SLOT_OFFSET_BITS == fingerprint)
                   << i;
    return matches;
}

/* A bit for each slot with that fingerprint. Only a filter: the caller loads the slot itself. */
ALWAYS_INLINE unsigned bucket_match(const struct bucket *bucket, uint16_t fingerprint)
{
#ifdef __SSE2__
    const __m128 *pairs = (const __m128 *)bucket;
    __m128i low = _mm_castps_si128(_mm_shuffle_ps(pairs[0], pairs[1], _MM_SHUFFLE(3, 1, 3, 1)));
    __m128i high = _mm_castps_si128(_mm_shuffle_ps(pairs[2], pairs[3], _MM_SHUFFLE(3, 1, 3, 1)));
    __m128i all = _mm_packs_epi32(_mm_srai_epi32(low, 16), _mm_srai_epi32(high, 16));
    __m128i equal = _mm_cmpeq_epi16(all, _mm_set1_epi16((short)fingerprint));
    return (unsigned)_mm_movemask_epi8(_mm_packs_epi16(equal, _mm_setzero_si128()));
#else
    return bucket_match_portable(bucket, fingerprint);
#endif
}

/* Visits the slots that have one hash's fingerprint, from its home until no key has overflowed. */
struct chain {
    uint64_t bucket;
    uint64_t passed;
    unsigned matches;
    uint16_t fingerprint;
};

ALWAYS_INLINE struct chain chain_begin(const struct region *region, uint64_t hash)
{
    struct chain chain = {
        .bucket = bucket_home(hash, region->shape.bucket_count),
        .fingerprint = fingerprint_of(hash),
    };
    chain.matches = bucket_match(&region->buckets[chain.bucket], chain.fingerprint);
    return chain;
}

ALWAYS_INLINE bool chain_next(const struct region *region, struct chain *chain, uint64_t *slot)
{
    while (UNLIKELY(chain->matches == 0)) {
        /* Pairs with the release in overflows_count. */
        if (LOAD_ACQUIRE(region->overflows[chain->bucket]) == 0 ||
            ++chain->passed == region->shape.bucket_count)
            return false;
        chain->bucket = bucket_next(chain->bucket, region->shape.bucket_count);
        chain->matches = bucket_match(&region->buckets[chain->bucket], chain->fingerprint);
    }
    *slot = chain->bucket * BUCKET_SLOTS + (unsigned)__builtin_ctz(chain->matches);
    chain->matches &= chain->matches - 1;
    return true;
}

static inline void bucket_prefetch(const struct region *region, uint64_t hash)
{
    uint64_t home = bucket_home(hash, region->shape.bucket_count);
    __builtin_prefetch(&region->buckets[home]);
    __builtin_prefetch((const void *)&region->marks[home]);
    __builtin_prefetch((const void *)&region->overflows[home]);
}

/* Prefetches the first cache line of the likeliest record, and `more` after it. */
static inline void chain_prefetch(const struct region *region, uint64_t hash, unsigned more)
{
    struct chain chain = chain_begin(region, hash);
    uint64_t slot;
    if (!chain_next(region, &chain, &slot))
        return;
    uint64_t offset = slot_offset(LOAD_RELAXED(*slot_at(region, slot)));
    for (uint64_t line = 0; line <= more && offset < region->shape.arena_size; line++)
        __builtin_prefetch(region->arena + offset + line * CACHE_LINE);
}

/*
 * Every slot once, for `turn` from 0, in runs that are spread over the table. Entries that went
 * into a smaller table in order of hash would pile up at one end of it.
 */
static inline uint64_t slot_scattered(uint64_t turn, uint64_t bucket_count)
{
    const uint64_t prime = 2654435761;
    const uint64_t run = 8 * BUCKET_SLOTS;
    uint64_t runs = bucket_count * BUCKET_SLOTS / run;
    return turn / run < runs ? turn / run * prime % runs * run + turn % run : turn;
}

/* Visits every slot that may hold a hash from `first` to `last`. */
struct span {
    uint64_t slot;
    uint64_t visited; /* slots */
    uint64_t homes;
    uint64_t bucket_count;
};

static inline struct span span_begin(uint64_t first, uint64_t last, uint64_t bucket_count)
{
    uint64_t home = bucket_home(first, bucket_count);
    return (struct span){
        .slot = home * BUCKET_SLOTS,
        .homes = bucket_home(last, bucket_count) - home + 1,
        .bucket_count = bucket_count,
    };
}

static inline bool span_next(struct span *span, const _Atomic uint16_t *overflows, uint64_t *slot)
{
    if (span->visited > 0 && span->visited % BUCKET_SLOTS == 0) {
        uint64_t buckets = span->visited / BUCKET_SLOTS;
        uint64_t last = span->slot / BUCKET_SLOTS - 1;
        if (buckets == span->bucket_count ||
            (buckets >= span->homes && LOAD_ACQUIRE(overflows[last]) == 0))
            return false;
        span->slot = bucket_next(last, span->bucket_count) * BUCKET_SLOTS;
    }
    span->visited++;
    *slot = span->slot++;
    return true;
}

static inline bool mark_is_set(const struct region *region, uint64_t slot)
{
    return LOAD_RELAXED(region->marks[slot / BUCKET_SLOTS]) >> (slot % BUCKET_SLOTS) & 1;
}

/* Both write only when the mark changes, so a hot key's line stays shared between cores. */
static inline void mark_set(const struct region *region, uint64_t slot)
{
    if (UNLIKELY(!mark_is_set(region, slot)))
        atomic_fetch_or_explicit(&region->marks[slot / BUCKET_SLOTS],
                                 (uint8_t)(1U << slot % BUCKET_SLOTS), memory_order_relaxed);
}

static inline void mark_clear(const struct region *region, uint64_t slot)
{
    if (mark_is_set(region, slot))
        atomic_fetch_and_explicit(&region->marks[slot / BUCKET_SLOTS],
                                  (uint8_t) ~(1U << slot % BUCKET_SLOTS), memory_order_relaxed);
}

#endif
