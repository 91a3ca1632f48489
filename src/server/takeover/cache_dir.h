/* The cache directory from the primary's side: its lock, its socket and its control page. */
#ifndef SERVER_TAKEOVER_CACHE_DIR_H
#define SERVER_TAKEOVER_CACHE_DIR_H

#include <limits.h>

#include "base/files.h"
#include "base/logger.h"
#include "server/takeover/ownership.h"
#include "wire/control.h"

struct cache_dir {
    struct folder folder;
    int lock_fd;
    int listener;
    ino_t socket_inode; /* of the listener's name */
    int control_fd;
    int control_reader; /* read-only, for workers */
    struct control control;
    bool control_is_unsure; /* the file may not say what `control` does */
    bool has_companion;
    char path[PATH_MAX];
};

#define CACHE_DIR_NONE   \
    ((struct cache_dir){ \
        .folder.fd = -1, .lock_fd = -1, .listener = -1, .control_fd = -1, .control_reader = -1})

/* The group of that name or number. NO_GROUP for NULL. */
larder_status cache_dir_find_group(const char *name, gid_t *gid, struct error *error);

/* Whether a primary holds the lock of the directory at `path`. False if that cannot be told. */
bool cache_dir_is_taken(const char *path);

/*
 * Becomes the directory's primary, waiting up to `patience_ms` for one that is dying to let go.
 * Workers can connect from then on, and wait to be accepted. Call cache_dir_leave() whatever the
 * status.
 */
larder_status cache_dir_enter(struct cache_dir *cache_dir, const char *dir, const char *group,
                              int patience_ms, struct optional_files used, struct error *error);

/* Reads cache_dir->control. A damaged page is reported and taken as blank. */
larder_status cache_dir_read_control(struct cache_dir *cache_dir, const struct logger *logger,
                                     struct error *error);

/* Whether the file is anything but what cache_dir->control says. */
bool cache_dir_control_differs(const struct cache_dir *cache_dir);
/* Writes it again. Fails only if workers cannot go by what is there. */
larder_status cache_dir_mend_control(struct cache_dir *cache_dir, struct error *error);

/* Shows cleaners of temporary files that the directory is in use. `wholly` takes longer. */
void cache_dir_keep_fresh(const struct cache_dir *cache_dir, bool wholly);

/* False once the directory, or a file that makes this process its primary, has been replaced. */
bool cache_dir_is_intact(const struct cache_dir *cache_dir);

/* Whether the peer of a connection may use the cache. */
bool cache_dir_admits(const struct cache_dir *cache_dir, int connection, uid_t *uid);

/* Whether the socket's name has gone or is another file's, and binding it again. */
bool cache_dir_lost_socket(const struct cache_dir *cache_dir);
larder_status cache_dir_listen(struct cache_dir *cache_dir, struct error *error);

/* Removes the files that are the primary's own. */
void cache_dir_clear(struct cache_dir *cache_dir);

void cache_dir_stop_listening(struct cache_dir *cache_dir);
void cache_dir_leave(struct cache_dir *cache_dir);

#endif
