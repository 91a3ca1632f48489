/* The primary: one epoll loop that never waits for a worker. */
#ifndef SERVER_SERVER_H
#define SERVER_SERVER_H

#include <larder/primary.h>

#include "base/error.h"
#include "server/companion.h"

struct server;

/* How a primary is to run. */
struct launch {
    const char *dir;
    const larder_config *config; /* or NULL */
    int patience_ms;             /* see cache_dir_enter() */
    bool log_to_file;            /* unless the config has a log function */
    bool on_thread;
    larder_progress_fn *progress; /* stands in for the config's, if that has one; or NULL */
    pid_t master;                 /* its parent, which it lasts no longer than; or 0 */
    const char *why_forked;       /* for the log, if larder-primary was found and would not run */
};

larder_status server_open(const struct launch *launch, struct server **server, struct error *error);

/*
 * Starts the companion. `ready` is called once it is ready, on its thread, or at once if there is
 * none. On failure, `ready` is not called and the server is closed.
 */
larder_status server_announce(struct server *server, ready_fn *ready, void *arg,
                              struct error *error);

/* The loop calls `guard` before and after each look for events. It need not return. */
void server_guard(struct server *server, void (*guard)(void *arg), void *arg);

/* After a guard has not returned: lets go of the region, and of the lock that its mapping holds. */
void server_vanish(struct server *server);

/* Serves until asked to stop or `stop_fd` is readable. Then shuts down, and frees `server`. */
larder_status server_run(struct server *server, int stop_fd, struct error *error);

/* In place of server_run(): shuts down cleanly, and frees `server`. */
void server_abandon(struct server *server);

#endif
