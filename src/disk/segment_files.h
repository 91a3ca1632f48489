/*
 * The segment files that this process keeps open for reading: one bounded set for all its caches,
 * handles and threads. No one waits here. Whoever finds a place busy opens a file for one read.
 */
#ifndef DISK_SEGMENT_FILES_H
#define DISK_SEGMENT_FILES_H

#include "base/descriptor.h"
#include "base/error.h"

struct segment_reader {
    int fd;
    struct cached_file *cached; /* or NULL, if `fd` is for this read alone */
};

/* LARDER_CORRUPT if there is no such file. After LARDER_OK, call segment_file_release(). */
larder_status segment_file_acquire(struct segment_reader *file, uint64_t region_id, const char *dir,
                                   uint64_t number, struct error *error);
void segment_file_release(struct segment_reader *file);

/* Closes those of a region, or with 0 of every region, that are not being read. True if any. */
bool segment_files_close(uint64_t region_id);

#endif
