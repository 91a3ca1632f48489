/* What most tests need: a primary, a handle, an injected clock, and other processes. */
#ifndef TESTS_FIXTURE_H
#define TESTS_FIXTURE_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/types.h>

#include <larder/primary.h>

#include "support/sandbox.h"

/* ---- The primary, in sandbox_cache. `config` may be NULL. ------------------------------------ */

/* Starts it as a child and returns its pid. */
pid_t primary_start(const larder_config *config);

/* Sends the signal and waits until it has taken effect: exit, stop or continue. */
void process_signal(pid_t pid, int number);

/* `options` may be NULL. */
larder *cache_open(const larder_options *options);

/* primary_start() and cache_open(). */
larder *cache_start(const larder_config *config);

larder_stats stats_of(larder *cache);

/* ---- Both ways. With LARDER_TEST_WRITES=buffered, every handle buffers its writes. ----------- */

/* For a test about the socket, or about the exact order in which the primary takes writes. */
void skip_when_buffering(void);

/* For a test about where the primary puts an entry: waits until it has every write so far. */
void await_applied(larder *cache);

/*
 * How many of `total` writes to make between calls of that. Buffered writes that share a slot reach
 * the primary together, so a short series goes one by one to keep its order of eviction exact.
 */
size_t writes_at_once(size_t total, size_t most);

/* ---- Keys and values that are C strings ----------------------------------------------------- */

#define TEXT(string) (string), strlen(string)
#define TAGS(...)                               \
    .tags = (const char *const[]){__VA_ARGS__}, \
    .tag_count = sizeof((const char *const[]){__VA_ARGS__}) / sizeof(const char *)

/* printf() into a buffer that is valid for the next seven calls. */
const char *text_of(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The value as a string, valid until the next call, or "(miss)" or another status's phrase. */
const char *value_of(larder *cache, const char *key);

#define put(cache, key, value, ...) \
    assert_ok(larder_set(cache, TEXT(key), TEXT(value), &(larder_set_options){__VA_ARGS__}))

#define assert_value(cache, key, expected)                                          \
    do {                                                                            \
        const char *found_ = value_of(cache, key);                                  \
        if (strcmp(found_, expected) != 0)                                          \
            cr_assert_fail("%s is \"%s\", expected \"%s\"", key, found_, expected); \
    } while (0)

#define assert_absent(cache, key) assert_value(cache, key, "(miss)")

#define assert_contains(text, part) \
    cr_assert_not_null(strstr(text, part), "\"%s\" does not contain \"%s\"", text, part)

/* Criterion reports every assertion that passes, which is too slow for a long loop. */
#define check(condition, ...)                                                        \
    do {                                                                             \
        if (!(condition))                                                            \
            cr_assert_fail("not true: %s %s", #condition, text_of(" " __VA_ARGS__)); \
    } while (0)

/* ---- Time ----------------------------------------------------------------------------------- */

/* Stops both clocks, here and in every process forked afterwards. Timeouts stay real. */
void time_freeze(void);
void time_advance(int64_t ms);
void time_step_wall(int64_t ms);
int64_t time_wall(void);

/* ---- Other processes ------------------------------------------------------------------------ */

/* Zeroed memory that forked processes share. */
void *shared_memory(size_t size);

/* A child uses `require` where a test uses an assertion, and ends with child_exit(). */
#define require(condition) ((condition) ? (void)0 : child_fail(__FILE__, __LINE__, #condition))
_Noreturn void child_fail(const char *file, int line, const char *condition);
_Noreturn void child_exit(void);

/* fork(), for a child that dies with the test. */
pid_t child_fork(void);

/* Asserts that it ended with child_exit(). */
void child_join(pid_t pid);

/* Waits for a condition that no event announces. The bound only keeps a failure from hanging. */
#define eventually(condition)                                        \
    do {                                                             \
        for (int tries_ = 0; !(condition); tries_++) {               \
            if (!pause_briefly(tries_))                              \
                cr_assert_fail("never became true: %s", #condition); \
        }                                                            \
    } while (0)
bool pause_briefly(int tries);

/* ---- Seeded random numbers ------------------------------------------------------------------ */

uint64_t random_next(uint64_t *state);

static inline uint64_t random_below(uint64_t *state, uint64_t bound)
{
    return random_next(state) % bound;
}

#endif
