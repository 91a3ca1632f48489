/* Reading an entry from the disk tier for a request, without the loop ever waiting for the disk. */
#ifndef DISK_LOAD_H
#define DISK_LOAD_H

#include "disk/context.h"
#include "disk/disk_index_write.h"
#include "disk/disk_io.h"
#include "disk/lookup.h"
#include "disk/segments.h"

#define MOST_LOADS 8

/* A record that a request needs and the page cache does not have. */
struct load {
    struct job job;
    uint64_t location; /* 0 when free */
    int fd;
    struct buffer frame;
    int ticks; /* since it was read */
};

struct loads {
    struct tier_context *context;
    struct disk_io *io;
    struct segments *segments;
    struct slots *slots;

    struct load all[MOST_LOADS];
    struct lookup lookup;
};

/* As tier_load(). */
larder_status load_entry(struct loads *loads, const struct name *name, struct held *held);

/* Forgets records that no request came back for. */
void loads_tick(struct loads *loads);

void loads_free(struct loads *loads);

#endif
