#include "disk/disk_io.h"

#include <poll.h>
#include <sys/eventfd.h>

#include "base/fork.h"

/*
 * A write waits for a disk that is making progress. One that has finished nothing for this many
 * ticks is stalled. Ticks, unlike time, do not pass while the primary itself is stopped or busy.
 */
#define STALL_TICKS 5

#define WAIT_MS 100

larder_status disk_io_start(struct disk_io *io, struct error *error)
{
    io->event_fd = PRIVATE_FD(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
    if (io->event_fd < 0 ||
        (errno = io_thread_start(&io->segments, "larder-disk", io->event_fd)) != 0 ||
        (errno = io_thread_start(&io->snapshots, "larder-snapshot", io->event_fd)) != 0)
        return FAIL_ERRNO(error, "cannot start the disk tier's threads");
    return LARDER_OK;
}

void disk_io_stop(struct disk_io *io)
{
    io_thread_stop(&io->segments);
    io_thread_stop(&io->snapshots);
}

void disk_io_close(struct disk_io *io)
{
    fd_close(&io->event_fd);
}

void disk_io_collect(struct disk_io *io)
{
    eventfd_t count;
    eventfd_read(io->event_fd, &count);
    io_thread_collect(&io->segments);
    io_thread_collect(&io->snapshots);
}

void disk_io_wait(const struct disk_io *io)
{
    poll(&(struct pollfd){.fd = io->event_fd, .events = POLLIN}, 1, WAIT_MS);
}

void disk_io_tick(struct disk_io *io)
{
    bool is_idle = io->segments.in_flight > 0 && io->segments.collected == io->collected_at_tick;
    io->idle_ticks = is_idle ? io->idle_ticks + 1 : 0;
    io->collected_at_tick = io->segments.collected;
}

bool disk_io_is_stalled(const struct disk_io *io)
{
    return io->idle_ticks >= STALL_TICKS && io->segments.collected == io->collected_at_tick;
}
