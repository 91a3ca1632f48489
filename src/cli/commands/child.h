/* Another program, run with no shell for its standard output. One runs at a time. */
#ifndef CLI_COMMANDS_CHILD_H
#define CLI_COMMANDS_CHILD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

struct child {
    const char *name;
    pid_t pid;
    int output;
    char failure[300]; /* empty unless it has failed */
};

/*
 * With a timeout other than 0 the child leads a process group, all of which is killed when the time
 * is up. Unless this returns false, call child_finish(); until then, a signal that ends this
 * process is passed on.
 */
bool child_start(struct child *child, const char *const *argv, int64_t timeout_ms);

/* 0 at the end of the output, or after a failure. */
size_t child_read(struct child *child, void *buf, size_t size);

/* Closes the pipe and waits. True if the child exited with status 0, in time. */
bool child_finish(struct child *child);

/* The first cause stands. */
void child_fail(struct child *child, const char *format, ...) __attribute__((format(printf, 2, 3)));

#endif
