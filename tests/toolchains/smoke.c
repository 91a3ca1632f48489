/* One pass through what depends on the C library: processes, threads, sockets and files. */
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <larder/limit.h>
#include <larder/primary.h>

#define ENTRIES 2000
#define WORKERS 4
#define INCREMENTS 200

#define expect(condition) ((condition) ? (void)0 : fail(__LINE__, #condition))
#define expect_ok(call) expect((call) == LARDER_OK)

static larder *cache;

static _Noreturn void fail(int line, const char *condition)
{
    fprintf(stderr, "smoke.c:%d: not so: %s\n%s\n", line, condition, larder_errmsg(cache));
    _exit(1);
}

struct entry {
    char key[24];
    char value[1024];
};

static struct entry entry_of(int number)
{
    struct entry entry = {0};
    snprintf(entry.key, sizeof entry.key, "key-%d", number);
    snprintf(entry.value, sizeof entry.value, "%1000s value of %d", "", number);
    return entry;
}

static void store_more_than_memory_holds(void)
{
    for (int i = 0; i < ENTRIES; i++) {
        struct entry entry = entry_of(i);
        expect_ok(larder_set(cache, entry.key, strlen(entry.key), entry.value, strlen(entry.value),
                             NULL));
    }
    expect_ok(larder_snapshot(cache));
    larder_stats stats;
    expect_ok(larder_get_stats(cache, &stats));
    expect(stats.disk_entries > ENTRIES / 2 && stats.entries_lost == 0);
}

static void expect_everything(void)
{
    for (int i = 0; i < ENTRIES; i++) {
        struct entry entry = entry_of(i);
        char value[sizeof entry.value];
        size_t len;
        expect_ok(
            larder_get_tiered(cache, entry.key, strlen(entry.key), value, sizeof value, &len));
        expect(len == strlen(entry.value) && memcmp(value, entry.value, len) == 0);
    }
    int64_t total;
    expect_ok(larder_incr(cache, "total", 5, 0, NULL, &total));
    expect(total == (int64_t)2 * WORKERS * INCREMENTS);
}

static void *count(void *unused)
{
    for (int i = 0; i < INCREMENTS; i++)
        expect_ok(larder_incr(cache, "total", 5, 1, NULL, NULL));
    return unused;
}

static void count_in_processes_and_threads(void)
{
    pid_t workers[WORKERS];
    pthread_t threads[WORKERS];
    for (int i = 0; i < WORKERS; i++) {
        workers[i] = fork();
        expect(workers[i] >= 0);
        if (workers[i] == 0) {
            count(NULL);
            _exit(0);
        }
    }
    for (int i = 0; i < WORKERS; i++)
        expect(pthread_create(&threads[i], NULL, count, NULL) == 0);
    for (int i = 0; i < WORKERS; i++) {
        int status;
        expect(pthread_join(threads[i], NULL) == 0);
        expect(waitpid(workers[i], &status, 0) == workers[i] && status == 0);
    }
}

static void invalidate_and_limit(void)
{
    const char *const tags[] = {"tag"};
    expect_ok(larder_set(cache, "tagged", 6, "v", 1,
                         &(larder_set_options){.tags = tags, .tag_count = 1}));
    expect_ok(larder_invalidate(cache, tags, 1, NULL));
    expect(larder_has(cache, "tagged", 6) == LARDER_MISS);

    larder_rate rate = {0};
    expect_ok(larder_parse_rate("1/1h", &rate));
    expect_ok(larder_limit(cache, "user", 4, &rate, NULL, NULL));
    expect(larder_limit(cache, "user", 4, &rate, NULL, NULL) == LARDER_RATE_LIMITED);
}

void smoke(const char *dir, const char *program);

void smoke(const char *dir, const char *program)
{
    larder_config config = {.memory = 1 << 20, .disk = 16 << 20, .program = program};
    larder_options options = {
        .timeout_ms = 60000, .flags = LARDER_OPEN_SHARED, .writes = LARDER_WRITES_BUFFERED};
    larder_primary *primary;

    /* The C library's own words for errno get into a message. */
    expect(larder_serve("/dev/null/cache", &config) != LARDER_OK);
    expect(strstr(larder_errmsg(NULL), "ot a directory") != NULL);

    expect_ok(larder_primary_spawn(dir, &config, &primary));
    expect_ok(larder_open(dir, &options, &cache));
    store_more_than_memory_holds();
    count_in_processes_and_threads();
    invalidate_and_limit();
    expect_everything();

    /* A crash: the next primary recovers the shared memory. */
    pid_t pid = larder_primary_pid(primary);
    expect(kill(pid, SIGKILL) == 0);
    expect(waitid(P_PID, (id_t)pid, &(siginfo_t){0}, WEXITED | WNOWAIT) == 0);
    expect_ok(larder_primary_respawn(primary));
    expect_everything();
    larder_close(cache);
    cache = NULL;

    /* A clean stop: the next one, on a thread of this process, restores the snapshot. */
    larder_primary_close(primary);
    config.program = NULL;
    options.config = &config;
    options.start = LARDER_START_THREAD;
    expect_ok(larder_open(dir, &options, &cache));
    expect_everything();
    larder_close(cache);
    cache = NULL;
    expect_ok(larder_check(dir, NULL, NULL));
}
