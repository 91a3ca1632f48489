/* The short way for one waiting change: there by a mailbox, and back by the bell. */
#ifndef CLIENT_BELL_H
#define CLIENT_BELL_H

#include "client/link.h"

/* Sends the only request in line and polls for its bell. If it is still in line, the socket
 * answers. */
void bell_await(struct link *link, const struct request *request);

#endif
