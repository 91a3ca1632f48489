/* Requests about the primary itself. */
#include <poll.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <larder/companion.h>

#include "client/exchange.h"
#include "client/follow.h"
#include "client/shared.h"
#include "wire/stats.h"

#ifndef SYS_pidfd_open
#define SYS_pidfd_open 434
#endif

/* Once it has answered, the primary has nothing left to do but exit. */
#define EXIT_WAIT_US 2000000

larder_status larder_get_stats(larder *cache, larder_stats *stats)
{
    ON_BORROWED_LINK(cache, FOR_ANYTHING, larder_get_stats(cache, stats));
    struct link *link = link_of(cache);
    if (stats == NULL)
        return FAIL_NULL(link, "the place for the statistics");

    struct buffer detail = {0};
    larder_status status =
        exchange_call(link, &(struct request){OP_STATS}, &(struct answer){.detail = &detail});
    if (status == LARDER_OK) {
        status = stats_decode(buffer_bytes(&detail), stats);
        if (status != LARDER_OK)
            error_format(&link->error, "cannot decode the statistics: %s", larder_strerror(status));
    }
    buffer_free(&detail);
    return status;
}

larder_status larder_list_workers(larder *cache, larder_worker *workers, size_t capacity,
                                  size_t *count)
{
    int64_t now;
    ON_OWN_LINK(cache);
    const struct view *view = &cache->link->view;
    if (count == NULL || (workers == NULL && capacity > 0))
        return FAIL_NULL(cache->link, "the place for the workers or their number");
    *count = 0;
    if (!follow_enter(cache->link, &now))
        return follow_fail_retired(cache->link);

    for (uint64_t i = 0; i < view->region.shape.worker_count; i++) {
        const struct worker_counters *counters = &view->region.worker_counters[i];
        uint64_t owner = LOAD_RELAXED(counters->owner);
        if (owner != 0 && (*count)++ < capacity)
            workers[*count - 1] = (larder_worker){owner >> 32,
                                                  owner,
                                                  LOAD_RELAXED(counters->hits),
                                                  LOAD_RELAXED(counters->misses),
                                                  LOAD_RELAXED(counters->disk_hits),
                                                  counters == view->counters};
    }
    return LARDER_OK;
}

larder_status larder_get_note(larder *cache, void **note, size_t *note_len)
{
    ON_BORROWED_LINK(cache, FOR_ANYTHING, larder_get_note(cache, note, note_len));
    if (note == NULL || note_len == NULL)
        return FAIL_NULL(cache->link, "the place for the note or its length");
    struct buffer detail = {0};
    larder_status status = exchange_call(link_of(cache), &(struct request){OP_NOTE},
                                         &(struct answer){.detail = &detail});
    if (status != LARDER_OK)
        buffer_free(&detail);
    *note = detail.data;
    *note_len = detail.end;
    return status;
}

larder_status larder_snapshot(larder *cache)
{
    ON_BORROWED_LINK(cache, FOR_ANYTHING, larder_snapshot(cache));
    return exchange_call(link_of(cache), &(struct request){OP_SNAPSHOT}, &(struct answer){0});
}

/* -1 if the primary is in a pid namespace that cannot be seen from here. */
static int watch_primary(struct link *link)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    if (getsockopt(link_socket(link), SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0)
        return -1;
    return PRIVATE_FD((int)syscall(SYS_pidfd_open, peer.pid, 0));
}

static void await_exit(int pid_fd)
{
    int64_t deadline_us = clock_timer_us() + EXIT_WAIT_US;
    struct pollfd watched = {.fd = pid_fd, .events = POLLIN};
    while (poll(&watched, 1, (int)(max_i64(deadline_us - clock_timer_us(), 0) / 1000)) < 0 &&
           errno == EINTR)
        continue;
}

larder_status larder_stop(larder *cache, uint32_t flags)
{
    ON_BORROWED_LINK(cache, FOR_ANYTHING, larder_stop(cache, flags));
    struct link *link = link_of(cache);
    if (flags & ~LARDER_STOP_DISCARD)
        return FAIL(&link->error, LARDER_INVALID, "the flags have unknown bits");

    /* Finds out whether the connection is still good, and never starts a primary to stop it. */
    exchange_wait_all(link);
    exchange_pump(link, AS_OPERATOR);
    larder_status status = link_await(link, link->settings->timeout_us, AS_OPERATOR);
    if (status != LARDER_OK) {
        link->error = link->connection.trouble;
        return status;
    }

    struct private_fd process = private_fd_keep(watch_primary(link));
    struct answer ends_process = {0};
    status = exchange_call(link, &(struct request){OP_STOP, .flags = flags}, &ends_process);
    if (ends_process.value != 0 && private_fd_verify(&process))
        await_exit(process.fd);
    private_fd_close(&process);
    return status;
}
