/* The files behind a primary's shared memory. */
#ifndef SERVER_MEMORY_H
#define SERVER_MEMORY_H

#include "server/home.h"
#include "store/layout.h"

#define DEFAULT_TMPFS "/dev/shm"

#define REGION_PREFIX "larder-"

/* The prefix, a hash of the cache directory's path, a dash and the region's id. */
struct region_name {
    char text[sizeof REGION_PREFIX + 8 + 1 + 16];
};

struct region_name region_name(const char *directory, uint64_t id);

struct memory {
    struct region region;
    int region_fd;
    int region_reader; /* read-only, for workers */
    int hints_fd;
    char path[PATH_MAX]; /* empty for a memfd */
    bool is_kept;        /* a start that fails leaves it for a successor */
};

#define MEMORY_NONE ((struct memory){.region_fd = -1, .region_reader = -1, .hints_fd = -1})

/* Creates and maps an empty region with that header. Call memory_close() whatever the status. */
larder_status memory_create(struct memory *memory, const struct header *header, const char *tmpfs,
                            const char *directory, const struct logger *logger,
                            struct error *error);

/* Removes the region's name. Workers that have it mapped can still read it. */
void memory_unlink(struct memory *memory);

void memory_close(struct memory *memory);

/* True once, if someone has removed the region's file. */
bool memory_was_unlinked(struct memory *memory);

/* ---- remains.c: the regions of other primaries ---------------------------------------------- */

/* Opens the region that the control page names. LARDER_MISS if it is gone. *fd is -1 on failure. */
larder_status remains_open(const struct home *home, int *fd, struct region_name *name,
                           struct error *error);

void remains_remove(const char *tmpfs, const struct region_name *name);

/*
 * Removes this user's regions that no primary will recover: this directory's, but for the one that
 * its control page names, and those of directories that are gone.
 */
void remains_collect(const struct home *home, const char *tmpfs);

#endif
