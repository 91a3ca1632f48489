#include "fetch/common.h"

#include <stdio.h>
#include <stdlib.h>

#define OUTCOME_SIZE 1024
#define MOST_EVENTS 256

pid_t primary;
larder *cache;

static larder_fetcher *fetchers[32];
static size_t fetcher_count;
static struct worker latest;

static struct {
    atomic_uint count;
    unsigned told;
    struct {
        atomic_bool is_written;
        char text[96];
    } lines[MOST_EVENTS];
} * heard;

void start_primary(void)
{
    primary = primary_start(&(larder_config){.memory = 8 * MIB,
                                             .max_value = MAX_VALUE,
                                             .max_workers = MAX_WORKERS,
                                             .disk = LARDER_DISK_OFF});
}

void suite_enter(void)
{
    sandbox_enter();
    time_freeze();
    origin_open();
    heard = shared_memory(sizeof *heard);
    start_primary();
    /* A budget that outlasts the test, so that a busy machine cannot fail a call. */
    cache = cache_open(&(larder_options){.ns = "app", .timeout_ms = HOUR});
}

void suite_leave(void)
{
    origin_close();
    while (fetcher_count > 0)
        larder_fetcher_close(fetchers[--fetcher_count]);
    larder_close(cache);
    sandbox_leave();
}

larder_fetcher *fetcher_open(larder_fetcher_config definition)
{
    check(fetcher_count < COUNT_OF(fetchers));
    if (definition.ns == NULL)
        definition.ns = "app";
    larder_status status = larder_fetcher_open(cache, &definition, &fetchers[fetcher_count]);
    check(status == LARDER_OK, "%s", larder_errmsg(cache));
    return fetchers[fetcher_count++];
}

void fetcher_close(larder_fetcher *fetcher)
{
    for (size_t i = 0; i < fetcher_count; i++) {
        if (fetchers[i] == fetcher)
            fetchers[i] = NULL;
    }
    larder_fetcher_close(fetcher);
}

/* ---- Outcomes ------------------------------------------------------------------------------- */

static void describe(const larder_result *result, char *text, size_t size)
{
    static const char *const words[LARDER_INTERRUPTED + 1] = {[LARDER_MISS] = "miss",
                                                              [LARDER_TIMEOUT] = "timeout",
                                                              [LARDER_LOADING] = "loading",
                                                              [LARDER_LOAD_FAILED] = "failed",
                                                              [LARDER_CANCELLED] = "cancelled"};
    larder_status status = result->status;
    require((status == LARDER_OK) == (result->value != NULL));
    if (status != LARDER_OK && !result->not_found) {
        snprintf(text, size, "%s", words[status] != NULL ? words[status] : larder_strerror(status));
        return;
    }
    require(status == (result->not_found ? LARDER_MISS : LARDER_OK));
    const char *value = result->value != NULL ? result->value : "not-found";
    int len = (int)(result->value != NULL ? result->value_len : strlen(value));
    const char *source = result->stale                         ? "stale"
                         : result->layer == LARDER_FROM_LOADER ? "loaded"
                                                               : "hit";
    if (result->age_ms != 0)
        snprintf(text, size, "%.*s %s aged %lld", len, value, source, (long long)result->age_ms);
    else
        snprintf(text, size, "%.*s %s", len, value, source);
}

const char *outcome_of(larder_fetcher *fetcher, larder_result *result)
{
    char text[OUTCOME_SIZE];
    describe(result, text, sizeof text);
    if (result->buf == NULL)
        free(result->value);
    result->value = NULL;
    if (result->status == LARDER_LOAD_FAILED && fetcher != NULL)
        return text_of("%s %s", text, larder_errmsg(larder_fetcher_cache(fetcher)));
    return text_of("%s", text);
}

const char *fetch_with(larder_fetcher *fetcher, const char *key,
                       const larder_fetch_options *options)
{
    /* A hit into the caller's buffer has a path of its own, so the two kinds of call take turns. */
    static unsigned calls;
    char buf[64];
    larder_result result = {calls++ % 2 == 0 ? buf : NULL, sizeof buf};
    larder_status status = larder_fetch(fetcher, TEXT(key), options, &result);
    require(status == result.status);
    return outcome_of(fetcher, &result);
}

const char *fetch_many_with(larder_fetcher *fetcher, const char *letters,
                            const larder_fetch_options *options)
{
    larder_key keys[26] = {0};
    larder_result results[COUNT_OF(keys)] = {0};
    size_t count = strlen(letters);
    require(count <= COUNT_OF(keys));
    for (size_t i = 0; i < count; i++)
        keys[i] = (larder_key){&letters[i], 1};
    larder_status status = larder_fetch_many(fetcher, keys, count, options, results);

    char text[OUTCOME_SIZE] = "";
    larder_status first_failure = LARDER_OK;
    for (size_t i = 0; i < count; i++) {
        size_t len = strlen(text);
        if (first_failure == LARDER_OK && results[i].status != LARDER_MISS &&
            results[i].status != LARDER_CANCELLED)
            first_failure = results[i].status;
        snprintf(text + len, sizeof text - len, "%s%s", i > 0 ? ", " : "",
                 outcome_of(NULL, &results[i]));
    }
    require(status == first_failure);
    return text_of("%s", text);
}

const char *peek(larder_fetcher *fetcher, const char *key)
{
    larder_result result = {0};
    larder_status status = larder_fetcher_get(fetcher, TEXT(key), &result);
    require(status == result.status);
    return outcome_of(fetcher, &result);
}

larder_info info_of(const char *key)
{
    larder_info info;
    assert_ok(larder_inspect(cache, TEXT(key), &info));
    return info;
}

void invalidate(const char *tag)
{
    assert_ok(larder_invalidate(cache, &tag, 1, NULL));
}

/* ---- Workers -------------------------------------------------------------------------------- */

bool worker_fork(void)
{
    latest.outcome = shared_memory(OUTCOME_SIZE);
    latest.pid = child_fork();
    return latest.pid == 0;
}

struct worker worker_exit(const char *outcome)
{
    snprintf(latest.outcome, OUTCOME_SIZE, "%s", outcome);
    child_exit();
}

struct worker worker_latest(void)
{
    return latest;
}

const char *worker_join(struct worker worker)
{
    child_join(worker.pid);
    return worker.outcome;
}

struct worker start_leader(larder_fetcher *fetcher, const char *load)
{
    char key[] = {load[0], '\0'};
    hold(load);
    struct worker leader = in_worker(fetch(fetcher, key));
    await_load(load);
    return leader;
}

struct worker start_waiter(larder_fetcher *fetcher, const char *key)
{
    uint64_t before = stats_of(cache).flight_waiters;
    struct worker waiter = in_worker(fetch(fetcher, key));
    await_waiters(before + 1);
    return waiter;
}

void await_waiters(uint64_t count)
{
    eventually(stats_of(cache).flight_waiters == count);
}

/* ---- Hooks ---------------------------------------------------------------------------------- */

void record_event(const larder_event *event, void *arg)
{
    static const char *const kinds[] = {"hit", "miss", "error", "invalidation"};
    (void)arg;
    unsigned index = heard->count++;
    require(index < MOST_EVENTS);
    snprintf(heard->lines[index].text, sizeof heard->lines[index].text, "%s %s %.*s%s%s",
             kinds[event->kind], event->ns, event->key != NULL ? (int)event->key_len : 1,
             event->key != NULL ? (const char *)event->key : "-", event->text[0] != '\0' ? " " : "",
             event->text);
    heard->lines[index].is_written = true;
}

const char *events(void)
{
    char text[OUTCOME_SIZE] = "";
    for (; heard->told < heard->count; heard->told++) {
        size_t len = strlen(text);
        eventually(heard->lines[heard->told].is_written);
        snprintf(text + len, sizeof text - len, "%s%s", len > 0 ? "; " : "",
                 heard->lines[heard->told].text);
    }
    return text_of("%s", text);
}

unsigned events_pending(void)
{
    return heard->count - heard->told;
}

/* ---- Assertions ----------------------------------------------------------------------------- */

void assert_text_at(const char *file, int line, const char *actual, const char *expected)
{
    if (!is_text(actual, expected))
        cr_assert_fail("%s:%d: got '%s', expected '%s'", file, line, actual, expected);
}

void assert_number_at(const char *file, int line, long long actual, long long expected)
{
    if (actual != expected)
        cr_assert_fail("%s:%d: got %lld, expected %lld", file, line, actual, expected);
}
