#include "redis/failure.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

bool fail(struct failure *failure, const char *format, ...)
{
    struct failure fresh;
    va_list args;
    va_start(args, format);
    vsnprintf(fresh.text, sizeof fresh.text, format, args);
    va_end(args);
    *failure = fresh;
    return false;
}

/* glibc and musl agree on %m, and not on strerror_r(). */
bool fail_errno(struct failure *failure, int code)
{
    errno = code;
    return fail(failure, "%m");
}
