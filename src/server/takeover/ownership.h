/*
 * Which files in the directory are the cache's, and so may be written, replaced or removed.
 *
 * The names are everyday ones, so a name proves nothing. A file is the cache's if it reads as what
 * the cache keeps under that name; where that is only a pid, or nothing, it needs the cache's mode
 * too. Any other is taken for damaged only where another file proves that the directory is a
 * cache's, and a cache could have left a file of that name and mode there.
 */
#ifndef SERVER_TAKEOVER_OWNERSHIP_H
#define SERVER_TAKEOVER_OWNERSHIP_H

#include "base/files.h"

#define LOCK_NAME "lock"
#define LOG_NAME "log"
#define COMPANION_NAME "companion"

/* Files that a cache can do without. Its directory may hold someone else's under such a name. */
struct optional_files {
    bool log;
    bool companion;
};

/* Changes nothing. LARDER_DENIED names a file that is in the way and not provably the cache's. */
larder_status ownership_check(const struct folder *folder, struct optional_files used,
                              struct error *error);

/* Whether there is a lock that a primary may be holding. */
bool ownership_has_lock(const struct folder *folder);

/* Whether the socket's name may be taken: it is free, or no one listens there. */
bool ownership_socket_is_stale(const struct folder *folder);

/* Removes those of the log and the companion's files that are the cache's. */
void ownership_remove_optional(const struct folder *folder, bool has_companion);

/* Sets the times of the disk tier's files, the log and the companion's file to now. */
void ownership_touch_files(const struct folder *folder, bool has_companion);

larder_status ownership_refuse(const struct folder *folder, const char *name, struct error *error);

#endif
