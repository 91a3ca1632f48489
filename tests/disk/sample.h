/*
 * What the directories under samples/ hold. They are never made again, so nothing here may change:
 * a new format gets a directory of its own beside them.
 */
#ifndef TESTS_DISK_SAMPLE_H
#define TESTS_DISK_SAMPLE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <larder/limit.h>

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

/* ---- From version 2 on ---------------------------------------------------------------------- */

#define SAMPLE_BYTES(literal) literal, sizeof(literal) - 1

/* Each tier has these too, with SAMPLE_TYPED_FLAGS. The types are numbers, as in a file. */
static const struct typed_sample {
    const char *key;
    unsigned type;
    const char *value;
    size_t len;
} typed_samples[] = {
    {"bytes", 1, SAMPLE_BYTES("\0\xff")},
    {"text", 2, SAMPLE_BYTES("5")},
    {"integer", 3, SAMPLE_BYTES("-123456789012345678901234567890")},
    {"float", 4, SAMPLE_BYTES("\0\0\0\0\0\0\xf8\x3f")},
    {"boolean", 5, SAMPLE_BYTES("true")},
    {"null", 6, SAMPLE_BYTES("")},
    {"msgpack", 7, SAMPLE_BYTES("\x92\x01\xc0")},
    {"json", 8, SAMPLE_BYTES("{\"a\":[1,2]}")},
    {"pickle", 9, SAMPLE_BYTES("\x80\x05N.")},
    {"v8", 10, SAMPLE_BYTES("\xff\x0fT")},
    {"php", 11, SAMPLE_BYTES("i:7;")},
};

#define TYPED_SAMPLE_COUNT (sizeof typed_samples / sizeof typed_samples[0])
#define SAMPLE_TYPED_FLAGS 0xffffffffU

/* A limiter of each algorithm has this key, and has admitted two of its three a day. */
#define SAMPLE_LIMITER_KEY "visitor"
#define SAMPLE_RATE(algorithm) (&(larder_rate){3, 86400000, (larder_algorithm)(algorithm)})
#define SAMPLE_ALGORITHMS 3

/*
 * After the kills came this many flushes of unused prefixes, and no sweep of the disk. So what
 * kills "disk:invalidated" and "disk:flushed" is no longer a stamp, but a disk stamp.
 */
#define SAMPLE_LATER_FLUSHES 1000

#endif
