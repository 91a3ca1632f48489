/*
 * What the directories under samples/ hold. They are never made again, so nothing here may change:
 * a new format gets a directory of its own beside them.
 */
#ifndef TESTS_DISK_SAMPLE_H
#define TESTS_DISK_SAMPLE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* When the entries were stored and the primary stopped. */
#define SAMPLE_TIME_MS INT64_C(1800000000000)
#define SAMPLE_RECORDED_MS INT64_C(1700000000123)

/* The value is `text`, `repeats` times over. Each tier has these, under "disk:" or "memory:". */
static const struct sample {
    const char *ns;
    const char *key;
    const char *text;
    size_t repeats;
    int64_t ttl_ms;
    uint32_t user_flags;
    size_t tag_count;
    const char *tags[2];
} samples[] = {
    {"default", "plain", "hello", 1},
    {"default", "empty", "", 1},
    {"default", "binary \xff\n", "\x01\xfe\x80", 3},
    {"default", "compressed", "all work and no play ", 500},
    {"default", "described", "v", 1, 86400000, 0xfeedbeef, 2, {"red", "green"}},
    {"default", "brief", "v", 1, 5000},
    {"default", "counter", "41", 1},
    {"other", "plain", "another hello", 1, 0, 0, 1, {"red"}},
};

#define SAMPLE_COUNT (sizeof samples / sizeof samples[0])

/* These were stored in each tier too, and then killed in the way that they are named for. */
static const char *const sample_dead[] = {"deleted", "invalidated", "flushed"};

/* "memory:counter" got to 41 by an increment with this idempotency key. */
#define SAMPLE_IDEMPOTENCY_KEY "once"

#endif
