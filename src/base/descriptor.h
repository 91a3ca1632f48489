/*
 * Descriptors that outlive a call. The program may close any of them, as one that daemonizes does,
 * and open something of its own under the same number. So each is known by its file's identity,
 * which is checked before it is used or closed.
 *
 * A socket's inode is its own. Other files also get a mark, since every epoll set and timer shares
 * one inode, and the inode of a removed file is given out again.
 */
#ifndef BASE_DESCRIPTOR_H
#define BASE_DESCRIPTOR_H

#include <stdbool.h>
#include <sys/stat.h>

/* All zero is none. */
struct kept_fd {
    int fd;
    bool is_marked;
    dev_t device;
    ino_t inode;
};

/* `fd`, unless that is the number of a standard stream: then a copy, or -1, and `fd` is closed. */
int fd_above_streams(int fd);

/* Notes the identity of `fd`, which is above the streams. Other processes would see a mark too. */
bool kept_fd_note(struct kept_fd *kept, int fd, bool may_mark);

static inline bool kept_fd_is_file(const struct kept_fd *kept, const struct stat *file)
{
    return file->st_dev == kept->device && file->st_ino == kept->inode;
}

/* Keeps errno. */
bool kept_fd_is_ours(const struct kept_fd *kept);

/* Closes it if it is still ours, and leaves none. */
void kept_fd_close(struct kept_fd *kept);

#endif
