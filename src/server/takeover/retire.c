#include "server/takeover/retire.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fork.h"
#include "base/probe.h"
#include "base/thread.h"
#include "server/takeover/procfs.h"
#include "server/takeover/region_file.h"
#include "wire/mapping.h"

#define LOCK_BITS 62
#define STAT_BLOCK 512 /* the unit of st_blocks */

/* For the reads under way to end, so that they touch no hole. Nothing else depends on it. */
#define DRAIN_US 1000

/*
 * A reader waits 100 ms for the successor and then misses, so a start waits only this long for more
 * than this much to be freed.
 */
#define FREE_WAIT_MS 50
#define FREE_INLINE (64 * MIB)

/* Several ticks of the coarse clock. */
#define CLOCK_SLACK_MS 50

/* ---- One region ----------------------------------------------------------------------------- */

static bool store_word(int fd, size_t offset, int64_t value)
{
    return pwrite(fd, &value, sizeof value, (off_t)offset) == sizeof value;
}

static bool punch(int fd, uint64_t start, uint64_t end)
{
    int result;
    do {
        result = fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)start,
                           (off_t)(end - start));
    } while (result != 0 && errno == EINTR);
    return result == 0;
}

bool retire_end_lease(int fd)
{
    struct header header;
    struct error ignored;
    return mapping_header(fd, &header, &ignored) == LARDER_OK &&
           (header.alive_until == LEASE_RETIRED ||
            store_word(fd, offsetof(struct header, alive_until), 0));
}

static bool mark(int fd)
{
    return store_word(fd, offsetof(struct header, alive_until), LEASE_RETIRED);
}

void retire_free(int fd)
{
    struct header header;
    struct error ignored;
    if (mapping_header(fd, &header, &ignored) != LARDER_OK || !mark(fd))
        return;
    clock_nap_us(DRAIN_US);
    PROBE("retire.marked");

    struct extents at = layout_extents(&header.shape);
    if (!punch(fd, at.buckets, at.arena))
        return;
    PROBE("retire.unindexed");
    if (!store_word(fd, offsetof(struct header, reused), INT64_MAX))
        return;
    punch(fd, at.recent, at.sessions);
    punch(fd, at.bells + header.shape.worker_count * sizeof(struct bell), at.file_size);
}

/* ---- Finding those in use ------------------------------------------------------------------- */

static uint64_t lock_of(uint64_t region_id)
{
    return region_id >> (64 - LOCK_BITS);
}

static struct flock range_of(short type, uint64_t start, uint64_t end)
{
    return (struct flock){.l_type = type, .l_start = (off_t)start, .l_len = (off_t)(end - start)};
}

void retire_register(const struct cache_dir *cache_dir, uint64_t region_id)
{
    /* Where this fails a successor cannot test the lock either, and assumes that it is held. */
    struct flock range = range_of(F_RDLCK, lock_of(region_id), lock_of(region_id) + 1);
    fcntl(cache_dir->control_reader, F_OFD_SETLK, &range);
}

bool retire_is_in_use(const struct cache_dir *cache_dir)
{
    uint64_t lock = lock_of(cache_dir->control.region_id);
    struct flock range = range_of(F_WRLCK, lock, lock + 1);
    return fcntl(cache_dir->control_fd, F_OFD_GETLK, &range) != 0 || range.l_type != F_UNLCK;
}

/* The primary shares its lock with the workers, so it lets go of its own share in order to look. */
bool retire_has_workers(struct cache_dir *cache_dir)
{
    int fresh = folder_open(&cache_dir->folder, CONTROL_NAME, O_RDONLY);
    if (fresh < 0 || !folder_names(&cache_dir->folder, CONTROL_NAME, cache_dir->control_fd)) {
        fd_close(&fresh);
        return true;
    }
    fd_close(&cache_dir->control_reader);
    cache_dir->control_reader = fresh;
    struct flock range = range_of(F_WRLCK, 0, UINT64_C(1) << LOCK_BITS);
    bool is_held =
        fcntl(cache_dir->control_fd, F_OFD_GETLK, &range) != 0 || range.l_type != F_UNLCK;
    retire_register(cache_dir, cache_dir->control.region_id);
    return is_held;
}

/* Lowers *lock to the first locked byte from `start` on, if there is one. False on failure. */
static bool find_first_lock(const struct cache_dir *cache_dir, uint64_t start, uint64_t *lock)
{
    while (start < *lock) {
        struct flock range = range_of(F_WRLCK, start, *lock);
        if (fcntl(cache_dir->control_fd, F_OFD_GETLK, &range) != 0)
            return false;
        if (range.l_type == F_UNLCK)
            break;
        *lock = max_u64((uint64_t)range.l_start, start);
    }
    return true;
}

/* False if there may be more. */
static bool list_others(struct retirees *retirees, const struct cache_dir *cache_dir)
{
    const uint64_t end = UINT64_C(1) << LOCK_BITS;
    for (uint64_t start = 0, lock;; start = lock + 1) {
        lock = end;
        if (!find_first_lock(cache_dir, start, &lock) || retirees->count == MOST_RETIREES)
            return false;
        if (lock == end)
            return true;
        if (lock != lock_of(cache_dir->control.region_id))
            retirees->all[retirees->count++] = (struct retiree){lock, -1};
    }
}

static bool lacks_any(const struct retirees *retirees)
{
    for (size_t i = 0; i < retirees->count; i++) {
        if (retirees->all[i].fd < 0)
            return true;
    }
    return false;
}

static struct retiree *lacking(struct retirees *retirees, const char *name)
{
    uint64_t id = region_id_in(name);
    for (size_t i = 0; id != 0 && i < retirees->count; i++) {
        if (retirees->all[i].fd < 0 && retirees->all[i].lock == lock_of(id))
            return &retirees->all[i];
    }
    return NULL;
}

static bool wants(void *arg, const char *name)
{
    return lacking(arg, name) != NULL;
}

static bool takes(void *arg, const char *name, int fd)
{
    lacking(arg, name)->fd = fd;
    return !lacks_any(arg);
}

/* ---- Retiring them -------------------------------------------------------------------------- */

/* Waits for the clock that workers go by. The timer ends the wait if that clock stands still. */
static void await_clock(int64_t until_ms)
{
    int64_t deadline_us =
        clock_timer_us() + (until_ms - clock_monotonic_ms() + CLOCK_SLACK_MS) * 1000;
    while (clock_monotonic_ms() < until_ms && clock_timer_us() < deadline_us)
        clock_nap_us(1000);
}

void retire_begin(struct retirees *retirees, const struct cache_dir *cache_dir, int named_fd,
                  int64_t since_ms)
{
    *retirees = (struct retirees){0};
    bool has_named =
        named_fd >= 0 || (cache_dir->control.region_id != 0 && retire_is_in_use(cache_dir));
    if (has_named)
        retirees->all[retirees->count++] =
            (struct retiree){lock_of(cache_dir->control.region_id), named_fd};
    retirees->is_incomplete = !list_others(retirees, cache_dir);
    if (lacks_any(retirees))
        procfs_search(&(struct procfs_search){wants, takes, retirees});

    for (size_t i = 0; i < retirees->count; i++) {
        struct retiree *retiree = &retirees->all[i];
        if (retiree->fd >= 0 && !retire_end_lease(retiree->fd))
            fd_close(&retiree->fd);
    }
    retirees->is_incomplete |= lacks_any(retirees);

    /* The last primary saw every earlier lease end, so only its own can be running. */
    bool has_ended = has_named && retirees->all[0].fd >= 0;
    bool may_run = retirees->is_incomplete && (!has_named || retire_is_in_use(cache_dir));
    if (may_run && !has_ended) {
        PROBE("retire.waiting");
        await_clock(since_ms + LEASE_MS);
    }
}

static void *free_all(void *arg)
{
    struct retirees *retirees = arg;
    for (size_t i = 0; i < retirees->count; i++) {
        if (retirees->all[i].fd >= 0)
            retire_free(retirees->all[i].fd);
        fd_close(&retirees->all[i].fd);
    }
    return NULL;
}

static bool join_soon(pthread_t thread)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    int64_t ns = now.tv_nsec + FREE_WAIT_MS * INT64_C(1000000);
    struct timespec deadline = {now.tv_sec + ns / 1000000000, ns % 1000000000};
    return pthread_timedjoin_np(thread, NULL, &deadline) == 0;
}

void retire_finish(struct retirees *retirees)
{
    int64_t changed_ms = clock_monotonic_ms();
    uint64_t bytes = 0;
    for (size_t i = 0; i < retirees->count; i++) {
        int *fd = &retirees->all[i].fd;
        struct stat file;
        if (*fd >= 0 && region_file_lock(*fd) && mark(*fd) && fstat(*fd, &file) == 0)
            bytes += (uint64_t)file.st_blocks * STAT_BLOCK;
        else
            fd_close(fd);
    }
    /* Without the mark, a worker trusts what it read in the control page until the clock ticks. */
    if (retirees->is_incomplete || lacks_any(retirees))
        await_clock(changed_ms + 1);

    if (bytes > FREE_INLINE &&
        thread_start(&retirees->thread, "larder-retire", free_all, retirees) == 0)
        retirees->has_thread = !join_soon(retirees->thread);
    else
        free_all(retirees);
}

void retire_close(struct retirees *retirees)
{
    if (retirees->has_thread)
        pthread_join(retirees->thread, NULL);
    for (size_t i = 0; i < retirees->count; i++)
        fd_close(&retirees->all[i].fd);
    *retirees = (struct retirees){0};
}
