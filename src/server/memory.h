/* The files behind a primary's shared memory. */
#ifndef SERVER_MEMORY_H
#define SERVER_MEMORY_H

#include "server/buffer_file.h"
#include "server/takeover/retire.h"
#include "store/layout.h"

#define DEFAULT_TMPFS "/dev/shm"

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

#endif
