/*
 * Forked workers replay a trace, one key a line, against the empty cache in $LARDER_DIR. Every byte
 * of every hit is checked, and the cache's statistics must agree with what the workers saw.
 */
#include <err.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <larder/larder.h>

enum {
    MAX_LINE = 256,
    MAX_COPIES = 16
};

struct totals {
    _Atomic uint64_t hits;
    _Atomic uint64_t misses;
};

static void check(larder *cache, larder_status status)
{
    if (status != LARDER_OK)
        errx(1, "%s: %s", larder_strerror(status), larder_errmsg(cache));
}

/* Copies of the key, so that values differ in length and no key's value fits another. */
static size_t value_of(const char *key, size_t key_len, char *value)
{
    size_t copies = 1 + (unsigned char)key[key_len - 1] % MAX_COPIES;
    for (size_t i = 0; i < copies; i++)
        memcpy(value + i * key_len, key, key_len);
    return copies * key_len;
}

static void request(larder *cache, const char *key, size_t key_len, struct totals *totals)
{
    char expected[MAX_LINE * MAX_COPIES];
    char found[sizeof expected];
    size_t expected_len = value_of(key, key_len, expected);
    size_t found_len;

    larder_status status = larder_get(cache, key, key_len, found, sizeof found, &found_len);
    if (status == LARDER_MISS) {
        check(cache, larder_set(cache, key, key_len, expected, expected_len, NULL));
        totals->misses++;
        return;
    }
    check(cache, status);
    if (found_len != expected_len || memcmp(found, expected, found_len) != 0)
        errx(1, "wrong value for %.*s", (int)key_len, key);
    totals->hits++;
}

static void replay_share(larder *cache, const char *path, long worker, long workers,
                         struct totals *totals)
{
    FILE *trace = fopen(path, "r");
    if (trace == NULL)
        err(1, "%s", path);
    char line[MAX_LINE];
    for (long number = 0; fgets(line, sizeof line, trace) != NULL; number++) {
        size_t len = strcspn(line, "\r\n");
        if (number % workers == worker && len > 0)
            request(cache, line, len, totals);
    }
    fclose(trace);
}

static void check_statistics(larder *cache, struct totals *totals, uint64_t capacity)
{
    uint64_t hits = totals->hits;
    uint64_t misses = totals->misses;
    larder_stats stats;
    check(cache, larder_get_stats(cache, &stats));

    if (stats.hits != hits || stats.misses != misses)
        errx(1,
             "the cache counted %" PRIu64 " hits and %" PRIu64 " misses, the workers %" PRIu64
             " and %" PRIu64,
             stats.hits, stats.misses, hits, misses);
    if (hits == 0 || stats.entries > capacity || (stats.evictions > 0 && stats.entries < capacity))
        errx(1, "%" PRIu64 " hits and %" PRIu64 " entries, with room for %" PRIu64, hits,
             stats.entries, capacity);
    printf("%" PRIu64 " requests, %.1f%% hits, %" PRIu64 " evictions\n", hits + misses,
           100 * stats.hit_rate, stats.evictions);
}

int main(int argc, char **argv)
{
    if (argc != 4)
        errx(2, "usage: replay WORKERS MAX_ENTRIES TRACE");
    long workers = strtol(argv[1], NULL, 10);
    struct totals *totals =
        mmap(NULL, sizeof *totals, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (totals == MAP_FAILED)
        err(1, "mmap");

    /* Opened before the fork, as a preforking master would. */
    larder *cache;
    check(NULL, larder_open(NULL, NULL, &cache));
    for (long worker = 0; worker < workers; worker++) {
        pid_t pid = fork();
        if (pid < 0)
            err(1, "fork");
        if (pid == 0) {
            replay_share(cache, argv[3], worker, workers, totals);
            larder_close(cache);
            return EXIT_SUCCESS;
        }
    }
    for (int status; wait(&status) > 0;) {
        if (status != 0)
            errx(1, "a worker failed");
    }

    check_statistics(cache, totals, strtoull(argv[2], NULL, 10));
    larder_close(cache);
    return EXIT_SUCCESS;
}
