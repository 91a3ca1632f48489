#include "top/sampler.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "commands/namespaces.h"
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

static int order_of(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int by_pid_and_id(const void *a, const void *b)
{
    const larder_worker *first = a;
    const larder_worker *second = b;
    return first->pid != second->pid ? order_of(first->pid, second->pid)
                                     : order_of(first->id, second->id);
}

static int busiest_first(const void *a, const void *b)
{
    const struct process_rates *first = a;
    const struct process_rates *second = b;
    double first_reads = isnan(first->reads) ? -1 : first->reads;
    double second_reads = isnan(second->reads) ? -1 : second->reads;
    int order = (first_reads < second_reads) - (first_reads > second_reads);
    return order != 0 ? order : order_of(first->pid, second->pid);
}

/* Of one process's handles. One that has no earlier reading adds nothing. */
static struct process_rates sum_handles(const struct sampler *sampler, const larder_worker *handles,
                                        size_t count, double seconds)
{
    double hits = 0;
    double misses = 0;
    bool is_known = false;
    for (size_t i = 0; i < count && sampler->handle_count > 0; i++) {
        const larder_worker *before = bsearch(&handles[i], sampler->handles, sampler->handle_count,
                                              sizeof *before, by_pid_and_id);
        if (before == NULL || handles[i].hits < before->hits || handles[i].misses < before->misses)
            continue;
        hits += (double)(handles[i].hits - before->hits) / seconds;
        misses += (double)(handles[i].misses - before->misses) / seconds;
        is_known = true;
    }
    return (struct process_rates){handles[0].pid, is_known ? hits + misses : NAN,
                                  share_of(hits, misses)};
}

/* Lists the handles of other processes in order, and returns how many. */
static size_t list_handles(larder *cache, larder_worker *handles, size_t capacity)
{
    size_t listed = 0;
    size_t count = 0;
    larder_list_workers(cache, handles, capacity, &listed);
    for (size_t i = 0; i < listed && i < capacity; i++) {
        if (!handles[i].is_self)
            handles[count++] = handles[i];
    }
    qsort(handles, count, sizeof *handles, by_pid_and_id);
    return count;
}

static void forget_processes(struct sampler *sampler)
{
    free(sampler->handles);
    free(sampler->processes);
    sampler->handles = NULL;
    sampler->processes = NULL;
    sampler->handle_count = sampler->process_count = 0;
}

static void read_processes(struct sampler *sampler, double seconds)
{
    /* With room for this handle, and for any that have attached since the statistics. */
    size_t capacity = sampler->stats.workers + 16;
    larder_worker *handles = calloc(capacity, sizeof *handles);
    struct process_rates *processes = calloc(capacity, sizeof *processes);
    size_t handle_count =
        handles != NULL && processes != NULL ? list_handles(sampler->cache, handles, capacity) : 0;

    size_t process_count = 0;
    for (size_t first = 0, end = 0; first < handle_count; first = end) {
        while (end < handle_count && handles[end].pid == handles[first].pid)
            end++;
        processes[process_count++] = sum_handles(sampler, handles + first, end - first, seconds);
    }
    if (process_count > 0)
        qsort(processes, process_count, sizeof *processes, busiest_first);

    forget_processes(sampler);
    sampler->handles = handles;
    sampler->handle_count = handle_count;
    sampler->processes = processes;
    sampler->process_count = process_count;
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
    struct scanned entry = {scan->cursor};
    larder_status status = larder_cursor_next(scan->cursor, &key, &entry.key_len, &entry.info);
    if (status != LARDER_OK)
        return status;
    if (!namespaces_count(&scan->counting, &entry))
        return LARDER_NO_MEMORY;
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
    forget_processes(sampler);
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
    read_processes(sampler, seconds);
    advance_scan(&sampler->scan, sampler->cache, budget_ms);
    return LARDER_OK;
}
