/*
 * How answers get back to a worker.
 *
 * A worker that is polling for one change can watch its session's bell in the region, which saves
 * each side a system call: the primary rings that instead of sending. Anything that needs a
 * sentence, and everything for a worker that sleeps, goes by the socket.
 */
#ifndef SERVER_CONNECTIONS_REPLIES_H
#define SERVER_CONNECTIONS_REPLIES_H

#include "server/connections/connection.h"
#include "server/contents.h"

struct replies {
    struct contents *contents;
    struct flights *flights;
    bool acknowledges; /* a change has been answered since replies were last sent */
};

/* This and the next two are false without memory. */
bool replies_add(struct connection *connection, const struct reply *reply, bool quiet);

/* The detail is not copied: it has to last until it is sent, and nothing may be added till then. */
bool replies_add_shared(struct connection *connection, const struct reply *reply);

/* A worker has stopped watching its bell: sends the answer, if it has only been rung. */
bool replies_wake(struct connection *connection, int64_t id);

bool replies_are_unsent(const struct connection *connection);

/* Rings the bell and sends what the socket will take. */
void replies_send(struct replies *replies, struct connection *connection);

/* Answers the parked request. */
void replies_tell(struct replies *replies, struct connection *connection, struct reply reply);

/* Tells each worker with a parked request that it has not been forgotten. */
void replies_reassure(struct replies *replies, const struct connection_list *parked);

#endif
