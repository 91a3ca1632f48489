/* A failure is a status for programs and a sentence for people. */
#ifndef BASE_ERROR_H
#define BASE_ERROR_H

#include <errno.h>

#include <larder/larder.h>

#include "base/util.h"

struct error {
    char text[768];
};

void error_format(struct error *error, const char *format, ...) PRINTF_LIKE(2);

/* Writes the sentence and evaluates to `status`. */
#define FAIL(error, status, ...) (error_format(error, __VA_ARGS__), (status))

/* Appends the text of errno to the sentence, and returns errno. */
int error_format_errno(struct error *error, const char *format, ...) PRINTF_LIKE(2);

static inline larder_status status_of_errno(int code)
{
    if (code == EACCES || code == EPERM)
        return LARDER_DENIED;
    return code == ENOMEM ? LARDER_NO_MEMORY : LARDER_IO;
}

/* As FAIL, for a failed system call. Never LARDER_OK. */
#define FAIL_ERRNO(error, ...) status_of_errno(error_format_errno(error, __VA_ARGS__))

#define FAIL_MEMORY(error) FAIL(error, LARDER_NO_MEMORY, "out of memory")

#define FAIL_RESERVED(error, type) \
    FAIL(error, LARDER_INVALID, "%s.reserved is not zero: initialise the whole struct", type)

/* Returns from the calling function if `call` fails. */
#define TRY(call)                      \
    do {                               \
        larder_status tried_ = (call); \
        if (tried_ != LARDER_OK)       \
            return tried_;             \
    } while (0)

/* Where calls that have no handle leave their sentence. */
struct error *error_of_thread(void);

/* A user's bytes made fit for a sentence: control characters escaped, and cut short if long. */
struct excerpt {
    char text[4 * 48 + 4];
};

struct excerpt excerpt_of(struct bytes bytes);

#endif
