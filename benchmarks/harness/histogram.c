#include "harness/histogram.h"

#define STEPS (1U << HISTOGRAM_STEP_BITS)

/* Below 2 * STEPS, a bucket is one nanosecond wide. From there on each doubling has STEPS. */
void histogram_add(struct histogram *histogram, int64_t ns)
{
    uint64_t value = ns > 0 ? (uint64_t)ns : 0;
    uint64_t shift = 0;
    while (value >> shift >= (uint64_t)2 * STEPS)
        shift++;
    uint64_t bucket = shift * STEPS + (value >> shift);
    histogram->counts[bucket < HISTOGRAM_BUCKETS ? bucket : HISTOGRAM_BUCKETS - 1]++;
}

void histogram_merge(struct histogram *into, const struct histogram *from)
{
    for (unsigned i = 0; i < HISTOGRAM_BUCKETS; i++)
        into->counts[i] += from->counts[i];
}

double histogram_quantile(const struct histogram *histogram, double share)
{
    uint64_t total = 0;
    for (unsigned i = 0; i < HISTOGRAM_BUCKETS; i++)
        total += histogram->counts[i];
    unsigned bucket = 0;
    for (uint64_t seen = histogram->counts[0]; (double)seen < share * (double)total;)
        seen += histogram->counts[++bucket];
    unsigned shift = bucket < 2 * STEPS ? 0 : bucket / STEPS - 1;
    return (double)(((uint64_t)(bucket - shift * STEPS + 1) << shift) - 1);
}
