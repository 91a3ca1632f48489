/* Small things that every part uses. */
#ifndef BASE_UTIL_H
#define BASE_UTIL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define NOINLINE __attribute__((noinline))
#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

/* Where speed is not the point, forced inlining only slows the compiler. */
#if defined(__OPTIMIZE__) && !defined(LARDER_NO_INLINE_HINTS)
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define FLATTEN __attribute__((flatten))
#else
#define ALWAYS_INLINE static inline
#define FLATTEN
#endif

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)
#define CACHE_LINE 64

/* Borrowed bytes. `data` may be NULL when `len` is 0. */
struct bytes {
    const void *data;
    size_t len;
};

static inline struct bytes bytes_of(const char *string)
{
    return (struct bytes){string, strlen(string)};
}

static inline struct bytes bytes_after(struct bytes bytes, size_t skipped)
{
    return (struct bytes){(const uint8_t *)bytes.data + skipped, bytes.len - skipped};
}

static inline bool bytes_equal(struct bytes a, struct bytes b)
{
    return a.len == b.len && (a.len == 0 || memcmp(a.data, b.data, a.len) == 0);
}

static inline bool bytes_begin_with(struct bytes whole, struct bytes prefix)
{
    return whole.len >= prefix.len && bytes_equal((struct bytes){whole.data, prefix.len}, prefix);
}

/* Returns the end of the copy. */
static inline void *bytes_copy(void *to, struct bytes from)
{
    return from.len == 0 ? to : mempcpy(to, from.data, from.len);
}

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline int64_t min_i64(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static inline int64_t max_i64(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

/* For qsort() and bsearch(). */
static inline int compare_u64(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a;
    uint64_t right = *(const uint64_t *)b;
    return (left > right) - (left < right);
}

/* `unit` is a power of two. */
static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
    return (value + unit - 1) & ~(unit - 1);
}

static inline bool words_are_zero(const uint64_t *words, size_t count)
{
    uint64_t any = 0;
    for (size_t i = 0; i < count; i++)
        any |= words[i];
    return any == 0;
}

/* False for a struct filled in by a program that was built for a later release. */
#define RESERVED_IS_ZERO(options) words_are_zero((options)->reserved, COUNT_OF((options)->reserved))

#endif
