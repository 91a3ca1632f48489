/* Keeping a link on the region that may be read, as primaries come and go. */
#ifndef CLIENT_FOLLOW_H
#define CLIENT_FOLLOW_H

#include "client/link.h"

/* Whether there is a region that may be read, after doing what it takes to have one. */
bool follow_refresh(struct link *link);

/* Gives the cache time. False if there is no region that may be read. */
static inline bool follow_enter(struct link *link, int64_t *now)
{
    if (LIKELY(view_is_ready(&link->view, now)))
        return true;
    bool readable = follow_refresh(link);
    *now = region_now(&link->view.region);
    return readable;
}

/* For a call that cannot answer "miss" when follow_enter() fails. */
larder_status follow_fail_retired(struct link *link);

#endif
