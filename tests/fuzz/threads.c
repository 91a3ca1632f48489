/*
 * For ThreadSanitizer, which sees nothing in a forked primary: workers on threads make random calls
 * on a standalone one, whose disk threads spill, load, sweep, compact and save meanwhile.
 */
#include <err.h>
#include <ftw.h>
#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include <larder/limit.h>
#include <larder/primary.h>

#include "base/hash.h"
#include "base/probe.h"
#include "fuzz/threads.h"

#define WORKERS 3
#define SHARERS 10
#define ROUNDS 3
#define STEPS 3000
#define KEYS 1500
#define MOST_VALUE 1200

static char dir[PATH_MAX];

/* The tier is smaller than the keys' values, so that segments have to be compacted and dropped. */
static const larder_config config = {
    .memory = 256 * KIB, .disk = 512 * KIB, .max_workers = 16, .tmpfs = dir};
static const larder_options options = {
    .config = &config, .timeout_ms = 60000, .start = LARDER_START_THREAD};

static struct point {
    const char *name;
    bool reached;
} points[] = {{"spill.written"},  {"compaction.moved"}, {"segment.unlinked"},
              {"promote.loaded"}, {"journal.written"},  {"restore.block"}};

/* Relaxed, since anything stronger would order the threads and hide their races. */
static bool on_probe(const char *name)
{
    static _Thread_local unsigned loads;
    for (size_t i = 0; i < COUNT_OF(points); i++) {
        if (strcmp(name, points[i].name) == 0)
            __atomic_store_n(&points[i].reached, true, __ATOMIC_RELAXED);
    }
    return strcmp(name, "load.not-cached") == 0 && loads++ % 2 == 0;
}

void check(larder *cache, larder_status status)
{
    if (status != LARDER_OK && status != LARDER_MISS)
        errx(1, "%s: %s", larder_strerror(status), larder_errmsg(cache));
}

uint64_t draw(uint64_t *state, uint64_t range)
{
    ++*state;
    return hash_bytes((struct bytes){state, sizeof *state}, 0) % range;
}

/* A key always has the same value. Every other one can be compressed. */
static size_t value_of(uint64_t key, uint8_t value[MOST_VALUE])
{
    uint64_t state = key * MOST_VALUE;
    size_t len = 1 + draw(&state, MOST_VALUE);
    for (size_t i = 0; i < len; i++)
        value[i] = (uint8_t)(key % 2 == 0 ? key : draw(&state, 256));
    return len;
}

static larder_status set(larder *cache, uint64_t key, const char *tag, int64_t ttl_ms)
{
    uint8_t value[MOST_VALUE];
    larder_set_options how = {.ttl_ms = ttl_ms, .tags = &tag, .tag_count = 1};
    return larder_set(cache, &key, sizeof key, value, value_of(key, value), &how);
}

static larder_status get(larder *cache, uint64_t key)
{
    uint8_t found[MOST_VALUE];
    uint8_t expected[MOST_VALUE];
    size_t len;
    larder_status status = larder_get_tiered(cache, &key, sizeof key, found, sizeof found, &len);
    if (status == LARDER_OK &&
        (len != value_of(key, expected) || memcmp(found, expected, len) != 0))
        errx(1, "a read returned the wrong value");
    return status;
}

/* The other workers can fill a journal this small before the snapshot is written. */
static larder_status snapshot(larder *cache)
{
    larder_status status = larder_snapshot(cache);
    return status == LARDER_IO && strstr(larder_errmsg(cache), "journal") ? LARDER_OK : status;
}

static larder_status step(larder *cache, uint64_t *state)
{
    uint64_t key = draw(state, KEYS);
    uint64_t choice = draw(state, 1000);
    const char *tag = (char[]){(char)('a' + draw(state, 26)), '\0'};
    if (choice < 450)
        return set(cache, key, tag, choice < 40 ? 20 : 0);
    if (choice < 850)
        return get(cache, key);
    if (choice < 900)
        return larder_touch(cache, &key, sizeof key, LARDER_NEVER);
    if (choice < 950)
        return larder_delete(cache, &key, sizeof key);
    if (choice < 990)
        return larder_incr(cache, tag, 1, 1, &(larder_incr_options){0, &key, sizeof key}, NULL);
    if (choice < 995)
        return larder_invalidate(cache, &tag, 1, choice % 2 == 0 ? &(uint64_t){0} : NULL);
    return choice < 998 ? snapshot(cache) : larder_get_stats(cache, &(larder_stats){0});
}

static void *work(void *state)
{
    larder *cache;
    check(NULL, larder_open(dir, &options, &cache));
    for (int i = 0; i < STEPS; i++)
        check(cache, step(cache, state));
    larder_close(cache);
    return NULL;
}

/* Each round after the first starts from the snapshot of the one before. */
static void run_round(uint64_t round)
{
    larder *host;
    pthread_t threads[WORKERS];
    uint64_t states[WORKERS];
    check(NULL, larder_open(dir, &options, &host));
    for (size_t i = 0; i < WORKERS; i++) {
        states[i] = (round * WORKERS + i) << 32;
        if (pthread_create(&threads[i], NULL, work, &states[i]) != 0)
            errx(1, "cannot start a thread");
    }
    for (size_t i = 0; i < WORKERS; i++)
        pthread_join(threads[i], NULL);
    larder_close(host);
    check(NULL, larder_check(dir, NULL, NULL));
}

static larder *shared;

static void *work_on_shared(void *state)
{
    for (int i = 0; i < STEPS / 10; i++) {
        larder *cache;
        check(shared, larder_open_namespace(shared, NULL, &cache));
        check(cache, step(cache, state));
        check(shared, step(shared, state));
        check(shared,
              larder_limit(shared, "k", 1, &(larder_rate){LARDER_MAX_PERMITS, 1}, NULL, NULL));
        larder_close(cache);
    }
    return NULL;
}

/* There are more threads than connections, and later ones take the places of those that ended. */
static void run_round_on_one_handle(larder_writes writes)
{
    pthread_t threads[SHARERS];
    uint64_t states[SHARERS];
    larder_options sharing = options;
    sharing.flags = LARDER_OPEN_SHARED;
    sharing.writes = writes;
    check(NULL, larder_open(dir, &sharing, &shared));
    for (size_t i = 0; i < 2 * SHARERS; i++) {
        if (i >= SHARERS)
            pthread_join(threads[i % SHARERS], NULL);
        states[i % SHARERS] = (uint64_t)i << 40;
        if (pthread_create(&threads[i % SHARERS], NULL, work_on_shared, &states[i % SHARERS]) != 0)
            errx(1, "cannot start a thread");
    }
    for (size_t i = 0; i < SHARERS; i++)
        pthread_join(threads[i], NULL);
    larder_close(shared);
}

static void run_round_of_loads(void)
{
    larder *host;
    char files[PATH_MAX + sizeof "/files"];
    snprintf(files, sizeof files, "%s/files", dir);
    check(NULL, larder_open(dir, &options, &host));
    run_loads(host, files);
    larder_close(host);
}

static int remove_file(const char *path, const struct stat *info, int type, struct FTW *walk)
{
    (void)info, (void)type, (void)walk;
    return remove(path);
}

static void remove_directory(void)
{
    nftw(dir, remove_file, 8, FTW_DEPTH | FTW_PHYS);
}

int main(void)
{
    const char *tmp = getenv("TMPDIR");
    snprintf(dir, sizeof dir, "%s/larder-threads-XXXXXX", tmp != NULL ? tmp : P_tmpdir);
    if (mkdtemp(dir) == NULL || atexit(remove_directory) != 0)
        err(1, "%s", dir);
    probe_hook = on_probe;
    for (uint64_t round = 0; round < ROUNDS; round++)
        run_round(round);
    run_round_on_one_handle(LARDER_WRITES_SOCKET);
    run_round_on_one_handle(LARDER_WRITES_BUFFERED);
    run_round_of_loads();
    for (size_t i = 0; i < COUNT_OF(points); i++) {
        if (!points[i].reached)
            errx(1, "no thread came to %s, so the workload no longer tests it", points[i].name);
    }
    return EXIT_SUCCESS;
}
