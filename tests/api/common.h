/* What every file of this suite shares: one primary, its handles, and bulk data. */
#ifndef TESTS_API_COMMON_H
#define TESTS_API_COMMON_H

#include <larder/nowait.h>

#include "api/faults.h"
#include "api/processes.h"
#include "base/util.h"
#include "support/fixture.h"

#define SECOND INT64_C(1000)
#define HOUR (3600 * SECOND)

/* A time budget that outlasts the test, so that a call which returns did not wait it out. */
#define ENDLESS LARDER_MAX_DURATION_MS

#ifdef __has_feature
#if __has_feature(address_sanitizer)
#define SANITIZED
#endif
#endif

/* For endurance tests: a sanitizer is slow, and finds its kind of leak without the repetition. */
#if defined(SANITIZED) || defined(__SANITIZE_ADDRESS__)
#define ENDURANCE(count) ((count) / 10)
#else
#define ENDURANCE(count) (count)
#endif

/* ---- Suites --------------------------------------------------------------------------------- */

/* Set by serve(). */
extern pid_t primary;
extern larder *cache;

void suite_enter(void);
void suite_enter_served(void);
void suite_leave(void);

/* No primary, and the real clock. */
#define BARE_SUITE(name) TestSuite(name, .init = suite_enter, .fini = suite_leave, .timeout = 120)

/* A primary with SMALL_MEMORY, and a frozen clock. */
#define SERVED_SUITE(name) \
    TestSuite(name, .init = suite_enter_served, .fini = suite_leave, .timeout = 120)
#define SMALL_MEMORY (8 * MIB)

/* The index and buffer of the default disk take longer to reserve than most tests take to run. */
#define SMALL_DISK (4 * MIB)

/* ---- The primary and its handles ------------------------------------------------------------ */

/* This and restart_empty() use SMALL_DISK unless `config` names a disk. */
void serve(larder_config config);

/* For every test that depends on what memory can hold, and on an evicted entry being gone. */
void serve_memory_only(larder_config config);

/* Stops `primary` through a handle of its own, and reaps it. */
void stop_primary(uint32_t flags);

/* Replaces `primary` with one that starts from nothing. */
void restart_empty(larder_config config);

/* The suite closes these handles. A short time budget does not make attach() fail. */
larder *attach(larder_options options);
larder *in_namespace(const char *ns);

/* Whether larder_open() succeeds at this moment. */
bool primary_answers(void);

/* ---- Calls on text, for tests and their children alike -------------------------------------- */

larder_status set_text(larder *handle, const char *key, const char *value);
bool value_is(larder *handle, const char *key, const char *expected);

#define LIST(...)                       \
    (const char *const[]){__VA_ARGS__}, \
        sizeof((const char *const[]){__VA_ARGS__}) / sizeof(const char *)

larder_write write_set(const char *key, const char *value);
larder_write write_incr(const char *key, int64_t delta);

/* ---- Calls that have to succeed ------------------------------------------------------------- */

larder_info info_of(larder *handle, const char *key);
int64_t ttl_of(larder *handle, const char *key);
int64_t increment(larder *handle, const char *key, int64_t delta);
void submit(larder *handle, larder_write write);

/* Asserts the status, and that larder_errmsg(handle) contains each of the remaining arguments. */
#define assert_refused(handle, call, expected, ...)        \
    do {                                                   \
        assert_status(call, expected);                     \
        assert_sentence(handle, #call, LIST(__VA_ARGS__)); \
    } while (0)
void assert_sentence(const larder *handle, const char *call, const char *const *parts,
                     size_t count);

#define assert_number(actual, expected)                                               \
    do {                                                                              \
        long long actual_ = (long long)(actual);                                      \
        long long expected_ = (long long)(expected);                                  \
        if (actual_ != expected_)                                                     \
            cr_assert_fail("%s is %lld, expected %lld", #actual, actual_, expected_); \
    } while (0)

/* ---- Bulk data ------------------------------------------------------------------------------ */

/* Zeroed or filled memory that the suite frees. The second is a C string. */
void *scratch(size_t size);
char *repeated(char letter, size_t count);

/* The keys "<prefix><first>" and onwards. */
struct keys {
    const char *prefix;
    unsigned first;
    unsigned count;
};

/* `options` may be NULL. */
void fill(larder *handle, struct keys keys, size_t value_len, const larder_set_options *options);

/* Changes neither recency nor statistics. */
unsigned count_present(larder *handle, struct keys keys);

void random_bytes(uint64_t seed, void *bytes, size_t len);

#endif
