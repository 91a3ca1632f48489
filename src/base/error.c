#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>

const char *larder_strerror(larder_status status)
{
    static const char *const phrases[] = {
        [LARDER_OK] = "success",
        [LARDER_MISS] = "no such key",
        [LARDER_SHORT_BUFFER] = "the buffer is too small for the value",
        [LARDER_EXISTS] = "the key already exists",
        [LARDER_CHANGED] = "changed since it was read",
        [LARDER_WRONG_TYPE] = "the value is of the wrong type",
        [LARDER_OVERFLOW] = "the counter would overflow",
        [LARDER_TOO_LARGE] = "too large",
        [LARDER_INVALID] = "invalid argument",
        [LARDER_NO_PRIMARY] = "no primary is running; start one with `larder serve`",
        [LARDER_TIMEOUT] = "timed out",
        [LARDER_UNCERTAIN] = "the outcome was lost with the connection",
        [LARDER_BUSY] = "no room at the moment",
        [LARDER_RUNNING] = "a primary is already running",
        [LARDER_DENIED] = "permission denied",
        [LARDER_INCOMPATIBLE] = "incompatible version",
        [LARDER_CORRUPT] = "damaged data",
        [LARDER_NO_MEMORY] = "out of memory",
        [LARDER_IO] = "input/output failure",
        [LARDER_LOAD_FAILED] = "the loader failed",
        [LARDER_CANCELLED] = "not tried, after an earlier failure",
        [LARDER_RATE_LIMITED] = "over the rate limit",
        [LARDER_UNREACHABLE] = "the remote server cannot be used",
        [LARDER_LOADING] = "someone else is loading it",
        [LARDER_FULL] = "no room without evicting",
        [LARDER_INTERRUPTED] = "interrupted",
    };
    return (size_t)status < COUNT_OF(phrases) ? phrases[status] : "unknown status";
}

const char *larder_version(void)
{
    return LARDER_VERSION;
}

void error_format(struct error *error, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vsnprintf(error->text, sizeof error->text, format, args);
    va_end(args);
}

int error_format_errno(struct error *error, const char *format, ...)
{
    int code = errno;
    char what[sizeof error->text - 128];
    char scratch[128] = "unknown error";

    va_list args;
    va_start(args, format);
    vsnprintf(what, sizeof what, format, args);
    va_end(args);
#ifdef __GLIBC__
    const char *cause = strerror_r(code, scratch, sizeof scratch);
#else
    const char *cause = scratch;
    strerror_r(code, scratch, sizeof scratch);
#endif
    error_format(error, "%s: %s", what, cause);
    return code;
}

struct error *error_of_thread(void)
{
    static _Thread_local struct error error;
    return &error;
}

struct excerpt excerpt_of(struct bytes bytes)
{
    struct excerpt excerpt = {""};
    size_t shown = min_u64(bytes.len, (sizeof excerpt.text - 4) / 4);
    const unsigned char *from = bytes.data;
    char *end = excerpt.text;

    /* Not vis(3), which allocates: a refused write that is buffered makes no system call. */
    for (size_t i = 0; i < shown; i++) {
        if (from[i] >= ' ' && from[i] <= '~' && from[i] != '\\') {
            *end++ = (char)from[i];
            continue;
        }
        *end++ = '\\';
        for (int shift = 6; shift >= 0; shift -= 3)
            *end++ = (char)('0' + (from[i] >> shift & 7));
    }
    if (shown < bytes.len)
        memcpy(end, "...", 4);
    return excerpt;
}
