#include "client/follow.h"

#include "client/exchange.h"

/* The longest that a read waits for a new primary, and how often it tries while there is none. */
#define FOLLOW_WAIT_US 100000
#define FOLLOW_RETRY_US 10000

static bool is_idle(const struct link *link)
{
    return queue_count(&link->queue) == 0 && link->poll.epoll.fd < 0;
}

/* Takes the region that another link of the same shared handle has found. */
static bool follow_sibling(struct link *link)
{
    if (link->connection.state != LINK_DOWN || queue_count(&link->queue) > 0 ||
        !(link->settings->options.flags & LARDER_OPEN_SHARED))
        return false;
    struct attachment *latest = attachment_load(&link->settings->latest);
    if (latest == NULL || latest == link->view.attachment) {
        attachment_release(latest);
        return false;
    }
    link_switch(link, latest);
    return view_check(&link->view, link->settings->path) == REGION_CURRENT;
}

static void follow_primary(struct link *link)
{
    struct following *following = &link->following;
    const enum link_state *state = &link->connection.state;
    int64_t now_us = clock_timer_us();
    if (link->view.named_id == following->id && now_us < following->retry_at_us &&
        *state != LINK_GREETING)
        return;
    following->id = link->view.named_id;
    following->retry_at_us = now_us + FOLLOW_RETRY_US;

    /* A connection may lead to the retired primary, and have its last words waiting on it. */
    if (*state != LINK_DOWN)
        exchange_pump(link, AS_READER);
    if (*state == LINK_UP && view_check(&link->view, link->settings->path) == REGION_RETIRED)
        link_hang_up(link);
    bool waited_before = *state == LINK_GREETING && following->waited;
    link_await(link, waited_before ? 0 : FOLLOW_WAIT_US, AS_READER);
    following->waited = *state == LINK_GREETING;
    exchange_pump(link, AS_READER);

    /* A thread that only reads keeps no connection. */
    if (link->pool != NULL && *state == LINK_UP && is_idle(link)) {
        link_hang_up(link);
        ring_close(&link->view.ring);
    }
}

NOINLINE bool follow_refresh(struct link *link)
{
    struct view *view = &link->view;
    int code = errno;
    if (view->epoch != fork_epoch)
        link_adopt(link);
    link->connection.is_verified = false;
    bool is_current =
        view_check(view, link->settings->path) == REGION_CURRENT || follow_sibling(link);
    if (!is_current) {
        follow_primary(link);
        is_current = view_check(view, link->settings->path) == REGION_CURRENT;
    }
    view_keep_counters(view);
    errno = code;
    return is_current;
}

larder_status follow_fail_retired(struct link *link)
{
    return FAIL(&link->error, LARDER_NO_PRIMARY, NO_PRIMARY_SENTENCE, link->settings->path);
}
