/* Answering a connection's first request, its hello. */
#ifndef SERVER_CONNECTIONS_HANDSHAKE_H
#define SERVER_CONNECTIONS_HANDSHAKE_H

#include "server/complaints.h"
#include "server/connections/connection.h"
#include "server/connections/sessions.h"
#include "server/contents.h"
#include "server/ending.h"
#include "server/owner.h"

struct handshake {
    struct contents *contents;
    struct connections *connections;
    struct sessions *sessions;
    struct complaints *complaints;
    const struct owner *owner;
    enum ending *ending;
};

enum served handshake_answer(struct handshake *handshake, struct connection *connection,
                             const struct request *hello);

/* Tells a new socket why it is not served, and logs that. */
void handshake_refuse(struct handshake *handshake, int fd, larder_status status,
                      const struct error *error);

/* The failure for a worker that max-workers leaves no room for. */
larder_status handshake_fail_full(const struct handshake *handshake, struct error *error);

#endif
