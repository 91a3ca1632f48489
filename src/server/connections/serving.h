/*
 * Reading requests off the workers' connections, and serving them.
 *
 * A worker can cost the primary one frame of input and a bounded amount of output: while its
 * replies are not being read, or a request of its is parked, nothing more is read from it. Each
 * turn of the loop reads once from each connection, so a flood gets no more than its share. When
 * the budget for long frames (see buffers.h) is spent, a worker that stalls in one is hung up on.
 */
#ifndef SERVER_CONNECTIONS_SERVING_H
#define SERVER_CONNECTIONS_SERVING_H

#include "server/complaints.h"
#include "server/connections/buffers.h"
#include "server/connections/handshake.h"
#include "server/connections/parking.h"
#include "server/connections/replies.h"
#include "server/requests/requests.h"

struct serving {
    struct contents *contents;
    struct connections *connections;
    struct sessions *sessions;
    struct flights *flights;
    struct complaints *complaints;
    const enum ending *ending;
    int epoll_fd;

    struct buffers buffers;
    struct parking parking;
    struct replies replies;
    struct handshake handshake;
    struct requests requests;
    uint8_t *input; /* INPUT_SIZE bytes, shared by all connections */

    /* For the loop, which clears them. */
    bool heard_tight; /* a request has come from a worker in a tight loop */
    bool heard_apart; /* a letter has come from another core */
};

/* Closes those that have not said hello in time, or sit on half a frame while others wait. */
void serving_expire(struct serving *serving, int64_t now_us);

/* Serves what is in the mailboxes, which may free connections. Returns whether there was any. */
bool serving_read_mailboxes(struct serving *serving);

/* Each of these may free the connection. */
void serving_handle(struct serving *serving, struct connection *connection, uint32_t events);
void serving_resume(struct serving *serving, struct connection *connection);
void serving_close(struct serving *serving, struct connection *connection);

#endif
