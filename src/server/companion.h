/* The companion's thread, and telling whoever started the primary that it is ready. */
#ifndef SERVER_COMPANION_H
#define SERVER_COMPANION_H

#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>

#include <larder/companion.h>

#include "base/error.h"
#include "base/logger.h"
#include "server/takeover/ownership.h"

/* `serves` is false if the primary began to stop before its companion was ready. */
typedef void ready_fn(void *arg, bool serves);

struct companion {
    larder_post post;              /* first, so that its pointer is the companion's */
    const larder_companion *given; /* or NULL */
    const struct logger *logger;
    ready_fn *ready; /* NULL once it has been called */
    void *ready_arg;
    bool is_running;
    atomic_bool is_dismissed;
    pthread_t thread;
    char file[PATH_MAX + sizeof COMPANION_NAME];
};

larder_status companion_check(const larder_companion *given, struct error *error);

/* Calls `ready` once, at once if there is no companion, unless this fails. */
larder_status companion_start(struct companion *companion, const char *dir,
                              const struct logger *logger, ready_fn *ready, void *arg,
                              struct error *error);

/* In two steps, so that the primary can hang up on it in between. */
void companion_dismiss(struct companion *companion);

/* Waits a little for it. True once it has returned. */
bool companion_await(struct companion *companion);

#endif
