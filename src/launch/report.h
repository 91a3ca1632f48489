/* What a primary in a new process tells the process that is starting it, over a socket. */
#ifndef LAUNCH_REPORT_H
#define LAUNCH_REPORT_H

#include <sys/types.h>

#include "base/error.h"

/* The socket's number in the new process. */
#define REPORT_FD 3

struct report {
    enum {
        REPORT_ACCEPTED, /* larder-primary has understood the handoff */
        REPORT_PROGRESS,
        REPORT_OUTCOME /* the last */
    } kind;
    uint64_t done;
    uint64_t total;
    larder_status status;
    pid_t pid;
    struct error error;
};

void report_accepted(void);

/* A larder_progress_fn. */
void report_progress(uint64_t done, uint64_t total, void *arg);

/* Also closes the socket. `error` is read only for a failure. */
void report_outcome(larder_status status, const struct error *error);

/* False once the other end has closed, or has sent something else. */
bool report_receive(int fd, struct report *report);

#endif
