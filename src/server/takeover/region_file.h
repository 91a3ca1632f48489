/* A region's file on tmpfs: its name, and the lock that its primary holds. */
#ifndef SERVER_TAKEOVER_REGION_FILE_H
#define SERVER_TAKEOVER_REGION_FILE_H

#include "base/util.h"

#define REGION_PREFIX "larder-"

/* The prefix, a hash of the cache directory's path, a dash and the region's id. */
struct region_name {
    char text[sizeof REGION_PREFIX + 8 + 1 + 16];
};

struct region_name region_name(const char *directory, uint64_t id);

/* The id in a file's name, which /proc may have added to at either end. 0 if it is no region's. */
uint64_t region_id_in(const char *name);

/* Locks a region's file, waiting for a primary that is ending. False if one is still serving it. */
bool region_file_lock(int fd);

#endif
