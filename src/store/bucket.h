/* From a hash to the slots that may hold it. */
#ifndef STORE_BUCKET_H
#define STORE_BUCKET_H

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "store/layout.h"
#include "store/probing.h"

static inline uint64_t slot_make(uint64_t hash, uint64_t steps, uint64_t offset)
{
    return (uint64_t)fingerprint_of(hash) << SLOT_FINGERPRINT_SHIFT |
           min_u64(steps, MOST_STEPS) << SLOT_OFFSET_BITS | offset;
}

static inline uint16_t slot_fingerprint(uint64_t word)
{
    return (uint16_t)(word >> SLOT_FINGERPRINT_SHIFT);
}

static inline uint64_t slot_steps(uint64_t word)
{
    return word >> SLOT_OFFSET_BITS & MOST_STEPS;
}

/* Whether a slot in the probe's bucket holds a key of the home that the probe began at. */
static inline bool slot_is_of(uint64_t word, const struct probe *probe)
{
    return word != 0 && slot_steps(word) == min_u64(probe->steps, MOST_STEPS);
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
        matches |= (unsigned)(slot_fingerprint(LOAD_RELAXED(bucket->slots[i])) == fingerprint) << i;
    return matches;
}

/* A bit for each slot with that fingerprint. Only a filter: the caller loads the slot itself. */
ALWAYS_INLINE unsigned bucket_match(const struct bucket *bucket, uint16_t fingerprint)
{
#ifdef __SSE2__
    const __m128 *pairs = (const __m128 *)bucket;
    __m128i low = _mm_castps_si128(_mm_shuffle_ps(pairs[0], pairs[1], _MM_SHUFFLE(3, 1, 3, 1)));
    __m128i high = _mm_castps_si128(_mm_shuffle_ps(pairs[2], pairs[3], _MM_SHUFFLE(3, 1, 3, 1)));
    /* Each lane is the upper half of a slot, so its sign comes to say whether that matches. */
    __m128i wanted = _mm_set1_epi16((short)fingerprint);
    __m128i equal = _mm_packs_epi32(_mm_cmpeq_epi16(low, wanted), _mm_cmpeq_epi16(high, wanted));
    return (uint8_t)_mm_movemask_epi8(_mm_packs_epi16(equal, wanted));
#else
    return bucket_match_portable(bucket, fingerprint);
#endif
}

/* Visits the slots that have one hash's fingerprint, along its probe sequence. */
struct chain {
    struct probe probe;
    uint32_t overflow; /* the home's word, once the probe has left the home */
    unsigned matches;
    uint16_t fingerprint;
};

ALWAYS_INLINE struct chain chain_begin(const struct region *region, uint64_t hash)
{
    struct chain chain = {
        .probe.bucket = bucket_home(hash, region->shape.bucket_count),
        .fingerprint = fingerprint_of(hash),
    };
    chain.matches = bucket_match(&region->buckets[chain.probe.bucket], chain.fingerprint);
    return chain;
}

ALWAYS_INLINE bool chain_next(const struct region *region, struct chain *chain, uint64_t *slot)
{
    while (UNLIKELY(chain->matches == 0)) {
        if (chain->probe.steps == 0) {
            /* Pairs with the releases in index.c. */
            chain->overflow = LOAD_ACQUIRE(region->overflows[chain->probe.bucket]);
            if (!overflow_may_hold(chain->overflow, chain->fingerprint))
                return false;
        }
        if (!probe_next(&chain->probe, chain->overflow, region->shape.bucket_count))
            return false;
        chain->matches = bucket_match(&region->buckets[chain->probe.bucket], chain->fingerprint);
    }
    *slot = chain->probe.bucket * BUCKET_SLOTS + (unsigned)__builtin_ctz(chain->matches);
    chain->matches &= chain->matches - 1;
    return true;
}

/* The slot that points at that offset, if the record there has that hash and is indexed. */
static inline bool chain_find_offset(const struct region *region, uint64_t hash, uint64_t offset,
                                     uint64_t *slot)
{
    struct chain chain = chain_begin(region, hash);
    while (chain_next(region, &chain, slot)) {
        if (slot_offset(LOAD_RELAXED(*slot_at(region, *slot))) == offset)
            return true;
    }
    return false;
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

static inline bool mark_is_set(const struct region *region, uint64_t slot)
{
    return LOAD_RELAXED(region->marks[slot / BUCKET_SLOTS]) >> (slot % BUCKET_SLOTS) & 1;
}

/* Both write only when the mark changes, so a hot key's line stays shared between cores. */
static inline void mark_set_in(const struct region *region, uint64_t bucket, unsigned way)
{
    if (UNLIKELY(!(LOAD_RELAXED(region->marks[bucket]) >> way & 1)))
        atomic_fetch_or_explicit(&region->marks[bucket], (uint8_t)(1U << way),
                                 memory_order_relaxed);
}

static inline void mark_set(const struct region *region, uint64_t slot)
{
    mark_set_in(region, slot / BUCKET_SLOTS, slot % BUCKET_SLOTS);
}

static inline void mark_clear(const struct region *region, uint64_t slot)
{
    if (mark_is_set(region, slot))
        atomic_fetch_and_explicit(&region->marks[slot / BUCKET_SLOTS],
                                  (uint8_t) ~(1U << slot % BUCKET_SLOTS), memory_order_relaxed);
}

#endif
