/* Making a process for a primary, and waiting until it is ready. */
#ifndef LAUNCH_SPAWN_H
#define LAUNCH_SPAWN_H

#include "server/server.h"

/*
 * A child if there is a launch->master, else a daemon. launch->dir has been resolved. It runs
 * larder-primary if it can, and is otherwise a fork. `pid` may be NULL.
 */
larder_status spawn_primary(const struct launch *launch, pid_t *pid, struct error *error);

/* Returns once the child has gone, even if the program ignores SIGCHLD or reaps it first. */
void spawn_reap(pid_t child);

#endif
