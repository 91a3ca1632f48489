/* Writes that do not wait, and the descriptor that an event loop polls for them. */
#include <sys/epoll.h>
#include <sys/timerfd.h>

#include "client/buffered.h"

#define MOST_COMPLETIONS 65536

static size_t completions_ready(const struct link *link)
{
    return buffer_len(&link->completions) / sizeof(larder_completion);
}

static larder_status make_room(struct link *link, const larder_write *write, bool may_wait)
{
    if (write->context != NULL &&
        completions_ready(link) + link->completions_owed >= MOST_COMPLETIONS)
        return FAIL(&link->error, LARDER_BUSY,
                    "%d completions have not been collected with larder_poll()", MOST_COMPLETIONS);
    if (may_wait)
        return exchange_wait_room(link);
    if (!exchange_has_room(link))
        exchange_pump(link, true);
    if (!exchange_has_room(link))
        return FAIL(&link->error, LARDER_BUSY, "%zu writes are waiting for the primary",
                    exchange_count(link));
    return LARDER_OK;
}

static larder_status submit_one(larder *cache, const larder_write *write, bool may_wait)
{
    struct link *link = cache->link;
    struct request request;
    if (!RESERVED_IS_ZERO(write))
        return FAIL_RESERVED(&link->error, "larder_write");
    TRY(write_prepare(cache, write, &request));
    TRY(make_room(link, write, may_wait));
    return buffered_queue(link, &request, FOR_LATER, write->context);
}

larder_status larder_submit(larder *cache, const larder_write *writes, size_t count, uint32_t flags,
                            size_t *accepted)
{
    size_t ignored;
    if (accepted == NULL)
        accepted = &ignored;
    *accepted = 0;
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    struct link *link = link_of(cache);
    if (writes == NULL && count > 0)
        return FAIL_NULL(link, "the list of writes");
    if (flags & ~LARDER_SUBMIT_NONBLOCK)
        return FAIL(&link->error, LARDER_INVALID, "the flags have unknown bits");

    bool may_wait = !(flags & LARDER_SUBMIT_NONBLOCK);
    /* A forked child has no connection yet, and nothing can be sent until it has been greeted. */
    if (may_wait && link->state != LINK_UP && exchange_count(link) == 0 &&
        link->view.ring.shared == NULL)
        attach_wait(link, link->timeout_us / link->attempts, true);

    larder_status status = LARDER_OK;
    while (*accepted < count &&
           (status = submit_one(cache, &writes[*accepted], may_wait)) == LARDER_OK)
        ++*accepted;
    if (exchange_count(link) > 0)
        exchange_pump(link, true);
    else
        nowait_rearm(link);
    return status;
}

larder_status larder_sync(larder *cache, size_t *failed)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    struct link *link = link_of(cache);
    struct failures *failures = &link->later_failures;
    exchange_wait_all(link);
    if (failed != NULL)
        *failed = failures->count;
    if (failures->count == 0)
        return LARDER_OK;
    failures->count = 0;
    link->error = failures->error;
    return failures->status;
}

larder_status larder_poll(larder *cache, larder_completion *completions, size_t capacity,
                          size_t *count)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    struct link *link = link_of(cache);
    if (count == NULL || (completions == NULL && capacity > 0))
        return FAIL_NULL(link, "the place for the completions or their count");

    if (exchange_count(link) > 0 || link->poll_fd >= 0)
        exchange_pump(link, true);
    struct bytes taken = buffer_bytes(&link->completions);
    *count = taken.data != NULL ? min_u64(capacity, completions_ready(link)) : 0;
    taken.len = *count * sizeof *completions;
    bytes_copy(completions, taken);
    buffer_consume(&link->completions, taken.len);
    nowait_rearm(link);
    return LARDER_OK;
}

/*
 * The poll descriptor is an epoll set of the socket and a timer. The timer stands for everything
 * else that larder_poll() has to do: a retry, a timeout, or completions that are already here.
 */
void nowait_rearm(struct link *link)
{
    if (link->poll_fd < 0)
        return;
    bool unsent = link->state == LINK_UP && link->sent < buffer_len(&link->out);
    struct epoll_event event = {.events = unsent ? EPOLLIN | EPOLLOUT : EPOLLIN};
    if (link->fd >= 0 && event.events != link->poll_events &&
        epoll_ctl(link->poll_fd, link->poll_events == 0 ? EPOLL_CTL_ADD : EPOLL_CTL_MOD, link->fd,
                  &event) == 0)
        link->poll_events = event.events;

    int64_t at_us = completions_ready(link) > 0 ? 1 : max_i64(exchange_next_us(link), 1);
    if (at_us == link->timer_us)
        return;
    struct itimerspec timer = {0};
    if (at_us != INT64_MAX)
        timer.it_value = (struct timespec){at_us / 1000000, at_us % 1000000 * 1000};
    timerfd_settime(link->timer_fd, TFD_TIMER_ABSTIME, &timer, NULL);
    link->timer_us = at_us;
}

static larder_status open_poll_fd(struct link *link)
{
    struct epoll_event event = {.events = EPOLLIN};
    link->timer_us = INT64_MAX;
    link->timer_fd = PRIVATE_FD(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC));
    if (link->timer_fd >= 0)
        link->poll_fd = PRIVATE_FD(epoll_create1(EPOLL_CLOEXEC));
    if (link->poll_fd >= 0 && epoll_ctl(link->poll_fd, EPOLL_CTL_ADD, link->timer_fd, &event) == 0)
        return LARDER_OK;
    fd_close(&link->timer_fd);
    fd_close(&link->poll_fd);
    return FAIL_ERRNO(&link->error, "cannot create the poll descriptor");
}

larder_status larder_poll_fd(larder *cache, int *fd)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    struct link *link = link_of(cache);
    if (fd == NULL)
        return FAIL_NULL(link, "the place for the descriptor");
    if (link->poll_fd < 0)
        TRY(open_poll_fd(link));
    nowait_rearm(link);
    *fd = link->poll_fd;
    return LARDER_OK;
}
