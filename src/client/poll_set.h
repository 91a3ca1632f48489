/*
 * The descriptor of larder_poll_fd(): an epoll set of the socket and a timer. The timer stands for
 * everything else that larder_poll() has to do: a retry, a timeout, or completions that are here.
 */
#ifndef CLIENT_POLL_SET_H
#define CLIENT_POLL_SET_H

#include "base/error.h"
#include "base/fork.h"

struct poll_set {
    struct private_fd epoll;
    struct private_fd timer;
    uint32_t events; /* for which the socket is watched; 0 if it is not */
    int64_t timer_us;
};

#define NO_POLL_SET ((struct poll_set){NO_PRIVATE_FD, NO_PRIVATE_FD})

/* Unless it is open, and the program has closed neither descriptor. */
larder_status poll_set_open(struct poll_set *set, struct error *error);
void poll_set_close(struct poll_set *set);

/* With no events, the socket is not watched. INT64_MAX stops the timer. */
void poll_set_watch(struct poll_set *set, struct private_fd *socket, uint32_t events);
void poll_set_wake_at(struct poll_set *set, int64_t timer_us);

#endif
