/*
 * Where a hash may be, in the index of either tier.
 *
 * A key goes to its home bucket, or if that is full to the first with room along the home's *probe
 * sequence*. It never moves, so in a table that stays 7/8 full while keys come and go, four in ten
 * end up away from home. Two things keep that from costing more as the table ages. The sequence
 * takes longer and longer strides, so that full buckets do not merge into runs. And each home has
 * an *overflow word*, which lets nearly every miss stop at the home bucket:
 *
 *    31      24 23                                      0
 *   +----------+-----------------------------------------+
 *   |  reach   | Bloom filter of the fingerprints away   |
 *   +----------+-----------------------------------------+
 *
 * The reach is the most steps that any of the home's keys took. The word covers a key before the
 * key is published, and is worked out afresh from those that remain when one is removed.
 */
#ifndef STORE_PROBING_H
#define STORE_PROBING_H

#include "base/util.h"

#define FILTER_BITS 24
#define MOST_STEPS 255 /* stands for that many or more */

/* After so many steps the stride is 1, so that the sequence comes to every bucket. */
#define WIDENING_STEPS 32

/* Rises with the hash, so a range of hashes has a range of homes. */
static inline uint64_t bucket_home(uint64_t hash, uint64_t bucket_count)
{
    return (hash >> 32) * bucket_count >> 32;
}

/* Never 0, which marks an empty slot. */
static inline uint16_t fingerprint_of(uint64_t hash)
{
    return (uint16_t)hash != 0 ? (uint16_t)hash : 1;
}

static inline uint32_t filter_bits(uint16_t fingerprint)
{
    return 1U << ((fingerprint & 0xffU) * FILTER_BITS >> 8) |
           1U << ((unsigned)(fingerprint >> 8) * FILTER_BITS >> 8);
}

static inline bool overflow_may_hold(uint32_t word, uint16_t fingerprint)
{
    return (word & filter_bits(fingerprint)) == filter_bits(fingerprint);
}

/* The word, covering one more key that is `steps` from home. */
static inline uint32_t overflow_with(uint32_t word, uint16_t fingerprint, uint64_t steps)
{
    uint64_t reach = max_u64(word >> FILTER_BITS, min_u64(steps, MOST_STEPS));
    return (uint32_t)reach << FILTER_BITS | (word & ((1U << FILTER_BITS) - 1)) |
           filter_bits(fingerprint);
}

/* A place in a probe sequence. It begins as {home}. */
struct probe {
    uint64_t bucket;
    uint64_t steps;
};

static inline void probe_advance(struct probe *probe, uint64_t bucket_count)
{
    probe->steps++;
    probe->bucket += probe->steps <= WIDENING_STEPS ? probe->steps : 1;
    if (UNLIKELY(probe->bucket >= bucket_count))
        probe->bucket %= bucket_count;
}

/* Advances, unless no key that the home's overflow word covers is any further on. */
static inline bool probe_next(struct probe *probe, uint32_t word, uint64_t bucket_count)
{
    uint64_t reach = word >> FILTER_BITS;
    if (probe->steps >= (reach < MOST_STEPS ? reach : WIDENING_STEPS + bucket_count))
        return false;
    probe_advance(probe, bucket_count);
    return true;
}

#endif
