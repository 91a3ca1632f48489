#include "server/requests/statistics.h"

#include <signal.h>
#include <unistd.h>

#include <larder/meter.h>

#include "store/write_buffer.h"

/*
 * In another pid namespace a live worker may look dead. It then finds its line of counters taken
 * away and claims another, and no count is lost.
 */
uint64_t statistics_reap(const struct region *region)
{
    uint64_t unconnected = 0;
    for (uint64_t i = 0; i < region->shape.worker_count; i++) {
        struct worker_counters *counters = &region->worker_counters[i];
        uint64_t owner = LOAD_RELAXED(counters->owner);
        pid_t pid = (pid_t)(owner >> 32);
        if (owner == 0)
            continue;
        if (pid <= 0 || (kill(pid, 0) != 0 && errno == ESRCH))
            atomic_compare_exchange_strong(&counters->owner, &owner, 0);
        else if (!LOAD_RELAXED(counters->connected))
            unconnected++;
    }
    return unconnected;
}

static void add_meters(const struct region *region, larder_stats *stats)
{
    uint64_t sums[METERS] = {0};
    for (uint64_t i = 0; i < region->shape.meter_count * METERS; i++)
        sums[i % METERS] += LOAD_RELAXED(region->meters[i / METERS].counts[i % METERS]);
    for (int layer = 0; layer < LARDER_MAX_LAYERS; layer++)
        stats->fetch_hits += sums[LARDER_METER_HITS + layer];
    stats->fetch_stale_hits = sums[LARDER_METER_STALE_HITS];
    stats->fetch_misses = sums[LARDER_METER_MISSES];
    stats->loads = sums[LARDER_METER_LOADS];
    stats->load_errors = sums[LARDER_METER_LOAD_ERRORS];
    stats->layer_errors = sums[LARDER_METER_LAYER_ERRORS];
    stats->layer_damaged_entries = sums[LARDER_METER_LAYER_DAMAGED_ENTRIES];
    stats->load_ms = sums[LARDER_METER_LOAD_US] / 1000;
    stats->mean_load_ms = stats->load_ms / max_u64(stats->loads, 1);
}

void statistics_gather(const struct statistics *statistics, larder_stats *stats)
{
    const struct store *store = &statistics->contents->store;
    *stats = (larder_stats){
        .pid = (uint64_t)getpid(),
        .uptime_ms = (uint64_t)(clock_timer_us() - statistics->started_us) / 1000,
        .workers = statistics->connections->greeted_count + statistics_reap(&store->region),
        .entries = store->kinds[KIND_ENTRY].records,
        .bytes = store->kinds[KIND_ENTRY].bytes,
        .memory_limit = store->plan.memory,
        .max_value = store->plan.shape.value_limit,
        .socket_writes = store->counters.writes,
        .write_buffer_workers =
            buffer_file_rings_held(&statistics->contents->memory.buffer, &store->region),
        .write_buffer_memory = buffer_file_memory(&store->region),
        .write_buffer_limit = buffer_file_size(&store->plan.shape),
        .evictions = store->counters.evictions,
        .entries_lost = store->counters.lost,
        .expirations = store->counters.expirations,
        .invalidations = store->counters.invalidations,
        .tag_records = store->kinds[KIND_TAG].records,
        .tag_records_dropped = store->counters.stamps_dropped,
        .idempotency_keys = store->kinds[KIND_IDEMPOTENCY].records,
        .idempotency_keys_limit = store->plan.idempotency_limit,
        .idempotency_keys_dropped = store->counters.idempotency_dropped,
    };
    add_meters(&store->region, stats);
    flights_count(statistics->flights, store->now, stats);
    if (statistics->contents->tier != NULL)
        tier_add_stats(statistics->contents->tier, stats);
    for (uint64_t i = 0; i < store->region.shape.worker_count; i++) {
        struct worker_counters *counters = &store->region.worker_counters[i];
        stats->hits += LOAD_RELAXED(counters->hits);
        stats->misses += LOAD_RELAXED(counters->misses);
        stats->disk_hits += LOAD_RELAXED(counters->disk_hits);
        stats->fetch_hits += LOAD_RELAXED(counters->meter_hits);
        stats->buffered_writes += LOAD_RELAXED(counters->buffered_writes);
    }
    stats->writes = stats->socket_writes + stats->buffered_writes;
    if (stats->hits > 0)
        stats->hit_rate = (double)stats->hits / ((double)stats->hits + (double)stats->misses);
}
