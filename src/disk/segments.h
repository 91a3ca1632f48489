/* The primary's table of segment files. What workers need is in the region, as struct segment. */
#ifndef DISK_SEGMENTS_H
#define DISK_SEGMENTS_H

#include "disk/context.h"
#include "disk/disk_io.h"
#include "disk/space.h"
#include "disk/wanted_work.h"

struct segment_file {
    struct segments *segments;
    uint64_t number;
    int fd;
    uint64_t records; /* that the index points to */
    uint64_t live;    /* their lengths, as their locations give them */
    bool unsynced;
    uint64_t expected; /* while restoring: `records` and `live` to be */
    uint64_t expected_live;
    bool reread; /* while restoring: it has to be swept for the disk stamps */
    bool doomed; /* it takes no more entries */
    bool damaged_start;
    bool reported;       /* as damaged */
    uint64_t swept_turn; /* compaction.turns when it was last swept */
    uint64_t removed_size;
    struct job removal;
};

struct segments {
    const struct tier_context *context;
    struct wanted_work *wanted;
    struct space *space;
    struct disk_io *io;

    struct segment_file files[SEGMENT_TABLE];
    struct segment_file *by_age[SEGMENT_TABLE];
    size_t count;
    uint64_t last_number;
    struct segment_file *open;          /* the one that batches are appended to, or NULL */
    struct segment_file *being_written; /* by a thread at this moment, or NULL */
};

static inline struct segment *segment_of(const struct segments *segments,
                                         const struct segment_file *file)
{
    return &segments->context->index.header->segments[file - segments->files];
}

/* NULL if the location's segment is not in the table. */
struct segment_file *segment_at(struct segments *segments, uint64_t location);

/* Adds an empty segment as the newest. Its place in the table must be free. */
struct segment_file *segment_enter(struct segments *segments, uint64_t number, int fd);

/* The same with the next number, or NULL. The thread that first writes to it creates the file. */
struct segment_file *segment_begin(struct segments *segments);

void segment_resize(struct segments *segments, struct segment_file *file, uint64_t size);

/* It holds no indexed record, and no batch is being written to it. */
void segment_remove(struct segments *segments, struct segment_file *file);

/* Logs the first problem with each file. */
void segment_report(struct segments *segments, struct segment_file *file, const char *problem);

/* 0 if the file has gone. */
uint64_t segment_size_on_disk(const struct segment_file *file);

/* Compares each file's size with the table, and counts the records that the index has in them. */
larder_status segments_audit(const struct segments *segments, uint64_t *records,
                             struct error *error);

/* Unlinks those whose start is damaged, which nothing else could tell from a stranger's files. */
void segments_unlink_damaged(const struct segments *segments);

/* Waits for the disk, so it is for a thread. */
void segments_sync(const struct segments *segments);

void segments_close(struct segments *segments);

#endif
