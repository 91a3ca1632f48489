/* Accepting workers' connections. */
#ifndef SERVER_CONNECTIONS_LISTENER_H
#define SERVER_CONNECTIONS_LISTENER_H

#include "server/connections/handshake.h"

struct listener {
    const struct cache_dir *cache_dir;
    struct connections *connections;
    struct handshake *handshake;
    int epoll_fd; /* the socket's events there have this struct as their pointer */
    int spare_fd; /* given up to refuse a worker when descriptors have run out */
    bool accepting;
};

/* False if accepting fails in a way that trying again at once would not mend. */
bool listener_accept(struct listener *listener);

/* Whether the loop watches the listening socket. Each tick turns that on again. */
void listener_watch(struct listener *listener, bool accepting);

#endif
