/* LARDER_OPEN_CHECK_OWNER: whether to believe the primary at the other end of a socket. */
#ifndef CLIENT_TRUST_H
#define CLIENT_TRUST_H

#include "client/settings.h"

larder_status trust_check(struct settings *settings, int socket, struct error *error);

#endif
