/*
 * The Unix socket, and when to poll it. Nothing here blocks or raises SIGPIPE, and every descriptor
 * it makes is private in the sense of base/fork.h. Failures are -1 and errno.
 */
#ifndef WIRE_TRANSPORT_H
#define WIRE_TRANSPORT_H

#include <sys/types.h>

#include "base/util.h"

#define SOCKET_NAME "socket"

/* The descriptors that come with the reply to a hello. */
enum {
    PASSED_REGION,
    PASSED_HINTS,
    PASSED_CONTROL,
    PASSED_COUNT
};

/* `dir_fd` is the directory at `path`, which may be too long for a socket address. */
int transport_listen(int dir_fd, const char *path);
int transport_connect(int dir_fd, const char *path);
int transport_accept(int listener);

/* `fds` may be NULL. A receive fills those that are -1, and they are ordinary descriptors. */
ssize_t transport_send(int fd, struct bytes bytes, const int fds[PASSED_COUNT]);
ssize_t transport_receive(int fd, void *buf, size_t size, int fds[PASSED_COUNT]);

/*
 * Waking a sleeping process costs far more than a request, so both ends poll briefly first. When
 * that keeps failing they skip it, for twice as many waits each time.
 */
struct poller {
    uint32_t limit_us;
    uint32_t failures;
    uint32_t skips;
    uint32_t first_spin_skips;
    uint32_t
        crowding; /* rises with each yield that was slow to return, and falls with the others */
};

/* `poll_us` is as in the public options. */
struct poller poller_make(uint32_t poll_us);

static inline bool poller_will_poll(const struct poller *poller)
{
    return poller->limit_us > 0 && poller->skips == 0;
}

/* Yields and calls `ready` until that returns true. False if it is time to sleep. */
bool poller_poll(struct poller *poller, bool (*ready)(void *), void *arg);

/* The same for a `ready` that makes no system call, and so can be tried between yields too. */
bool poller_watch(struct poller *poller, bool (*ready)(void *), void *arg);

#endif
