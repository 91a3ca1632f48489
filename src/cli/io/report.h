/* Exit statuses, and the lines on standard error that explain them. */
#ifndef CLI_IO_REPORT_H
#define CLI_IO_REPORT_H

#include <stdbool.h>

#include <larder/larder.h>

enum outcome {
    OUTCOME_DONE = 0,
    OUTCOME_REFUSED = 1, /* absent, refused or over a limit */
    OUTCOME_USAGE = 2,   /* bad usage or input */
    OUTCOME_FAILED = 3   /* no primary, or an I/O failure */
};

/* Call before anything is written to standard error. */
void report_init(void);

/* Overwrites the user and password of a Redis URL anywhere in the text. */
void report_mask_password(char *text);

/* Writes one line, with that done and its control characters escaped. */
void report(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Whether a person is likely to be reading: either output is a terminal. */
bool report_has_audience(void);

/*
 * A line on standard error that each call redraws and the next report wipes. It is due ten times a
 * second if that is a terminal, and otherwise never.
 */
bool report_progress_is_due(void);
void report_progress(const char *format, ...) __attribute__((format(printf, 1, 2)));
void report_progress_end(void);

enum outcome report_no_memory(void);

enum outcome outcome_of(larder_status status);

static inline enum outcome outcome_worse(enum outcome a, enum outcome b)
{
    return a > b ? a : b;
}

/* The outcome of a library call, with the cause reported if it failed. `cache` may be NULL. */
enum outcome report_status(const larder *cache, larder_status status);

/* The same for a call on one key, where LARDER_MISS means that the key is absent. */
enum outcome report_key_status(const larder *cache, const char *key, larder_status status);

#endif
