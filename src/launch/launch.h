/* Starting a primary on behalf of a handle. LARDER_RUNNING at once if there is one. */
#ifndef LAUNCH_LAUNCH_H
#define LAUNCH_LAUNCH_H

#include <larder/primary.h>

#include "base/error.h"

/* A copy that owns its strings. `from` may be NULL. Call config_free() whatever the status. */
larder_status config_copy(larder_config *to, const larder_config *from, struct error *error);
void config_free(larder_config *config);

static inline void launch_tell_ready(const larder_config *config)
{
    if (config != NULL && config->ready != NULL)
        config->ready(config->ready_arg);
}

larder_status launch_daemon(const char *dir, const larder_config *config, struct error *error);

struct primary_thread;

larder_status launch_thread(const char *dir, const larder_config *config,
                            struct primary_thread **thread, struct error *error);

/* Whether it has shut down by itself, or belongs to the process that this one was forked from. */
bool primary_thread_is_gone(const struct primary_thread *thread);

/* Shuts it down and frees `thread`. NULL is ignored. */
void primary_thread_close(struct primary_thread *thread);

#endif
