/* Starting a primary on behalf of a handle. This is all that the client knows of the server. */
#ifndef LAUNCH_LAUNCH_H
#define LAUNCH_LAUNCH_H

#include <larder/primary.h>

#include "base/error.h"

/* A copy that owns its strings. `from` may be NULL. Call config_free() whatever the status. */
larder_status config_copy(larder_config *to, const larder_config *from, struct error *error);
void config_free(larder_config *config);

/*
 * LARDER_OK once the daemon is ready. LARDER_RUNNING, with no process made, while another primary
 * has the directory, be it starting, serving or stopping: that is cheap enough to retry often. Of
 * callers that race, one makes a process. LARDER_NO_PRIMARY if it died while starting.
 */
larder_status launch_daemon(const char *dir, const larder_config *config, struct error *error);

/* Whether a primary has that resolved directory, though it may be starting or stopped. */
bool launch_finds_primary(const char *path);

struct primary_thread;

/* LARDER_RUNNING at once if another primary has the directory. */
larder_status launch_thread(const char *dir, const larder_config *config,
                            struct primary_thread **thread, struct error *error);

/* Whether it has shut down by itself, or belongs to the process that this one was forked from. */
bool primary_thread_is_gone(const struct primary_thread *thread);

/* Shuts it down and frees `thread`. NULL is ignored. */
void primary_thread_close(struct primary_thread *thread);

#endif
