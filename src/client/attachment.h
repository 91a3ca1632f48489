/*
 * A process's one mapping of a region, which all its handles on that cache share. It never changes
 * once it is made.
 */
#ifndef CLIENT_ATTACHMENT_H
#define CLIENT_ATTACHMENT_H

#include <bsd/sys/queue.h>

#include "base/descriptor.h"
#include "disk/disk_index.h"
#include "wire/control.h"
#include "wire/transport.h"

struct attachment {
    struct region region;
    struct disk_index disk_index;
    struct kept_fd control;
    struct kept_fd region_file; /* never used here: a successor opens it through /proc */
    /* Maps the control file without access, to hold its lock: see server/takeover/retire.h. */
    void *pin;
    size_t users;
    LIST_ENTRY(attachment) others;
};

/*
 * The attachment to the region that came with a greeting from the primary in `dir`. It may take
 * some of the descriptors. Release it.
 */
larder_status attachment_get(int passed[PASSED_COUNT], const char *dir,
                             struct attachment **attachment, struct error *error);

/* Another use of what *shared holds, or NULL. Other threads may be using *shared too. */
struct attachment *attachment_load(struct attachment *const *shared);

/* Makes *shared hold `attachment`, or NULL, instead. */
void attachment_store(struct attachment **shared, struct attachment *attachment);

/* NULL is ignored. */
void attachment_release(struct attachment *attachment);

/* Blank if it cannot be read. */
struct control attachment_read_control(const struct attachment *attachment, const char *dir);

/* A primary in a recreated directory has no way to reach the old control page. */
bool attachment_is_orphaned(const struct attachment *attachment, const char *dir);

/* If so, what has just been read from the region may have been holes. */
ALWAYS_INLINE bool region_is_retired(const struct region *region)
{
    /* Pairs with the system calls in retire_free, which sets the mark before it punches. */
    atomic_thread_fence(memory_order_acquire);
    return LOAD_RELAXED(region->header->alive_until) == LEASE_RETIRED;
}

#endif
