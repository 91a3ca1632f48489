/* The files behind a primary's shared memory. */
#ifndef SERVER_MEMORY_H
#define SERVER_MEMORY_H

#include "server/buffer_file.h"
#include "server/takeover/cache_dir.h"
#include "server/takeover/retire.h"
#include "store/layout.h"

#define DEFAULT_TMPFS "/dev/shm"

#define REGION_PREFIX "larder-"

/* The prefix, a hash of the cache directory's path, a dash and the region's id. */
struct region_name {
    char text[sizeof REGION_PREFIX + 8 + 1 + 16];
};

struct region_name region_name(const char *directory, uint64_t id);

/* The id in a file's name, which /proc may have added to at either end. 0 if it is no region's. */
uint64_t region_id_in(const char *name);

/* What becomes of a region when its primary ends. */
enum disposal {
    DISPOSAL_UNLINK,    /* its workers read on, and a successor finds it through one of them */
    DISPOSAL_KEEP_NAME, /* they read on, and a successor could find it in no other way */
    DISPOSAL_FREE       /* no one may read it again */
};

struct memory {
    struct region region;
    int region_fd;
    int region_reader; /* read-only, for workers */
    int hints_fd;
    struct buffer_file buffer;
    char path[PATH_MAX]; /* empty for a memfd */
    bool is_kept;        /* a start that fails leaves it for a successor */
    enum disposal disposal;
    struct retirees retirees; /* the regions that this one replaced */
};

#define MEMORY_NONE   \
    ((struct memory){ \
        .region_fd = -1, .region_reader = -1, .hints_fd = -1, .buffer = BUFFER_FILE_NONE})

/* Creates and maps an empty region with that header. Call memory_close() whatever the status. */
larder_status memory_create(struct memory *memory, const struct header *header, const char *tmpfs,
                            const char *directory, const struct logger *logger,
                            struct error *error);

/* Disposes of the region. Only its header, sessions and bells may be touched afterwards. */
void memory_unlink(struct memory *memory);

void memory_close(struct memory *memory);

/* True once, if someone has removed the region's file. */
bool memory_was_unlinked(struct memory *memory);

/* ---- remains.c: the regions of other primaries ---------------------------------------------- */

/* Opens the region that the control page names. LARDER_MISS if it is gone. *fd is -1 on failure. */
larder_status stale_regions_open(const struct cache_dir *cache_dir, int *fd,
                                 struct region_name *name, struct error *error);

/* Opens the write buffer of a region on that tmpfs. -1 and errno on failure. */
int stale_regions_open_buffer(const char *tmpfs, const struct region_name *name);

/* Locks a region's file, waiting for a primary that is ending. False if one is still serving it. */
bool stale_regions_lock(int fd);

/* With its write buffer. */
void stale_regions_remove(const char *tmpfs, const struct region_name *name);

/*
 * Removes this user's regions that no primary will recover: this directory's, but for the one that
 * its control page names, and those of directories that are gone.
 */
void stale_regions_collect(const struct cache_dir *cache_dir, const char *tmpfs);

#endif
