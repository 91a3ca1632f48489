/* Checking arguments, with the public API alone. A failure's sentence goes to `cache`. */
#ifndef BASE_CHECKS_H
#define BASE_CHECKS_H

#include <inttypes.h>

#include <larder/larder.h>

#define PASS(call)                      \
    do {                                \
        larder_status passed_ = (call); \
        if (passed_ != LARDER_OK)       \
            return passed_;             \
    } while (0)

/* larder_fail(), in a form that shows the compiler which status comes back. */
#define REFUSE(cache, status, ...) (larder_fail(cache, status, __VA_ARGS__), (status))

static inline larder_status fail_memory(larder *cache)
{
    return REFUSE(cache, LARDER_NO_MEMORY, "out of memory");
}

static inline larder_status check_duration(larder *cache, const char *what, int64_t ms)
{
    if (ms == LARDER_NEVER || (ms >= 0 && ms <= LARDER_MAX_DURATION_MS))
        return LARDER_OK;
    return REFUSE(cache, ms < 0 ? LARDER_INVALID : LARDER_TOO_LARGE,
                  "%s is %" PRId64 "; it must be 0 to %" PRId64 " (365 days)", what, ms,
                  LARDER_MAX_DURATION_MS);
}

static inline larder_status check_reserved(larder *cache, const char *type, const uint64_t *words,
                                           size_t size)
{
    for (size_t i = 0; i < size / sizeof *words; i++) {
        if (words[i] != 0)
            return REFUSE(cache, LARDER_INVALID,
                          "%s.reserved is not zero: initialise the whole struct", type);
    }
    return LARDER_OK;
}

#endif
