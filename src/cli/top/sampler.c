#include "top/sampler.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "commands/stats.h"
#include "io/clock.h"

enum {
    /* The keyboard goes unheard for as long as a stopped primary is waited for. */
    TIMEOUT_MS = 1000,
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

static void record_rates(struct sampler *sampler, const larder_stats *now, double seconds)
{
    const larder_stats *before = &sampler->stats;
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

    sampler->history_len += sampler->history_len < SAMPLER_HISTORY;
    memmove(sampler->history + 1, sampler->history, (sampler->history_len - 1) * sizeof rates);
    sampler->history[0] = rates;
}

static int by_id(const void *a, const void *b)
{
    uint64_t a_id = ((const struct worker_sample *)a)->reading.id;
    uint64_t b_id = ((const struct worker_sample *)b)->reading.id;
    return (a_id > b_id) - (a_id < b_id);
}

static double read_rate(const struct worker_sample *worker)
{
    return isnan(worker->reads) ? -1 : worker->reads;
}

static int busiest_first(const void *a, const void *b)
{
    int order = (read_rate(a) < read_rate(b)) - (read_rate(a) > read_rate(b));
    return order != 0 ? order : by_id(a, b);
}

static struct worker_sample sample_worker(const struct sampler *sampler,
                                          const larder_worker *reading, double seconds)
{
    struct worker_sample worker = {*reading, NAN, NAN};
    const struct worker_sample *before =
        sampler->worker_count == 0
            ? NULL
            : bsearch(&worker, sampler->workers, sampler->worker_count, sizeof worker, by_id);
    if (before != NULL) {
        double hits = rate_of(reading->hits, before->reading.hits, seconds);
        double misses = rate_of(reading->misses, before->reading.misses, seconds);
        worker.reads = hits + misses;
        worker.hit_rate = share_of(hits, misses);
    }
    return worker;
}

static void read_workers(struct sampler *sampler, double seconds)
{
    /* With room for this handle, and for any that have attached since the statistics. */
    size_t capacity = sampler->stats.workers + 16;
    larder_worker *readings = calloc(capacity, sizeof *readings);
    struct worker_sample *workers = calloc(capacity, sizeof *workers);
    size_t listed = 0;
    size_t count = 0;

    if (readings != NULL && workers != NULL)
        larder_list_workers(sampler->cache, readings, capacity, &listed);
    if (sampler->worker_count > 0)
        qsort(sampler->workers, sampler->worker_count, sizeof *workers, by_id);
    for (size_t i = 0; readings != NULL && workers != NULL && i < listed && i < capacity; i++) {
        if (!readings[i].is_self)
            workers[count++] = sample_worker(sampler, &readings[i], seconds);
    }
    if (count > 0)
        qsort(workers, count, sizeof *workers, busiest_first);
    free(readings);
    free(sampler->workers);
    sampler->workers = workers;
    sampler->worker_count = count;
}

static void end_pass(struct namespace_scan *scan)
{
    larder_cursor_close(scan->cursor);
    scan->cursor = NULL;
    scan->seen = 0;
    totals_clear(&scan->counting);
}

static larder_status count_one(struct namespace_scan *scan)
{
    const void *key;
    size_t key_len;
    larder_info info;
    larder_status status = larder_cursor_next(scan->cursor, &key, &key_len, &info);
    if (status != LARDER_OK)
        return status;

    const char *ns = larder_cursor_namespace(scan->cursor);
    struct totals_row *row = totals_row(&scan->counting, ns);
    if (row == NULL)
        return LARDER_NO_MEMORY;
    row->entries++;
    row->bytes += key_len + info.value_len;
    scan->seen++;
    return LARDER_OK;
}

static void advance_scan(struct namespace_scan *scan, larder *cache, int64_t budget_ms)
{
    static const larder_cursor_options options = {
        .flags = LARDER_CURSOR_EVERY_NAMESPACE | LARDER_CURSOR_MEMORY_ONLY,
    };
    int64_t deadline_ms = monotonic_ms() + budget_ms;
    larder_status status =
        scan->cursor != NULL ? LARDER_OK : larder_cursor_open(cache, &options, &scan->cursor);

    while (status == LARDER_OK) {
        status = count_one(scan);
        if (scan->seen % KEYS_BETWEEN_CLOCK_READINGS == 0 && monotonic_ms() >= deadline_ms)
            break;
    }
    totals_sort_largest_first(&scan->counting);
    if (status == LARDER_MISS) {
        totals_clear(&scan->counted);
        scan->counted = scan->counting;
        scan->counting = (struct totals){0};
        scan->has_finished = true;
    }
    if (status != LARDER_OK)
        end_pass(scan);
}

const struct totals *sampler_namespaces(const struct sampler *sampler, double *scale)
{
    const struct namespace_scan *scan = &sampler->scan;
    *scale = 1;
    if (scan->has_finished)
        return &scan->counted;
    if (scan->seen > 0)
        *scale = (double)sampler->stats.entries / (double)scan->seen;
    return &scan->counting;
}

/* The history stays. */
void sampler_close(struct sampler *sampler)
{
    end_pass(&sampler->scan);
    totals_clear(&sampler->scan.counted);
    sampler->scan.has_finished = false;
    free(sampler->workers);
    sampler->workers = NULL;
    sampler->worker_count = 0;
    larder_close(sampler->cache);
    sampler->cache = NULL;
}

larder_status sampler_read(struct sampler *sampler, int64_t budget_ms)
{
    bool was_attached = sampler->cache != NULL;
    larder_stats stats = {0};
    larder_status status = LARDER_OK;

    if (!was_attached)
        status =
            larder_open(sampler->dir, &(larder_options){.timeout_ms = TIMEOUT_MS}, &sampler->cache);
    if (status == LARDER_OK)
        status = stats_observe(sampler->cache, &stats);
    snprintf(sampler->error, sizeof sampler->error, "%s",
             status == LARDER_OK ? "" : larder_errmsg(sampler->cache));
    if (status != LARDER_OK) {
        record_rates(sampler, &stats, NAN);
        sampler_close(sampler);
        return status;
    }

    int64_t now_ms = monotonic_ms();
    bool comparable = was_attached && now_ms > sampler->read_at_ms &&
                      stats.pid == sampler->stats.pid &&
                      stats.uptime_ms >= sampler->stats.uptime_ms;
    double seconds = comparable ? (double)(now_ms - sampler->read_at_ms) / 1000 : NAN;
    record_rates(sampler, &stats, seconds);
    sampler->stats = stats;
    sampler->read_at_ms = now_ms;
    read_workers(sampler, seconds);
    advance_scan(&sampler->scan, sampler->cache, budget_ms);
    return LARDER_OK;
}
