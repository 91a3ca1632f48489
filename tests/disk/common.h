/* What every file of this suite shares: one primary, its log, and entries that prove themselves. */
#ifndef TESTS_DISK_COMMON_H
#define TESTS_DISK_COMMON_H

#include <larder/nowait.h>

#include "base/util.h"
#include "disk/directory.h"
#include "disk/gates.h"
#include "support/fixture.h"

#define SECOND INT64_C(1000)
#define HOUR (3600 * SECOND)

#define LIST(...)                       \
    (const char *const[]){__VA_ARGS__}, \
        sizeof((const char *const[]){__VA_ARGS__}) / sizeof(const char *)

#define assert_number(actual, expected)                                               \
    do {                                                                              \
        long long actual_ = (long long)(actual);                                      \
        long long expected_ = (long long)(expected);                                  \
        if (actual_ != expected_)                                                     \
            cr_assert_fail("%s is %lld, expected %lld", #actual, actual_, expected_); \
    } while (0)

/* ---- The primary ---------------------------------------------------------------------------- */

#define MEMORY_ENTRIES 16

/* For the next serve(). At first: 1 MiB of memory for MEMORY_ENTRIES entries, and 2 MiB of disk. */
extern larder_config config;
extern pid_t primary;
extern larder *cache;

void suite_enter(void);

/* A frozen clock, and no primary yet. `cache` is left open: after a failure, closing could hang. */
#define DISK_SUITE(name) TestSuite(name, .init = suite_enter, .fini = sandbox_leave, .timeout = 120)

/* Starts `primary` and opens `cache` anew. */
void serve(void);

/* A handle with a connection of its own, and a time budget that outlasts the test. */
larder *attach(const char *ns);

enum ending {
    STOP,
    CRASH,
    CRASH_AND_LOSE_REGION,
    ENDINGS
};

/* Ends `primary`, and closes `cache`. */
void end(enum ending ending);
void restart(enum ending ending);

void snapshot(void);

/* Ends `primary` and removes all that it had. */
void forget(void);

/* From now on it is another boot, `down_ms` later, whose monotonic clock starts anew. */
void reboot(int64_t down_ms);

/* ---- Lines of the log, or of a check -------------------------------------------------------- */

struct lines {
    atomic_uint count;
    struct {
        _Atomic larder_log_level level;
        char text[400];
    } all[64];
};

/* What the latest primary has logged. */
extern struct lines *logged;

/* How many lines of that level contain `part`. */
unsigned lines_with(const struct lines *lines, larder_log_level level, const char *part);

/* Whether the log warns about that file. */
bool log_names(const char *file);

/* Whether larder_check() fails, and blames that file. */
bool check_names(const char *file);

#define assert_sound() check(larder_check(sandbox_cache, NULL, NULL) == LARDER_OK, "%s", findings())
const char *findings(void);

/* ---- Tiers ---------------------------------------------------------------------------------- */

/* Pushes every entry out of memory, which `config.max_entries` has to limit. */
void evict_all(void);

/* The same, and waits until they are in files. It leaves a snapshot behind. */
void evict_to_files(void);

/* "memory", "disk" or "(miss)". Moves nothing. */
const char *tier_of(larder *handle, const char *key);

#define assert_tier(key, expected) cr_assert_str_eq(tier_of(cache, key), expected)

/* As value_of(), through both tiers. */
const char *tiered_value_of(larder *handle, const char *key);

#define assert_tiered(key, expected) cr_assert_str_eq(tiered_value_of(cache, key), expected)

/* Reads the entry from disk, and returns once it is in memory. */
void promote(const char *key);

/* ---- Series of entries ---------------------------------------------------------------------- */

/* Each value is incompressible, and follows from its key and the edition. */
struct series {
    const char *prefix;
    unsigned count;
    size_t len;
    unsigned first;
    unsigned edition;
};

/* Each is valid until the next call. */
const char *series_key(struct series series, unsigned index);
const void *series_value(struct series series, unsigned index);

#define store(series, ...) series_store(series, &(larder_set_options){__VA_ARGS__})
void series_store(struct series series, const larder_set_options *options);
void series_delete(struct series series);

/* How many are in that tier. Moves nothing. */
unsigned count_in(struct series series, const char *tier);
unsigned count_present(struct series series);

/* Whether the entry is there. Any value but its own fails the test. */
bool series_read(larder *handle, struct series series, unsigned index);
unsigned count_read(struct series series);

#define assert_whole(series) assert_number(count_read(series), (series).count)
#define assert_gone(series) assert_number(count_present(series), 0)

#endif
