/*
 * Connections whose next request has to wait. Each kind of wait has its own way of ending, so that
 * a turn of the loop costs no more for all those that go on waiting.
 */
#ifndef SERVER_CONNECTIONS_PARKING_H
#define SERVER_CONNECTIONS_PARKING_H

#include "server/server.h"

/* Comes before the first connection. */
void parking_init(struct server *server);

void parking_set(struct server *server, struct connection *connection, enum parking parking);

/* Serves again those whose wait may be over. Returns whether there is more to do at once. */
bool parking_resume(struct server *server, int64_t now_us);

/* When parking_resume() has to be called though nothing has happened; or INT64_MAX. */
int64_t parking_next_us(struct server *server);

#endif
