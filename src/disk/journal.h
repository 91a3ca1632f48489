/*
 * What has changed since the snapshot began, for a primary that finds the region gone.
 *
 * Guarantee: a snapshot that may be restored has a journal with every acknowledged change that
 * kills something in it. The loop writes those items itself, once a turn and before any reply: a
 * write to the page cache costs less than waking a thread. It is never synced, so a reboot voids
 * it. The file has its full size from the start, so that one cut short can be told from one that
 * ends.
 */
#ifndef DISK_JOURNAL_H
#define DISK_JOURNAL_H

#include "base/buffer.h"
#include "disk/context.h"

/* How the journal reports to the snapshot that it belongs to. */
struct journal_owner {
    void *arg;
    /* A block has been written. False if the owner has closed the journal instead of going on. */
    bool (*written)(void *arg);
    /* A change cannot be recorded, so close the journal. With no `why`, it is merely full. */
    void (*failed)(void *arg, const char *why);
};

struct journal {
    const struct tier_context *context;
    struct journal_owner owner;
    int fd; /* -1 while no snapshot depends on it */
    uint64_t id;
    uint64_t offset;
    struct buffer block; /* room for a header, then the items not yet written */
    bool owed;           /* some of them have to be written before a change is acknowledged */
    bool has_deaths;     /* header.unjournalled has bits set */
};

/* Takes over a file that has only its preamble, or none with -1. The journal must be closed. */
void journal_open(struct journal *journal, int fd, uint64_t id);
void journal_close(struct journal *journal);

/* The rest do nothing while it is closed. */

/* Comes before the copy that it is about leaves the index. */
void journal_killed(struct journal *journal, uint64_t hash);
void journal_pinned(struct journal *journal, const struct entry *entry);
void journal_placed(struct journal *journal, const struct segment *segment, struct bytes placed);

/* Writes what has been added. */
void journal_flush(struct journal *journal);

#endif
