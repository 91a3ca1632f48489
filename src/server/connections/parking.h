/*
 * Connections whose next request has to wait. Each kind of wait has its own way of ending, so that
 * a turn of the loop costs no more for all those that go on waiting.
 */
#ifndef SERVER_CONNECTIONS_PARKING_H
#define SERVER_CONNECTIONS_PARKING_H

#include "server/connections/connection.h"

struct parking {
    struct flights *flights;
    struct connection_list parked;
    struct connection_list awaiting_work; /* these two are parts of `parked` */
    struct connection_list awaiting_input;
    bool stirred;       /* a parked request may have made more work */
    bool sweep_awaited; /* by a parked request */
    bool owes_pass;     /* over those awaiting work, at next_pass_us */
    int64_t next_pass_us;
};

void parking_init(struct parking *parking, struct flights *flights);

void parking_set(struct parking *parking, struct connection *connection, enum wait wait);

#endif
