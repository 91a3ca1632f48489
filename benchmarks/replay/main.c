/* Replays a trace through Larder from forked workers, and sets its hit ratio beside exact LRU's. */
#include <bsd/stdlib.h>
#include <err.h>
#include <getopt.h>
#include <stdatomic.h>
#include <stdio.h>

#include "harness/process.h"
#include "harness/report.h"
#include "replay/lru.h"
#include "replay/trace.h"
#include "systems/cache.h"

#define MAX_CAPACITIES 32
#define ENTRY_OVERHEAD 64

static const char usage[] =
    "usage: larder-replay [--workers N] [--disk | --s3fifo] --entries N [--entries N]... TRACE\n\n"
    "TRACE has one key a line and may be gzipped. Each key is read, and stored if it misses.\n\n"
    "  --entries N  the cache's capacity; each one given is a replay from a cold start\n"
    "  --workers N  processes that share the requests (default 1)\n"
    "  --disk       turn the disk tier on, and set the misses beside the number of keys\n"
    "  --s3fifo     evict by S3-FIFO\n";

struct arguments {
    const char *path;
    unsigned workers;
    bool disk;
    larder_eviction eviction;
    uint64_t capacities[MAX_CAPACITIES];
    size_t capacity_count;
};

/* Shared by the workers. */
struct replay {
    const struct trace *trace;
    const struct server *server;
    bool disk;
    atomic_size_t next; /* one queue, so that no worker runs ahead of the trace's order */
    atomic_size_t hits;
};

static bool request(larder *cache, const struct replay *replay, uint32_t index)
{
    const struct trace_key *key = &replay->trace->keys[index];
    struct key stamp = key_of(index);
    struct value value;
    size_t len;

    larder_status status = (replay->disk ? larder_get_tiered : larder_get)(
        cache, key->bytes, key->len, &value, VALUE_SIZE, &len);
    if (status == LARDER_MISS) {
        value_fill(&value, &stamp);
        cache_check(cache, larder_set(cache, key->bytes, key->len, &value, VALUE_SIZE, NULL));
        return false;
    }
    cache_check(cache, status);
    if (!value_matches(&value, len, &stamp))
        errx(1, "Larder: get %.*s: wrong value", (int)key->len, key->bytes);
    return true;
}

static void work(struct workers *workers, unsigned index, void *arg)
{
    (void)index;
    struct replay *replay = arg;
    const struct trace *trace = replay->trace;
    larder *cache = replay->server->connect(replay->server);
    workers_await_start(workers);

    size_t hits = 0;
    for (size_t i = replay->next++; i < trace->request_count; i = replay->next++)
        hits += request(cache, replay, trace->requests[i]);
    replay->hits += hits;
    replay->server->disconnect(cache);
}

/* Ample, so that only the number of entries causes evictions. */
static uint64_t memory_for(const struct trace *trace, uint64_t capacity)
{
    uint64_t all = 0;
    uint64_t largest = 0;
    for (uint32_t i = 0; i < trace->key_count; i++) {
        uint64_t size = trace->keys[i].len + VALUE_SIZE + ENTRY_OVERHEAD;
        all += size;
        largest = size > largest ? size : largest;
    }
    uint64_t needed = 2 * (capacity * largest < all ? capacity * largest : all);
    return needed > DEFAULT_MEMORY ? needed : DEFAULT_MEMORY;
}

static size_t replay_hits(const struct trace *trace, uint64_t capacity,
                          const struct arguments *arguments, larder_stats *stats)
{
    larder_config config = {.memory = memory_for(trace, capacity),
                            .max_entries = capacity,
                            .eviction = arguments->eviction,
                            .disk = arguments->disk ? 0 : LARDER_DISK_OFF};
    struct server cache = cache_start("cache", &config);
    struct replay *replay = shared_alloc(sizeof *replay);
    replay->trace = trace;
    replay->server = &cache;
    replay->disk = arguments->disk;

    struct workers workers;
    workers_fork(&workers, arguments->workers, work, replay);
    workers_run(&workers);
    size_t hits = replay->hits;
    shared_free(replay, sizeof *replay);

    /* A cache that overstepped its capacity would win unfairly. */
    *stats = cache_stats(&cache);
    if (stats->entries > capacity)
        errx(1, "Larder holds %s entries, over its limit", grouped(stats->entries).text);
    cache_stop(&cache);
    return hits;
}

static void compare(const struct trace *trace, uint64_t capacity, const struct arguments *arguments)
{
    larder_stats stats;
    double hits = (double)replay_hits(trace, capacity, arguments, &stats);
    double requests = (double)trace->request_count;
    /* Several workers can miss one key together, which no sequential cache does. S3-FIFO is judged
     * by its mean over many traces. */
    bool judged = arguments->workers == 1 && arguments->eviction == LARDER_EVICT_LRU;

    if (arguments->disk) {
        report((struct figure){UNIT_COUNT, requests - hits, "keys", trace->key_count,
                               judged ? GOAL_COST : GOAL_NONE, 1},
               "misses, %s entries in memory", grouped(capacity).text);
        report((struct figure){UNIT_COUNT, (double)stats.disk_hits}, "  disk_hits");
        report((struct figure){UNIT_COUNT, (double)stats.disk_dropped}, "  disk_dropped");
    } else {
        double exact = (double)lru_hits(trace, capacity);
        report((struct figure){UNIT_HIT_PERCENT, 100 * hits / requests, "exact LRU",
                               100 * exact / requests, judged ? GOAL_ADVANTAGE : GOAL_NONE, -1},
               "hit ratio, %s entries", grouped(capacity).text);
    }
}

static uint64_t number_option(const char *name, long long most)
{
    const char *problem;
    long long number = strtonum(optarg, 1, most, &problem);
    if (problem != NULL)
        errx(2, "--%s %s is %s; give a number from 1 to %lld", name, optarg, problem, most);
    return (uint64_t)number;
}

static struct arguments parse_arguments(int argc, char **argv)
{
    static const struct option options[] = {
        {"entries", required_argument, NULL, 'e'}, {"workers", required_argument, NULL, 'w'},
        {"disk", no_argument, NULL, 'd'},          {"s3fifo", no_argument, NULL, 's'},
        {"help", no_argument, NULL, 'h'},          {0},
    };
    struct arguments arguments = {.workers = 1};
    for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        if (option == 'e') {
            if (arguments.capacity_count == MAX_CAPACITIES)
                errx(2, "--entries can be given at most %d times", MAX_CAPACITIES);
            arguments.capacities[arguments.capacity_count++] = number_option("entries", UINT32_MAX);
        } else if (option == 'w') {
            arguments.workers = (unsigned)number_option("workers", MAX_WORKERS);
        } else if (option == 'd') {
            arguments.disk = true;
        } else if (option == 's') {
            arguments.eviction = LARDER_EVICT_S3FIFO;
        } else {
            fputs(usage, option == 'h' ? stdout : stderr);
            exit(option == 'h' ? EXIT_SUCCESS : 2);
        }
    }
    if (optind != argc - 1 || arguments.capacity_count == 0)
        errx(2, "give one trace and at least one --entries; see --help");
    arguments.path = argv[optind];
    return arguments;
}

int main(int argc, char **argv)
{
    struct arguments arguments = parse_arguments(argc, argv);
    struct trace trace;
    trace_read(&trace, arguments.path);
    process_enter_scratch();

    report_heading("replay: %s, %s requests for %s keys, %u worker%s%s%s", basename(arguments.path),
                   grouped(trace.request_count).text, grouped(trace.key_count).text,
                   arguments.workers, arguments.workers == 1 ? "" : "s",
                   arguments.disk ? ", disk on" : "",
                   arguments.eviction == LARDER_EVICT_S3FIFO ? ", S3-FIFO" : "");
    for (size_t i = 0; i < arguments.capacity_count; i++)
        compare(&trace, arguments.capacities[i], &arguments);
    trace_free(&trace);
    return EXIT_SUCCESS;
}
