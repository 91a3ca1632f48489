/* What one thread needs to read a region, and whether that region may still be read. */
#ifndef CLIENT_VIEW_H
#define CLIENT_VIEW_H

#include "base/fork.h"
#include "base/probe.h"
#include "client/attachment.h"
#include "client/ring.h"

/* It always points at a region, perhaps a retired one: see view_init(). */
struct view {
    struct region region; /* this and `disk_index` are copies of the attachment's */
    struct worker_counters *counters;
    uint64_t token; /* the counters are ours while this is their owner */
    uint32_t epoch; /* the fork_epoch that the link's sockets and session belong to */
    struct disk_index disk_index;
    struct attachment *attachment; /* NULL before the first */
    struct own_ring ring;
    bool is_connected; /* so the primary counts this worker already */

    /* What it goes by when the primary has not renewed the region's lease. */
    int64_t trusted_at; /* the cache time at which the control page last named this region */
    uint64_t named_id;  /* what it named at the last look */
    bool is_orphaned;   /* it was no longer the directory's */
};

/* A view of an empty, retired region that has the highest limits. */
void view_init(struct view *view);

/* Takes over that use of the attachment. */
void view_switch(struct view *view, struct attachment *attachment);

void view_close(struct view *view);

/* Makes sure that the view has a line of counters to itself. */
void view_keep_counters(struct view *view);

void view_note_connection(struct view *view, bool is_connected);

enum standing {
    REGION_CURRENT,
    REGION_IN_DOUBT, /* the control page cannot be read */
    REGION_RETIRED
};

enum standing view_check(struct view *view, const char *dir);

ALWAYS_INLINE bool view_is_leased(const struct view *view, int64_t now)
{
    return now < LOAD_RELAXED(view->region.header->alive_until);
}

ALWAYS_INLINE bool view_is_retired(const struct view *view)
{
    return region_is_retired(&view->region);
}

/* False if follow_refresh() has something to look into. */
ALWAYS_INLINE bool view_is_ready_at(const struct view *view, int64_t now)
{
    return LIKELY(view_is_leased(view, now)) && LIKELY(view->epoch == fork_epoch) &&
           LIKELY(LOAD_RELAXED(view->counters->owner) == view->token);
}

/* The same, and gives the cache time. */
ALWAYS_INLINE bool view_is_ready(const struct view *view, int64_t *now)
{
    *now = region_now(&view->region);
    return view_is_ready_at(view, *now);
}

#endif
