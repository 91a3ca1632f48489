/* The two threads that read and write the tier's files, and whether the disk is making progress. */
#ifndef DISK_DISK_IO_H
#define DISK_DISK_IO_H

#include "base/error.h"
#include "base/io_thread.h"

struct disk_io {
    int event_fd; /* readable when a job has run */
    struct io_thread segments;
    struct io_thread snapshots;
    uint64_t collected_at_tick; /* by `segments` */
    unsigned idle_ticks;        /* in a row, for which that has been at the same job */
};

/* Call disk_io_stop() and disk_io_close() regardless. */
larder_status disk_io_start(struct disk_io *io, struct error *error);

/* Runs what was submitted, and ends the threads. */
void disk_io_stop(struct disk_io *io);
void disk_io_close(struct disk_io *io);

/* Ends each job that has run. */
void disk_io_collect(struct disk_io *io);

/* Sleeps until a job has run, but not for long. */
void disk_io_wait(const struct disk_io *io);

static inline bool disk_io_is_busy(const struct disk_io *io)
{
    return io->segments.in_flight + io->snapshots.in_flight > 0;
}

void disk_io_tick(struct disk_io *io);
bool disk_io_is_stalled(const struct disk_io *io);

#endif
