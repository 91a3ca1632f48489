/*
 * The write buffer's file, and who has each of its rings.
 *
 * It lies beside its region: on tmpfs, where a successor finds it, or in a memfd. It is a file of
 * its own because workers that buffer are given a descriptor that can write it.
 *
 * A worker holds its ring by a kernel lock on that descriptor's open file description, which lasts
 * exactly as long as the worker's writable mapping. So a ring is never given to a second worker
 * while the first could still write to it, and is free again however the first one ends.
 */
#ifndef SERVER_BUFFER_FILE_H
#define SERVER_BUFFER_FILE_H

#include <limits.h>

#include "store/layout.h"

#define BUFFER_PREFIX "larder.buffer-"

struct buffer_file {
    int fd;
    int reader;          /* read-only, for workers */
    char path[PATH_MAX]; /* empty for a memfd */
};

#define BUFFER_FILE_NONE ((struct buffer_file){.fd = -1, .reader = -1})

/* The path of the file that goes with the region of that name, in that tmpfs. */
void buffer_file_path(char path[PATH_MAX], const char *tmpfs, const char *region_name);

/* With an empty `path`, a memfd. Only the slots are allocated. False with errno set on failure. */
bool buffer_file_create(struct buffer_file *file, const struct shape *shape, const char *path);

/* A descriptor for a worker that holds ring *index, which the caller closes. -1 if none is free. */
int buffer_file_grant(const struct buffer_file *file, const struct region *region, uint64_t *index);

uint64_t buffer_file_rings_held(const struct buffer_file *file, const struct region *region);

/* The bytes that have been allocated. */
uint64_t buffer_file_memory(const struct region *region);

/* Frees the rings of a closed buffer that no one needs any more. Its slots stay, frozen. */
void buffer_file_free_rings(int fd, const struct shape *shape);

void buffer_file_close(struct buffer_file *file);

#endif
