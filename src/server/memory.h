/* The files behind a primary's shared memory. */
#ifndef SERVER_MEMORY_H
#define SERVER_MEMORY_H

#include "server/home.h"
#include "store/layout.h"

#define DEFAULT_TMPFS "/dev/shm"

struct memory {
    struct region region;
    int region_fd;
    int region_reader; /* read-only, for workers */
    int hints_fd;
    char path[PATH_MAX]; /* empty for a memfd */
};

#define MEMORY_NONE ((struct memory){.region_fd = -1, .region_reader = -1, .hints_fd = -1})

/* Creates and maps an empty region with that header. Call memory_close() whatever the status. */
larder_status memory_create(struct memory *memory, const struct header *header, const char *tmpfs,
                            const struct logger *logger, struct error *error);

/* Removes the region's name too. Workers that have it mapped can still read it. */
void memory_close(struct memory *memory);

/* Removes the file of a region that is no longer served. */
void memory_remove(const char *tmpfs, uint64_t id);

#endif
