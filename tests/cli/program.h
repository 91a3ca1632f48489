/* Runs the real `larder` program, with $LARDER_DIR naming the sandbox's cache. */
#ifndef TESTS_CLI_PROGRAM_H
#define TESTS_CLI_PROGRAM_H

#include <stdbool.h>
#include <string.h>
#include <sys/types.h>

#include "support/sandbox.h"

/* In a served suite, a handle on the cache that the program uses. */
extern larder *cache;

/* Settings under which a primary starts quickly. */
#define SMALL "--memory", "8M", "--disk", "4M"

void program_enter(void);
void program_enter_served(void);
void program_leave(void);

#define UNSERVED_SUITE(name) \
    TestSuite(name, .init = program_enter, .fini = program_leave, .timeout = 60)
#define SERVED_SUITE(name) \
    TestSuite(name, .init = program_enter_served, .fini = program_leave, .timeout = 60)

enum {
    STREAM_CLOSED = -1
};

/* Descriptors for the program, which takes them over. Zero means no input, or captured output. */
struct streams {
    int in;
    int out;
    int err;
    bool own_group; /* as a shell's job has, without which it cannot be suspended */
};

/* What the latest run left. Both texts are followed by a NUL. */
extern struct result {
    char *out;
    size_t out_len;
    char *err;
    long peak_kib;
} last;

pid_t program_start(struct streams streams, const char *const *args);

/* These return the exit status; death by a signal fails the test. A run fills in `last`. */
int program_wait(pid_t pid);
int program_run(struct streams streams, const char *const *args);
/* Both outputs go to a terminal, and last.out is what it received. */
int program_run_on_terminal(const char *const *args);

/* Runs a line of bash, in which `larder` is the program, and fills in `last`. */
int shell(const char *script);

#define ARGS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define run(...) program_run((struct streams){0}, ARGS(__VA_ARGS__))
#define run_from(fd, ...) program_run((struct streams){.in = (fd)}, ARGS(__VA_ARGS__))
#define run_into(fd, ...) program_run((struct streams){.out = (fd)}, ARGS(__VA_ARGS__))
#define run_on_terminal(...) program_run_on_terminal(ARGS(__VA_ARGS__))

/* Exit status 0, exactly this output, and no complaint. */
#define assert_prints(call, expected)                               \
    do {                                                            \
        int status_ = (call);                                       \
        cr_assert_eq(status_, 0, "exit %d: %s", status_, last.err); \
        cr_assert_str_eq(last.out, expected);                       \
        cr_assert_str_empty(last.err);                              \
    } while (0)

#define assert_quiet(call) assert_prints(call, "")

#define assert_contains(text, part) \
    cr_assert_not_null(strstr(text, part), "\"%s\" is not in: %s", part, text)

/* This exit status, no output, and a complaint that mentions `cause`. */
#define assert_fails(call, expected, cause)                                \
    do {                                                                   \
        int status_ = (call);                                              \
        cr_assert_eq(status_, expected, "exit %d: %s", status_, last.err); \
        cr_assert_str_empty(last.out);                                     \
        assert_contains(last.err, cause);                                  \
    } while (0)

/* Some line of the latest output matches this extended regular expression. */
void assert_line(const char *pattern);

/* Descriptors from which these bytes can be read. */
int file_holding(const void *data, size_t len);
int pipe_holding(const void *data, size_t len);

/* A string literal and its length, NULs included. */
#define BYTES(literal) (literal), sizeof(literal) - 1
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* A descriptor from which this text can be read, in an encoding of iconv(3). */
int file_encoded(const char *text, const char *encoding);

/* A string of `len` letters, valid until the next call. */
const char *letters(size_t len);

/* A number from `larder stats --json`. */
double statistic(const char *name);

#endif
