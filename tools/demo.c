/*
 * A preforking program in miniature: the master starts the primary, and forked workers share
 * entries, invalidate a tag and count together.
 *
 *     cc demo.c $(pkg-config --cflags --libs larder)
 */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif

#include <ftw.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <larder/larder.h>
#include <larder/primary.h>

enum {
    MAX_WORKERS = 4,
    VISITS = 10000
};

static const struct product {
    const char *key;
    const char *value;
    const char *tag;
} products[] = {
    {"product:1", "apples, 2.40", "fruit"},
    {"product:2", "pears, 2.90", "fruit"},
    {"product:3", "rye bread, 3.10", "bakery"},
};

#define PRODUCT_COUNT (sizeof products / sizeof products[0])

/* ---- What the workers do -------------------------------------------------------------------- */

static larder_status store_products(larder *cache)
{
    for (const struct product *p = products; p < products + PRODUCT_COUNT; p++) {
        larder_set_options options = {.ttl_ms = 60000, .tags = &p->tag, .tag_count = 1};
        larder_status status =
            larder_set(cache, p->key, strlen(p->key), p->value, strlen(p->value), &options);
        if (status != LARDER_OK)
            return status;
        printf("  [%d] set %s = \"%s\", tagged %s\n", getpid(), p->key, p->value, p->tag);
    }
    return LARDER_OK;
}

static larder_status read_products(larder *cache)
{
    for (const struct product *p = products; p < products + PRODUCT_COUNT; p++) {
        char value[64];
        size_t len;
        larder_status status = larder_get(cache, p->key, strlen(p->key), value, sizeof value, &len);
        if (status == LARDER_OK)
            printf("  [%d] get %s: \"%.*s\"\n", getpid(), p->key, (int)len, value);
        else if (status == LARDER_MISS)
            printf("  [%d] get %s: miss\n", getpid(), p->key);
        else
            return status;
    }
    return LARDER_OK;
}

static larder_status invalidate_fruit(larder *cache)
{
    const char *tags[] = {"fruit"};
    uint64_t killed;
    larder_status status = larder_invalidate(cache, tags, 1, &killed);
    if (status == LARDER_OK)
        printf("  [%d] invalidate fruit: %" PRIu64 " entries gone\n", getpid(), killed);
    return status;
}

static larder_status count_visits(larder *cache)
{
    larder_status status = LARDER_OK;
    for (int i = 0; i < VISITS && status == LARDER_OK; i++)
        status = larder_incr(cache, "visits", 6, 1, NULL, NULL);
    return status;
}

static larder_status read_visits(larder *cache)
{
    char total[24];
    size_t len;
    larder_status status = larder_get(cache, "visits", 6, total, sizeof total, &len);
    if (status == LARDER_OK)
        printf("  [%d] get visits: %.*s\n", getpid(), (int)len, total);
    return status;
}

typedef larder_status job_fn(larder *cache);

static int worker_main(const char *dir, job_fn *job)
{
    larder *cache;
    larder_status status = larder_open(dir, NULL, &cache);
    if (status == LARDER_OK)
        status = job(cache);
    if (status != LARDER_OK)
        fprintf(stderr, "demo: %s: %s\n", larder_strerror(status), larder_errmsg(cache));
    larder_close(cache);
    return status == LARDER_OK ? EXIT_SUCCESS : EXIT_FAILURE;
}

/* ---- What the master does ------------------------------------------------------------------- */

static bool run_workers(const char *dir, int count, job_fn *job, const char *caption)
{
    printf("%s", caption);
    fflush(stdout); /* or every child would print it again */

    pid_t workers[MAX_WORKERS];
    for (int i = 0; i < count; i++) {
        workers[i] = fork();
        if (workers[i] == 0)
            exit(worker_main(dir, job));
        if (workers[i] < 0)
            perror("demo: fork");
    }

    bool ok = true;
    for (int i = 0; i < count; i++) {
        int status;
        if (workers[i] < 0 || waitpid(workers[i], &status, 0) < 0 || status != 0)
            ok = false;
    }
    return ok;
}

static bool run_master(const char *dir)
{
    larder_primary *primary;
    if (larder_primary_spawn(dir, NULL, &primary) != LARDER_OK) {
        fprintf(stderr, "demo: %s\n", larder_errmsg(NULL));
        return false;
    }
    printf("The primary, process %d, serves %s.\n", larder_primary_pid(primary), dir);

    bool ok = run_workers(dir, 1, store_products, "\nA worker stores three entries and exits.\n") &&
              run_workers(dir, 1, read_products, "\nA new worker finds them in shared memory.\n") &&
              run_workers(dir, 1, invalidate_fruit, "\nInvalidating a tag reaches everyone.\n") &&
              run_workers(dir, 1, read_products, "") &&
              run_workers(dir, 4, count_visits, "\nFour workers count 10,000 visits each.\n") &&
              run_workers(dir, 1, read_visits, "");

    larder_primary_close(primary);
    return ok;
}

static int remove_file(const char *path, const struct stat *info, int type, struct FTW *walk)
{
    (void)info, (void)type, (void)walk;
    return remove(path);
}

int main(void)
{
    char dir[] = "/tmp/larder-demo-XXXXXX";
    if (mkdtemp(dir) == NULL) {
        perror("demo: cannot make a directory in /tmp");
        return EXIT_FAILURE;
    }
    bool ok = run_master(dir);
    if (nftw(dir, remove_file, 8, FTW_DEPTH | FTW_PHYS) != 0) {
        perror(dir);
        return EXIT_FAILURE;
    }
    if (ok)
        printf("\nStopped and cleaned up. The source is tools/demo.c.\n");
    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
