/* Files in the cache directory, as the primary makes them. */
#ifndef BASE_FILES_H
#define BASE_FILES_H

#include <sys/types.h>

#include "base/error.h"

#define NO_GROUP ((gid_t)-1)

struct folder {
    int fd;
    gid_t group; /* may read what is shared; or NO_GROUP */
    const char *path;
};

/*
 * Opens a regular file, never through a symbolic link, as a private descriptor. With O_CREAT it
 * also sets the file's mode and group, whatever the umask. -1 and errno on failure.
 */
int folder_open(const struct folder *folder, const char *name, int flags);

#endif
