/* The companion's thread, and telling whoever started the primary that it is ready. */
#ifndef SERVER_COMPANION_H
#define SERVER_COMPANION_H

#include <limits.h>
#include <pthread.h>

#include <larder/companion.h>

#include "base/error.h"
#include "base/logger.h"

#define COMPANION_NAME "companion"

struct companion {
    larder_post post;              /* first, so that its pointer is the companion's */
    const larder_companion *given; /* or NULL */
    const struct logger *logger;
    void (*ready)(void *arg); /* NULL once it has been called */
    void *ready_arg;
    bool is_running;
    pthread_t thread;
    char file[PATH_MAX + sizeof COMPANION_NAME];
};

larder_status companion_check(const larder_companion *given, struct error *error);

/* Calls `ready` once, at once if there is no companion, unless this fails. */
larder_status companion_start(struct companion *companion, const char *dir,
                              const struct logger *logger, void (*ready)(void *arg), void *arg,
                              struct error *error);

/* In two steps, so that the primary can hang up on it in between. */
void companion_dismiss(struct companion *companion);
void companion_await(struct companion *companion);

#endif
