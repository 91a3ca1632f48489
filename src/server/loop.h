/* The primary's event loop: requests first, then one slice of background work. */
#ifndef SERVER_LOOP_H
#define SERVER_LOOP_H

#include "server/maintenance.h"
#include "wire/poller.h"

struct loop {
    struct contents *contents;
    struct serving *serving;
    struct listener *listener;
    struct maintenance *maintenance;
    const struct owner *owner;
    enum ending *ending;
    int epoll_fd;
    struct poller poller;
    bool always_polls; /* poll_us was given, so it needs no tight loop */
    int64_t next_sweep_us;
    int64_t sweep_spent_us;   /* on the pass under way */
    void (*guard)(void *arg); /* or NULL: see server_guard() */
    void *guard_arg;
};

/*
 * Has the loop wake when `fd` is readable. `source` is the disk tier, the owner or the ending, and
 * says what that means. False and errno on failure.
 */
bool loop_watch(struct loop *loop, int fd, const void *source);

/* Returns once *loop->ending is no longer RUNNING. */
void loop_run(struct loop *loop);

#endif
