/*
 * Workers on threads share flights and layers, and each has a fetcher whose pool loads, refreshes,
 * prewarms and outlasts its callers' timeouts. Atomics are relaxed, so that they hide no race.
 */
#include <err.h>
#include <pthread.h>
#include <stdlib.h>

#include <larder/fetch.h>
#include <larder/flight.h>

#include "base/clock.h"
#include "base/util.h"
#include "fuzz/threads.h"

#define WORKERS 3
#define STEPS 250 /* in the life of one fetcher */
#define LEAST_FETCHERS 4
#define MOST_FETCHERS 200
#define KEYS 12
#define BATCH 4

enum event {
    POOL_LOAD,
    REFRESH,
    PREWARM,
    TIMEOUT,
    JOINED_FLIGHT,
    EVENTS
};

static const char *const event_names[EVENTS] = {"a load on the pool", "a refresh", "prewarming",
                                                "a timeout", "a joined flight"};
static bool seen[EVENTS];

static const larder *host;
static const larder_layer *layers[3];
static _Thread_local bool is_worker;

static void note(enum event event, bool has_happened)
{
    if (has_happened)
        __atomic_store_n(&seen[event], true, __ATOMIC_RELAXED);
}

static enum event first_unseen(void)
{
    enum event event = 0;
    while (event < EVENTS && __atomic_load_n(&seen[event], __ATOMIC_RELAXED))
        event++;
    return event;
}

/* ---- Loaders: a key's value is the key ------------------------------------------------------ */

/* Key 0 is slow, key 1 fails, key 2 is never found, and key KEYS is only prewarmed. */
static void load_one(larder_load *load, void *arg)
{
    uint8_t key = *(const uint8_t *)load->key;
    if (arg != NULL && *(const uint8_t *)arg >= KEYS)
        errx(1, "a loader's argument was released too early");
    note(POOL_LOAD, !is_worker);
    note(REFRESH, !is_worker && load->stale != NULL);
    note(PREWARM, key == KEYS);
    if (key == 0)
        clock_nap_us(4000);
    if (key == 1)
        larder_load_fail(load, "out of order");
    else if (key == 2)
        larder_load_not_found(load);
    else
        larder_load_value(load, &key, 1);
}

static void load_batch(larder_load *const *loads, size_t count, void *arg)
{
    for (size_t i = 0; i < count; i++)
        load_one(loads[i], arg);
}

static void list_keys(larder_key_list *list, void *arg)
{
    (void)arg;
    for (uint8_t key = 0; key <= KEYS; key += 3)
        larder_key_list_add(list, &key, 1);
}

static void hook(const larder_event *event, void *arg)
{
    (void)arg;
    if (event->kind == LARDER_EVENT_LOAD_ERROR && strcmp(event->text, "out of order") != 0)
        errx(1, "a load failed: %s", event->text);
}

static uint8_t *copy_of(uint8_t key)
{
    uint8_t *copy = malloc(1);
    if (copy == NULL)
        err(1, "malloc");
    *copy = key;
    return copy;
}

struct job {
    uint8_t key;
    bool has_run;
};

static larder_status run_job(void **value, size_t *value_len, void *arg)
{
    struct job *job = arg;
    job->has_run = true;
    clock_nap_us(500);
    *value = copy_of(job->key);
    *value_len = 1;
    return LARDER_OK;
}

/* ---- Calls ---------------------------------------------------------------------------------- */

static void check_result(larder *cache, uint8_t key, const larder_result *result)
{
    note(TIMEOUT, result->status == LARDER_TIMEOUT);
    if (result->status != LARDER_TIMEOUT && (result->status != LARDER_LOAD_FAILED || key != 1))
        check(cache, result->status);
    if (result->status == LARDER_OK && (result->value_len != 1 || *(uint8_t *)result->value != key))
        errx(1, "a fetch returned the wrong value");
    free(result->value);
}

static void fly(larder *cache, uint8_t key)
{
    struct job job = {key};
    larder_result result = {0};
    larder_flight_options options = {.error_ttl_ms = LARDER_NO_TIME};
    result.status =
        larder_flight_do(cache, &key, 1, run_job, &job, &options, &result.value, &result.value_len);
    note(JOINED_FLIGHT, result.status == LARDER_OK && !job.has_run);
    check_result(cache, key, &result);
}

static void fetch(larder_fetcher *fetcher, uint8_t key, size_t count, uint64_t *state)
{
    uint8_t names[BATCH];
    larder_key keys[BATCH];
    larder_result results[BATCH] = {0};
    larder_fetch_options options = {.timeout_ms = draw(state, 2) == 0 ? 1 : 0,
                                    .flags = draw(state, 4) == 0 ? LARDER_FETCH_REFRESH : 0};
    if (draw(state, 2) == 0) {
        options.loader = load_one;
        options.arg = copy_of(key);
        options.release = free;
    }
    for (size_t i = 0; i < count; i++) {
        names[i] = (uint8_t)((key + i) % KEYS);
        keys[i] = (larder_key){&names[i], 1};
    }
    if (count == 1)
        larder_fetch(fetcher, names, 1, &options, results);
    else
        larder_fetch_many(fetcher, keys, count, &options, results);
    for (size_t i = 0; i < count; i++)
        check_result(larder_fetcher_cache(fetcher), names[i], &results[i]);
}

static void step(larder_fetcher *fetcher, uint64_t *state)
{
    larder *cache = larder_fetcher_cache(fetcher);
    uint8_t key = (uint8_t)draw(state, KEYS);
    uint64_t choice = draw(state, 100);
    if (choice < 70)
        fetch(fetcher, key, choice < 50 ? 1 : BATCH, state);
    else if (choice < 85)
        fly(cache, key % 2 + 3);
    else if (choice < 97)
        check(cache, larder_fetcher_delete(fetcher, &key, 1));
    else if (choice < 98)
        check(cache, larder_fetcher_flush(fetcher));
    else
        check(cache, larder_fetcher_stats(fetcher, &(larder_fetch_stats){0}));
}

/* Each fetcher is closed with its pool still at work. */
static void *work(void *state)
{
    larder *cache;
    is_worker = true;
    check(NULL, larder_open_again(host, &cache));
    for (int i = 0; i < LEAST_FETCHERS || (i < MOST_FETCHERS && first_unseen() < EVENTS); i++) {
        larder_fetcher *fetcher;
        larder_fetcher_config definition = {
            .ns = i % 2 == 0 ? "plain" : "layered",
            .ttl_ms = 5,
            .loader = load_one,
            .batch_loader = load_batch,
            .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE,
            .threads = 2,
            .layers = layers,
            .layer_count = i % 2 == 0 ? 0 : COUNT_OF(layers),
            .hook = hook,
            .prewarm = list_keys,
            .prewarm_interval_ms = 1,
            .prewarm_concurrency = 2,
        };
        check(cache, larder_fetcher_open(cache, &definition, &fetcher));
        for (int steps = 0; steps < STEPS; steps++)
            step(fetcher, state);
        larder_fetcher_close(fetcher);
    }
    larder_close(cache);
    return NULL;
}

void run_loads(larder *attached, const char *files)
{
    larder_layer *copies;
    larder_layer *directory;
    pthread_t threads[WORKERS];
    uint64_t states[WORKERS];
    check(NULL, larder_layer_open_private(KIB, &copies));
    check(NULL, larder_layer_open_directory(files, &directory));
    host = attached;
    layers[0] = copies;
    layers[1] = larder_layer_shared();
    layers[2] = directory;
    for (size_t i = 0; i < WORKERS; i++) {
        states[i] = (uint64_t)i << 32;
        if (pthread_create(&threads[i], NULL, work, &states[i]) != 0)
            errx(1, "cannot start a thread");
    }
    for (size_t i = 0; i < WORKERS; i++)
        pthread_join(threads[i], NULL);
    larder_layer_close(copies);
    larder_layer_close(directory);
    if (first_unseen() < EVENTS)
        errx(1, "the workload no longer tests %s", event_names[first_unseen()]);
}
