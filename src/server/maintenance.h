/* What the primary does on a timer: it shows that it is alive, and mends its surroundings. */
#ifndef SERVER_MAINTENANCE_H
#define SERVER_MAINTENANCE_H

#include "server/server.h"

#define TICK_US 200000

void maintenance_tick(struct server *server, int64_t now_us);

/* Rewrites the control page if it has been damaged, or stops the primary if it cannot. */
void maintenance_mend_control(struct server *server);

/* Stops the primary, and returns false, if its owner has ended. */
bool maintenance_check_owner(struct server *server);

/* Whether the loop watches the listening socket. Each tick turns that on again. */
void maintenance_set_accepting(struct server *server, bool accepting);

#endif
