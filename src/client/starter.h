/* Starting a primary on behalf of a link, as larder_options.start says. */
#ifndef CLIENT_STARTER_H
#define CLIENT_STARTER_H

#include "client/settings.h"

/* All zero at first. */
struct starter {
    struct primary_thread *thread;
    struct background_start *background;
};

/*
 * LARDER_OK if one has been started, and LARDER_RUNNING if there is one or it is worth trying
 * again. With `in_background`, LARDER_LOADING while another thread starts a daemon: ask again.
 */
larder_status starter_run(struct starter *starter, const struct settings *settings,
                          bool in_background, struct error *error);

/* Forgets a start in the background, which goes on by itself. */
void starter_let_go(struct starter *starter);

/* Also stops a primary that runs on a thread. */
void starter_close(struct starter *starter);

#endif
