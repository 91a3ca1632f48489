/* The cache directory from the primary's side: its lock, its socket and its control page. */
#ifndef SERVER_HOME_H
#define SERVER_HOME_H

#include <limits.h>

#include "base/files.h"
#include "base/logger.h"
#include "server/ownership.h"
#include "wire/control.h"

struct home {
    struct folder folder;
    int lock_fd;
    int listener;
    ino_t socket_inode; /* of the listener's name */
    int control_fd;
    int control_reader; /* read-only, for workers */
    struct control control;
    bool control_is_unsure; /* the file may not say what `control` does */
    bool has_companion;
    uint64_t ticks;
    char path[PATH_MAX];
};

#define HOME_NONE   \
    ((struct home){ \
        .folder.fd = -1, .lock_fd = -1, .listener = -1, .control_fd = -1, .control_reader = -1})

/*
 * Becomes the directory's primary, waiting up to `patience_ms` for one that is dying to let go.
 * Workers can connect from then on, and wait to be accepted. Call home_leave() whatever the status.
 */
larder_status home_enter(struct home *home, const char *dir, const char *group, int patience_ms,
                         struct optional_files used, struct error *error);

/* Reads home->control. A damaged page is reported and taken as blank. */
larder_status home_read_control(struct home *home, const struct logger *logger,
                                struct error *error);

/* Whether the file is anything but what home->control says. */
bool home_control_differs(const struct home *home);
/* Writes it again. Fails only if workers cannot go by what is there. */
larder_status home_mend_control(struct home *home, struct error *error);

/* Shows cleaners of temporary files that the directory is in use. `wholly` takes longer. */
void home_keep_fresh(const struct home *home, bool wholly);

/* False once the directory, or a file that makes this process its primary, has been replaced. */
bool home_is_intact(const struct home *home);

/* Whether the peer of a connection may use the cache. */
bool home_admits(const struct home *home, int connection, uid_t *uid);

/* Whether the socket's name has gone or is another file's, and binding it again. */
bool home_lost_socket(const struct home *home);
larder_status home_listen(struct home *home, struct error *error);

/* Removes the files that are the primary's own. */
void home_clear(struct home *home);

void home_stop_listening(struct home *home);
void home_leave(struct home *home);

#endif
