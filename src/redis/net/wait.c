#include "redis/net/wait.h"

#include <errno.h>
#include <poll.h>

#include "redis/clock.h"

enum outcome {
    READY,
    TIMED_OUT,
    STOPPED,
    FAILED
};

static enum outcome poll_until(struct pollfd watched[2], int64_t deadline_ms)
{
    for (;;) {
        /* Past the deadline it still looks once, in case it is this process that was held up. */
        int64_t left_ms = deadline_ms - monotonic_ms();
        int ready = poll(watched, 2,
                         left_ms < 0           ? 0
                         : left_ms < INT32_MAX ? (int)left_ms
                                               : INT32_MAX);
        if (ready > 0)
            return watched[1].revents != 0 ? STOPPED : READY;
        if (ready < 0 && errno != EINTR)
            return FAILED;
        if (ready == 0 && left_ms < INT32_MAX)
            return TIMED_OUT;
    }
}

static enum outcome await(const struct waiter *waiter, int fd, short events, int64_t deadline_ms)
{
    struct pollfd watched[] = {{fd, events}, {waiter != NULL ? waiter->stop_fd : -1, POLLIN}};
    if (waiter != NULL)
        pthread_mutex_unlock(waiter->lock);
    enum outcome outcome = poll_until(watched, deadline_ms);
    if (waiter != NULL)
        pthread_mutex_lock(waiter->lock);
    return outcome;
}

bool wait_for(const struct waiter *waiter, int fd, short events, int64_t deadline_ms,
              struct failure *failure)
{
    switch (await(waiter, fd, events, deadline_ms)) {
    case READY:
        return true;
    case TIMED_OUT:
        return fail(failure, "it did not answer in time");
    case STOPPED:
        return fail(failure, "the primary is stopping");
    default:
        return fail_errno(failure, errno);
    }
}

bool wait_a_while(const struct waiter *waiter, int64_t ms)
{
    return await(waiter, -1, 0, monotonic_ms() + ms) != STOPPED;
}
