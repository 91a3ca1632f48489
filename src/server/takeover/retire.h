/*
 * Retiring the regions of earlier primaries, and giving their memory back.
 *
 * Guarantee: once a successor serves, no worker reads an earlier region. Each one that the
 * successor can open keeps only its header, sessions and bells, however idle its workers are.
 *
 * Finding them: each primary locks a byte of the control file, chosen by its region's id, through
 * the open file description that it passes to workers. The kernel keeps that lock while any worker
 * has the region, so the locks list the regions in use whatever the file holds. One that has no
 * name is opened through /proc, from the descriptor that each worker keeps.
 *
 * Retiring: the successor ends the old lease, or waits it out, and then changes the control page.
 * See wire/control.h for the workers' side.
 *
 * Freeing: the lease becomes LEASE_RETIRED, the indexes are punched out, `reused` is raised above
 * every position, and then the rest is punched out. A fast-path read that loaded `reused` before it
 * rose either copied untouched bytes or sees it change; a later one finds no slot. Anything else,
 * a miss included, is believed only if the lease is not LEASE_RETIRED afterwards.
 *
 * Limit: reading a hole allocates a page. A reader that is paused in the middle of a read, until
 * something else has filled the tmpfs again, gets SIGBUS.
 */
#ifndef SERVER_TAKEOVER_RETIRE_H
#define SERVER_TAKEOVER_RETIRE_H

#include <pthread.h>

#include "server/takeover/cache_dir.h"

#define MOST_RETIREES 64

struct retirees {
    struct retiree {
        uint64_t lock; /* its byte of the control file */
        int fd;        /* -1 if it is out of reach */
    } all[MOST_RETIREES];
    size_t count;
    bool is_incomplete; /* a worker may have one that is not open here */
    bool has_thread;
    pthread_t thread; /* frees them, if they are large */
};

/* Lists this primary's region as in use, for as long as it or any of its workers has it. */
void retire_register(const struct cache_dir *cache_dir, uint64_t region_id);

/* Whether any process has the region that the control page names. True if that is not known. */
bool retire_is_in_use(const struct cache_dir *cache_dir);

/*
 * Whether any worker has this primary's region or an earlier one, be it connected or not. True if
 * that is not known. It replaces cache_dir->control_reader.
 */
bool retire_has_workers(struct cache_dir *cache_dir);

/*
 * Before the control page changes: opens the earlier regions, and returns when none has a lease.
 * Takes `named_fd`, the one that the page names, or -1. No lease has been renewed since `since_ms`,
 * on the monotonic clock.
 */
void retire_begin(struct retirees *retirees, const struct cache_dir *cache_dir, int named_fd,
                  int64_t since_ms);

/*
 * After it has changed: returns when no worker will begin a read of one. A large one may still be
 * being freed, by a thread that uses *retirees.
 */
void retire_finish(struct retirees *retirees);

/* Waits for that thread. Does nothing to a struct that is all zero. */
void retire_close(struct retirees *retirees);

/* Sends a region's workers to the control page. False if this release cannot read its header. */
bool retire_end_lease(int fd);

/* Frees a region that will never be current again. The caller holds the lock on its file. */
void retire_free(int fd);

#endif
