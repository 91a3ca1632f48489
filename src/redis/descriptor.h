/* Descriptors in a process that is not ours, which may close any of them and reuse its number. */
#ifndef REDIS_DESCRIPTOR_H
#define REDIS_DESCRIPTOR_H

#include <stdbool.h>
#include <stdio.h>
#include <sys/types.h>

struct descriptor {
    int fd; /* or -1 */
    dev_t device;
    ino_t inode;
};

/* Takes a new descriptor or -1, and moves it off 0 to 2. On failure its `fd` is -1, with errno. */
struct descriptor descriptor_adopt(int fd);

/* Whether the number still names what was adopted. */
bool descriptor_is_ours(const struct descriptor *descriptor);

/* Closes it only if it does. */
void descriptor_close(struct descriptor *descriptor);

/* open() and fdopen(), off 0 to 2. NULL, with errno, on failure. */
FILE *descriptor_open_stream(const char *path, int flags, const char *mode);

#endif
