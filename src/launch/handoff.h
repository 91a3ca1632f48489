/* The one message that tells larder-primary what to serve: the whole configuration, as it is. */
#ifndef LAUNCH_HANDOFF_H
#define LAUNCH_HANDOFF_H

#include <limits.h>

#include "server/server.h"

/* A string that does not fit is cut short, and is then still too long to be valid. */
struct handoff {
    char release[64];     /* only the library's own release of the program takes the rest */
    larder_config config; /* a pointer in it says only whether it was set */
    int patience_ms;
    pid_t master;
    char dir[PATH_MAX];
    char group[PATH_MAX];
    char tmpfs[PATH_MAX];
};

/* False if the configuration has a callback that runs in the primary. */
bool handoff_can_carry(const larder_config *config);

/* It fits in a new socket's buffer. False and errno on failure. */
bool handoff_send(int fd, const struct launch *launch);

/* False unless one from this release is waiting. *launch points into *handoff. */
bool handoff_receive(int fd, struct handoff *handoff, struct launch *launch);

#endif
