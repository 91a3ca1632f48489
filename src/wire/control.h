/*
 * The control page: a small file in the cache directory, which outlives each primary and names the
 * one region that may be read.
 *
 * A worker reads a region while its *lease* runs: until header.alive_until, which the primary keeps
 * ahead. Without a lease, it reads this file and trusts it until the coarse clock next ticks. A
 * file that is empty or damaged names no region. Workers never touch it through a mapping, which
 * would raise SIGBUS if it were truncated.
 */
#ifndef WIRE_CONTROL_H
#define WIRE_CONTROL_H

#include "base/error.h"

#define CONTROL_NAME "control"
#define CONTROL_VERSION 1

/* How far ahead a primary renews its lease. A successor may have to wait this long. */
#define LEASE_MS 1000

/* In place of a lease: the region will never be current again, and parts of it may read as zero. */
#define LEASE_RETIRED INT64_MIN

/* Numbers are little-endian. The first three fields stay where they are in every version. */
struct control {
    char magic[8];
    uint64_t version;
    uint64_t region_id;   /* of the one region that may be read; 0 for none */
    uint64_t stopped_ms;  /* on the timer clock, when the primary finished a clean stop; else 0 */
    uint64_t snapshot_id; /* of the one snapshot that may be restored; 0 for none */
    char tmpfs[248];      /* the directory that holds the region */
    uint64_t journal_len; /* the snapshot's journal must reach at least this far */
    uint64_t checksum;
};

/* On any status but LARDER_OK, *control is blank. LARDER_MISS if the file is empty. */
larder_status control_read(int fd, struct control *control, struct error *error);

larder_status control_write(int fd, struct control *control, struct error *error);

#endif
