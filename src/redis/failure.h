/* Why something failed, as a phrase to follow "Redis at ADDRESS cannot be used: ". */
#ifndef REDIS_FAILURE_H
#define REDIS_FAILURE_H

#include <stdbool.h>

struct failure {
    char text[320];
};

/* Each returns false. An argument may be the failure's own text. */
bool fail(struct failure *failure, const char *format, ...) __attribute__((format(printf, 2, 3)));
bool fail_errno(struct failure *failure, int code);

#endif
