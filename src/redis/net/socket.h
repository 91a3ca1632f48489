/*
 * A socket that raises no SIGPIPE, is inherited by neither fork() nor exec(), and is left alone
 * once the program has closed it. Each wait ends at a deadline by monotonic_ms().
 */
#ifndef REDIS_NET_SOCKET_H
#define REDIS_NET_SOCKET_H

#include <bsd/sys/queue.h>

#include "redis/descriptor.h"
#include "redis/net/wait.h"
#include "redis/settings.h"

struct socket {
    struct descriptor descriptor;
    pid_t opener;
    const struct waiter *waiter;
    struct failure *failure;
    LIST_ENTRY(socket) of_open;
};

/* Closed. It must not move while it is open. */
struct socket socket_make(const struct waiter *waiter, struct failure *failure);

/* `path` is for an endpoint with no host. */
bool socket_connect(struct socket *socket, const struct endpoint *endpoint, const char *path,
                    int64_t deadline_ms);

/* Open, still ours, and with nothing to read, not even a hang-up. Ask before each use. */
bool socket_is_quiet(const struct socket *socket);

bool socket_send(struct socket *socket, const char *bytes, size_t len, int64_t deadline_ms);

/* Returns how many bytes came, or 0 on failure. */
size_t socket_receive(struct socket *socket, char *bytes, size_t size, int64_t deadline_ms);

void socket_close(struct socket *socket);

#endif
