/* Running a primary on the calling thread. */
#ifndef LAUNCH_SERVE_H
#define LAUNCH_SERVE_H

#include "server/server.h"

/* A primary that was just killed holds the lock until the kernel has torn it down. */
#define PATIENCE_MS 300

/* Until SIGTERM, SIGINT or a stop. If it `reports`, how the start went is sent to REPORT_FD. */
larder_status serve_until_stopped(const struct launch *launch, bool reports, struct error *error);

/* Calls the config's `ready`, if there is one. */
void serve_tell_ready(const larder_config *config);

#endif
