/* What every file of this suite shares: a primary, a frozen clock, and fetches told as text. */
#ifndef TESTS_FETCH_COMMON_H
#define TESTS_FETCH_COMMON_H

#include <larder/flight.h>
#include <larder/meter.h>

#include "base/util.h"
#include "fetch/origin.h"

#define SECOND INT64_C(1000)
#define HOUR (3600 * SECOND)

/* Timeouts are real. One of these is only ever used on a load that is held until it has passed. */
#define BRIEF 20

#define MAX_VALUE 4096
#define MAX_WORKERS 256

extern pid_t primary;
extern larder *cache; /* on the namespace "app" */

void suite_enter(void);
void suite_leave(void);

#define FETCH_SUITE(name) TestSuite(name, .init = suite_enter, .fini = suite_leave, .timeout = 120)

void start_primary(void);

/* On the namespace "app" unless another is named. The suite closes it. */
#define define(...) fetcher_open((larder_fetcher_config){__VA_ARGS__})
larder_fetcher *fetcher_open(larder_fetcher_config definition);
void fetcher_close(larder_fetcher *fetcher);

/* ---- Outcomes ------------------------------------------------------------------------------- */

/*
 * "k1 loaded", "k1 hit", "k1 stale aged 1500", "not-found loaded", "miss", "timeout", "loading",
 * "failed \"k\": k1 broke" and so on, valid as text_of() is. Frees the result's value.
 */
const char *outcome_of(larder_fetcher *fetcher, larder_result *result);

#define fetch(fetcher, key, ...) fetch_with(fetcher, key, &(larder_fetch_options){__VA_ARGS__})
const char *fetch_with(larder_fetcher *fetcher, const char *key,
                       const larder_fetch_options *options);

/* Each letter is a key. The outcomes are joined by commas. */
#define fetch_many(fetcher, letters, ...) \
    fetch_many_with(fetcher, letters, &(larder_fetch_options){__VA_ARGS__})
const char *fetch_many_with(larder_fetcher *fetcher, const char *letters,
                            const larder_fetch_options *options);

/* larder_fetcher_get(). */
const char *peek(larder_fetcher *fetcher, const char *key);

larder_info info_of(const char *key);
void invalidate(const char *tag);

/* ---- Workers -------------------------------------------------------------------------------- */

struct worker {
    pid_t pid;
    char *outcome;
};

/* A child that evaluates one expression, whose text is its outcome. */
#define in_worker(expression) (worker_fork() ? worker_exit(expression) : worker_latest())
bool worker_fork(void);
struct worker worker_exit(const char *outcome);
struct worker worker_latest(void);

const char *worker_join(struct worker worker);

/* A worker that is held in that load, and one that has joined a flight. */
struct worker start_leader(larder_fetcher *fetcher, const char *load);
struct worker start_waiter(larder_fetcher *fetcher, const char *key);

void await_waiters(uint64_t count);

/* ---- Hooks ---------------------------------------------------------------------------------- */

void record_event(const larder_event *event, void *arg);

/* What the hook was told in any process since the last call: "miss app k; hit app k shared". */
const char *events(void);
unsigned events_pending(void);

/* ---- Assertions ----------------------------------------------------------------------------- */

#define assert_text(actual, expected) assert_text_at(__FILE__, __LINE__, actual, expected)
#define assert_number(actual, expected) \
    assert_number_at(__FILE__, __LINE__, (long long)(actual), (long long)(expected))
void assert_text_at(const char *file, int line, const char *actual, const char *expected);
void assert_number_at(const char *file, int line, long long actual, long long expected);

#define is_text(actual, expected) (strcmp(actual, expected) == 0)

#endif
