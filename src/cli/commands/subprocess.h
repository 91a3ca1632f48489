/* Another program, run with no shell for its standard output. One runs at a time. */
#ifndef CLI_COMMANDS_SUBPROCESS_H
#define CLI_COMMANDS_SUBPROCESS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

struct subprocess {
    const char *name;
    pid_t pid;
    int output;
    char failure[300]; /* empty unless it has failed */
};

/*
 * With a timeout other than 0 the child leads a process group, all of which is killed when the time
 * is up. Unless this returns false, call subprocess_finish(); until then, a signal that ends this
 * process is passed on.
 */
bool subprocess_start(struct subprocess *child, const char *const *argv, int64_t timeout_ms);

/* 0 at the end of the output, or after a failure. */
size_t subprocess_read(struct subprocess *child, void *buf, size_t size);

/* Closes the pipe and waits. True if the child exited with status 0, in time. */
bool subprocess_finish(struct subprocess *child);

/* The first cause stands. */
void subprocess_fail(struct subprocess *child, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#endif
