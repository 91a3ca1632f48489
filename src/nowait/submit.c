/* Writes that do not wait, and the descriptor that an event loop polls for them. */
#include "client/buffered.h"
#include "client/exchange.h"
#include "client/shared.h"
#include "client/write.h"
#include "nowait/jobs.h"

#define MOST_COMPLETIONS 65536

static larder_status make_room(struct link *link, const larder_write *write, bool may_wait)
{
    if (write->context != NULL &&
        queue_completions(&link->queue) + link->queue.completions_owed >= MOST_COMPLETIONS)
        return FAIL(&link->error, LARDER_BUSY,
                    "%d completions have not been collected with larder_poll()", MOST_COMPLETIONS);
    if (may_wait)
        return exchange_wait_room(link);
    if (!exchange_has_room(link))
        exchange_pump(link, AS_EVENT_LOOP);
    if (!exchange_has_room(link))
        return FAIL(&link->error, LARDER_BUSY, "%zu writes are waiting for the primary",
                    queue_count(&link->queue));
    return LARDER_OK;
}

static larder_status submit_one(larder *cache, const larder_write *write, bool may_wait)
{
    struct link *link = cache->link;
    struct request request;
    if (!RESERVED_IS_ZERO(write))
        return FAIL_RESERVED(&link->error, "larder_write");
    if (is_job(write)) {
        TRY(make_room(link, write, may_wait));
        return job_submit(cache, write);
    }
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
    ON_OWN_LINK(cache);
    struct link *link = link_of(cache);
    if (writes == NULL && count > 0)
        return FAIL_NULL(link, "the list of writes");
    if (flags & ~(LARDER_SUBMIT_NONBLOCK | LARDER_SUBMIT_WILL_POLL))
        return FAIL(&link->error, LARDER_INVALID, "the flags have unknown bits");

    bool may_wait = !(flags & LARDER_SUBMIT_NONBLOCK);
    /* A forked child has no connection yet, and nothing can be sent until it has been greeted. */
    if (may_wait && link->connection.state != LINK_UP && queue_count(&link->queue) == 0 &&
        link->view.ring.shared == NULL)
        link_await(link, link->settings->timeout_us / link->settings->options.attempts, AS_WRITER);

    larder_status status = LARDER_OK;
    while (*accepted < count &&
           (status = submit_one(cache, &writes[*accepted], may_wait)) == LARDER_OK)
        ++*accepted;
    if (queue_count(&link->queue) > 0)
        exchange_pump(link, AS_EVENT_LOOP);
    else if (!(flags & LARDER_SUBMIT_WILL_POLL))
        exchange_rearm(link);
    return status;
}

larder_status larder_sync(larder *cache, size_t *failed)
{
    ON_OWN_LINK(cache);
    struct link *link = link_of(cache);
    struct failures *failures = &link->queue.later_failures;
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
    ON_OWN_LINK(cache);
    struct link *link = link_of(cache);
    if (count == NULL || (completions == NULL && capacity > 0))
        return FAIL_NULL(link, "the place for the completions or their count");

    jobs_wake(link);
    if (queue_count(&link->queue) > 0 ||
        (link->poll.epoll.fd >= 0 && queue_completions(&link->queue) == 0))
        exchange_pump(link, AS_EVENT_LOOP);
    for (*count = 0; *count < capacity && queue_completions(&link->queue) > 0;) {
        larder_completion done = *(larder_completion *)buffer_front(&link->queue.completions);
        buffer_consume(&link->queue.completions, sizeof done);
        if (done.reserved[0] != COMPLETES_JOB || job_complete(link, &done))
            completions[(*count)++] = done;
    }
    exchange_rearm(link);
    return LARDER_OK;
}

larder_status larder_poll_fd(larder *cache, int *fd)
{
    ON_OWN_LINK(cache);
    struct link *link = link_of(cache);
    if (fd == NULL)
        return FAIL_NULL(link, "the place for the descriptor");
    TRY(poll_set_open(&link->poll, &link->error));
    exchange_rearm(link);
    *fd = link->poll.epoll.fd;
    return LARDER_OK;
}
