/*
 * Which directory a cache is in, and how long a primary that PHP starts there lasts.
 *
 * A *run* is one start of PHP with all the processes forked from it, which is how long APCu's
 * memory lasts. A reload of FPM begins a new one. A *server* is any PHP but the command line's.
 */
#ifndef PHP_LARDER_LAUNCH_H
#define PHP_LARDER_LAUNCH_H

#include "module.h"

#include <larder/primary.h>

#define DEFAULT_SHM_SIZE "32M"

struct launch {
    char dir[PATH_MAX];
    larder_config config;
    bool outlasts_run; /* so an earlier run may have left entries there */
};

void launch_startup(void);
void launch_shutdown(void);

bool launch_is_server(void);

/* The server's first process, or 0 if that has ended. */
pid_t launch_master(void);

/* larder.dir, else $LARDER_DIR, else NULL. */
const char *launch_configured_dir(void);

/* With a NULL `dir`, for a cache that is this user's and this server's or script's alone. */
larder_status launch_plan(const char *dir, struct launch *launch);

/* *has_started says whether it found no primary. A failure is in larder_errmsg(NULL). */
larder_status launch_open(const struct launch *launch, larder **cache, bool *has_started);

#endif
