/* Files in the cache directory, as the primary makes them. */
#ifndef BASE_FILES_H
#define BASE_FILES_H

#include <sys/stat.h>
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

/* Calls `visit` with the name of each file, and stops at its first failure. */
larder_status folder_visit(const struct folder *folder,
                           larder_status (*visit)(void *arg, const char *name), void *arg,
                           struct error *error);

/* Whether `name` is the file that is open as `fd`. */
bool folder_names(const struct folder *folder, const char *name, int fd);

/* What kind of file it is, and how a regular one begins. */
struct file_head {
    mode_t mode;
    size_t len;
    char text[4 * KIB]; /* a NUL follows the `len` bytes */
};

/* False and errno on failure. A symbolic link is not followed. */
bool folder_peek(const struct folder *folder, const char *name, struct file_head *head);

bool head_begins_with(const struct file_head *head, const char *magic);
/* Whether its first 32 bytes are zeros, which is what a power cut leaves of unsynced data. */
bool head_is_zeros(const struct file_head *head);
/* Whether it has that magic, or had until it was cut short, zeroed or changed in a byte. */
bool head_resembles(const struct file_head *head, const char *magic);

/*
 * LARDER_INCOMPATIBLE if `found` could be a later release's format. That is decided before any
 * checksum, which a later format may compute in another way.
 */
larder_status file_check_version(const char *name, uint64_t found, uint64_t supported,
                                 struct error *error);

/* Reads until `len` bytes or the end of the file. Returns how many, or -1 and errno. */
ssize_t file_read(int fd, void *buf, size_t len, uint64_t offset);

/* Reads only what the page cache has, so never waits for the disk. Returns how many, or -1. */
ssize_t file_read_cached(int fd, void *buf, size_t len, uint64_t offset);

/* Writes all of it, or returns false with errno set. */
bool file_write(int fd, struct bytes bytes, uint64_t offset);

#endif
