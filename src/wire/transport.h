/*
 * The Unix socket. Nothing here blocks or raises SIGPIPE, and every descriptor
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
    PASSED_BUFFER, /* read-only, if the write buffer is on */
    PASSED_RING,   /* the same file for writing, if the worker is given a ring */
    PASSED_COUNT
};

/* `dir_fd` is the directory at `path`, which may be too long for a socket address. */
int transport_listen(int dir_fd, const char *path);
int transport_connect(int dir_fd, const char *path);
int transport_accept(int listener);

/* `fds` may be NULL. A send stops at the first that is -1. A receive fills those that are -1, and
 * they are ordinary descriptors. */
ssize_t transport_send(int fd, struct bytes bytes, const int fds[PASSED_COUNT]);
ssize_t transport_receive(int fd, void *buf, size_t size, int fds[PASSED_COUNT]);

#endif
