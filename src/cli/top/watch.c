#include "top/watch.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "commands/stats.h"
#include "io/moment.h"

enum {
    /* The keyboard goes unheard for as long as a stopped primary is waited for. */
    PATIENCE_MS = 1000,
    KEYS_BETWEEN_CLOCK_READINGS = 256
};

/* `seconds` is NAN if there is no earlier reading to compare with. */
static double rate_of(uint64_t now, uint64_t before, double seconds)
{
    return now >= before ? (double)(now - before) / seconds : NAN;
}

static double share_of(double part, double rest)
{
    return part + rest > 0 ? part / (part + rest) : NAN;
}

static void record_rates(struct watch *watch, const larder_stats *now, double seconds)
{
    const larder_stats *before = &watch->stats;
    struct rates rates = {
        .hits = rate_of(now->hits, before->hits, seconds),
        .misses = rate_of(now->misses, before->misses, seconds),
        .writes = rate_of(now->writes, before->writes, seconds),
        .evictions = rate_of(now->evictions, before->evictions, seconds),
        .expirations = rate_of(now->expirations, before->expirations, seconds),
        .disk_hits = rate_of(now->disk_hits, before->disk_hits, seconds),
        .invalidations = rate_of(now->invalidations, before->invalidations, seconds),
        .loads = rate_of(now->loads, before->loads, seconds),
    };
    rates.operations = rates.hits + rates.misses + rates.writes;
    rates.hit_rate = share_of(rates.hits, rates.misses);

    watch->history_len += watch->history_len < WATCH_HISTORY;
    memmove(watch->history + 1, watch->history, (watch->history_len - 1) * sizeof rates);
    watch->history[0] = rates;
}

static int by_id(const void *a, const void *b)
{
    uint64_t a_id = ((const struct watched_worker *)a)->reading.id;
    uint64_t b_id = ((const struct watched_worker *)b)->reading.id;
    return (a_id > b_id) - (a_id < b_id);
}

static double busyness(const struct watched_worker *worker)
{
    return isnan(worker->reads) ? -1 : worker->reads;
}

static int busiest_first(const void *a, const void *b)
{
    int order = (busyness(a) < busyness(b)) - (busyness(a) > busyness(b));
    return order != 0 ? order : by_id(a, b);
}

static struct watched_worker follow(const struct watch *watch, const larder_worker *reading,
                                    double seconds)
{
    struct watched_worker worker = {*reading, NAN, NAN};
    const struct watched_worker *before =
        watch->worker_count == 0
            ? NULL
            : bsearch(&worker, watch->workers, watch->worker_count, sizeof worker, by_id);
    if (before != NULL) {
        double hits = rate_of(reading->hits, before->reading.hits, seconds);
        double misses = rate_of(reading->misses, before->reading.misses, seconds);
        worker.reads = hits + misses;
        worker.hit_rate = share_of(hits, misses);
    }
    return worker;
}

static void read_workers(struct watch *watch, double seconds)
{
    /* With room for this handle, and for any that have attached since the statistics. */
    size_t capacity = watch->stats.workers + 16;
    larder_worker *readings = calloc(capacity, sizeof *readings);
    struct watched_worker *workers = calloc(capacity, sizeof *workers);
    size_t listed = 0;
    size_t count = 0;

    if (readings != NULL && workers != NULL)
        larder_list_workers(watch->cache, readings, capacity, &listed);
    if (watch->worker_count > 0)
        qsort(watch->workers, watch->worker_count, sizeof *workers, by_id);
    for (size_t i = 0; readings != NULL && workers != NULL && i < listed && i < capacity; i++) {
        if (!readings[i].is_self)
            workers[count++] = follow(watch, &readings[i], seconds);
    }
    if (count > 0)
        qsort(workers, count, sizeof *workers, busiest_first);
    free(readings);
    free(watch->workers);
    watch->workers = workers;
    watch->worker_count = count;
}

static void end_pass(struct census *census)
{
    larder_cursor_close(census->cursor);
    census->cursor = NULL;
    census->seen = 0;
    totals_clear(&census->counting);
}

static larder_status count_one(struct census *census)
{
    const void *key;
    size_t key_len;
    larder_info info;
    larder_status status = larder_cursor_next(census->cursor, &key, &key_len, &info);
    if (status != LARDER_OK)
        return status;

    const char *ns = larder_cursor_namespace(census->cursor);
    struct totals_row *row = totals_row(&census->counting, ns);
    if (row == NULL)
        return LARDER_NO_MEMORY;
    row->entries++;
    row->bytes += key_len + info.value_len;
    census->seen++;
    return LARDER_OK;
}

static void advance_census(struct census *census, larder *cache, int64_t budget_ms)
{
    static const larder_cursor_options options = {
        .flags = LARDER_CURSOR_EVERY_NAMESPACE | LARDER_CURSOR_MEMORY_ONLY,
    };
    int64_t deadline_ms = moment_ms() + budget_ms;
    larder_status status =
        census->cursor != NULL ? LARDER_OK : larder_cursor_open(cache, &options, &census->cursor);

    while (status == LARDER_OK) {
        status = count_one(census);
        if (census->seen % KEYS_BETWEEN_CLOCK_READINGS == 0 && moment_ms() >= deadline_ms)
            break;
    }
    totals_sort_largest_first(&census->counting);
    if (status == LARDER_MISS) {
        totals_clear(&census->counted);
        census->counted = census->counting;
        census->counting = (struct totals){0};
        census->has_finished = true;
    }
    if (status != LARDER_OK)
        end_pass(census);
}

const struct totals *watch_namespaces(const struct watch *watch, double *scale)
{
    const struct census *census = &watch->census;
    *scale = 1;
    if (census->has_finished)
        return &census->counted;
    if (census->seen > 0)
        *scale = (double)watch->stats.entries / (double)census->seen;
    return &census->counting;
}

/* The history stays. */
void watch_close(struct watch *watch)
{
    end_pass(&watch->census);
    totals_clear(&watch->census.counted);
    watch->census.has_finished = false;
    free(watch->workers);
    watch->workers = NULL;
    watch->worker_count = 0;
    larder_close(watch->cache);
    watch->cache = NULL;
}

larder_status watch_read(struct watch *watch, int64_t budget_ms)
{
    bool was_attached = watch->cache != NULL;
    larder_stats stats = {0};
    larder_status status = LARDER_OK;

    if (!was_attached)
        status =
            larder_open(watch->dir, &(larder_options){.timeout_ms = PATIENCE_MS}, &watch->cache);
    if (status == LARDER_OK)
        status = stats_observe(watch->cache, &stats);
    snprintf(watch->trouble, sizeof watch->trouble, "%s",
             status == LARDER_OK ? "" : larder_errmsg(watch->cache));
    if (status != LARDER_OK) {
        record_rates(watch, &stats, NAN);
        watch_close(watch);
        return status;
    }

    int64_t now_ms = moment_ms();
    bool comparable = was_attached && now_ms > watch->read_at_ms && stats.pid == watch->stats.pid &&
                      stats.uptime_ms >= watch->stats.uptime_ms;
    double seconds = comparable ? (double)(now_ms - watch->read_at_ms) / 1000 : NAN;
    record_rates(watch, &stats, seconds);
    watch->stats = stats;
    watch->read_at_ms = now_ms;
    read_workers(watch, seconds);
    advance_census(&watch->census, watch->cache, budget_ms);
    return LARDER_OK;
}
