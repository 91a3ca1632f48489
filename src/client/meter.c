/*
 * Each namespace's counts about fetching. They are in the hints, in lines that are claimed for good
 * by a namespace's hash. Workers are spread over several lines each, so that they seldom share one.
 */
#include <larder/meter.h>

#include "client/follow.h"
#include "client/shared.h"

#define SPREAD 8
#define PROBES 64

/* Never 0, which is a free line. */
static uint64_t claim_of(const larder *cache)
{
    return cache->ns_seed | 1;
}

static struct meter_line *line_at(const struct region *region, uint64_t claim, uint64_t step)
{
    /* The first line is for those that find no room. */
    return &region->meters[1 + ((claim >> 8) + step) % (region->shape.meter_count - 1)];
}

static struct meter_line *find_line(const larder *cache)
{
    const struct view *view = &cache->link->view;
    uint64_t claim = claim_of(cache);
    uint64_t skips = (uint64_t)(view->counters - view->region.worker_counters) % SPREAD;
    struct meter_line *found = view->region.meters;

    for (uint64_t step = 0; step < PROBES; step++) {
        struct meter_line *line = line_at(&view->region, claim, step);
        uint64_t owner = 0;
        if (atomic_compare_exchange_strong(&line->claim, &owner, claim))
            return line;
        if (owner == claim)
            found = line;
        if (owner == claim && skips-- == 0)
            break;
    }
    return found;
}

static struct meter_line *line_of_counters(const struct region *region,
                                           const struct worker_counters *counters)
{
    return &region->meters[LOAD_RELAXED(counters->meter_line) % region->shape.meter_count];
}

/* A locked instruction would keep the processor from overlapping one hit with the next. */
static void add_hits(const struct view *view, const struct meter_line *line, uint64_t amount)
{
    struct worker_counters *counters = view->counters;
    uint64_t index = (uint64_t)(line - view->region.meters);
    if (UNLIKELY(LOAD_RELAXED(counters->meter_line) != index)) {
        atomic_fetch_add(&line_of_counters(&view->region, counters)->counts[LARDER_METER_HITS],
                         atomic_exchange(&counters->meter_hits, 0));
        STORE_RELAXED(counters->meter_line, index);
    }
    STORE_RELAXED(counters->meter_hits, LOAD_RELAXED(counters->meter_hits) + amount);
}

NOINLINE void larder_meter_add(larder *cache, larder_meter meter, uint64_t amount)
{
    if (cache == NULL || (cache = handle_of_thread(cache)) == NULL || (unsigned)meter >= METERS)
        return;
    struct link *link = link_of(cache);
    if (UNLIKELY(cache->meter_line == NULL || cache->meter_token != link->view.token)) {
        follow_refresh(link);
        if (link->view.attachment == NULL)
            return;
        cache->meter_line = find_line(cache);
        cache->meter_token = link->view.token;
    }
    if (meter == LARDER_METER_HITS)
        add_hits(&link->view, cache->meter_line, amount);
    else
        atomic_fetch_add_explicit(&cache->meter_line->counts[meter], amount, memory_order_relaxed);
}

uint64_t larder_meter_read(larder *cache, larder_meter meter)
{
    int64_t now;
    uint64_t sum = 0;
    if (cache == NULL || (cache = handle_of_thread(cache)) == NULL || (unsigned)meter >= METERS ||
        !follow_enter(cache->link, &now))
        return 0;
    const struct region *region = &cache->link->view.region;
    for (uint64_t step = 0; step < min_u64(PROBES, region->shape.meter_count - 1); step++) {
        struct meter_line *line = line_at(region, claim_of(cache), step);
        if (LOAD_RELAXED(line->claim) == claim_of(cache))
            sum += LOAD_RELAXED(line->counts[meter]);
    }
    for (uint64_t i = 0; meter == LARDER_METER_HITS && i < region->shape.worker_count; i++) {
        const struct worker_counters *counters = &region->worker_counters[i];
        if (LOAD_RELAXED(line_of_counters(region, counters)->claim) == claim_of(cache))
            sum += LOAD_RELAXED(counters->meter_hits);
    }
    return sum;
}
