#include "disk/segment_files.h"

#include <fcntl.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "disk/codec.h"

#define PLACES 64
#define BEING_REPLACED (-1)

static struct cached_file {
    _Alignas(CACHE_LINE) _Atomic int readers; /* or BEING_REPLACED */
    uint64_t region_id;
    uint64_t number;
    struct kept_fd kept;
} places[PLACES];

static bool take_exclusively(struct cached_file *place)
{
    int idle = 0;
    return atomic_compare_exchange_strong(&place->readers, &idle, BEING_REPLACED);
}

bool segment_files_close(uint64_t region_id)
{
    bool any = false;
    for (struct cached_file *place = places; place < places + PLACES; place++) {
        if (!take_exclusively(place))
            continue;
        if (place->kept.fd != 0 && (region_id == 0 || place->region_id == region_id)) {
            kept_fd_close(&place->kept);
            any = true;
        }
        atomic_store(&place->readers, 0);
    }
    return any;
}

static bool join_readers(struct cached_file *place, uint64_t region_id, uint64_t number)
{
    int readers = atomic_load(&place->readers);
    do {
        if (readers == BEING_REPLACED)
            return false;
    } while (!atomic_compare_exchange_weak(&place->readers, &readers, readers + 1));
    if (place->region_id == region_id && place->number == number && kept_fd_is_ours(&place->kept))
        return true;
    atomic_fetch_sub(&place->readers, 1);
    return false;
}

/* A new descriptor has the lowest free number, so all below it are in use. */
static bool leaves_few(int fd)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_NOFILE, &limit) == 0 && (rlim_t)fd >= limit.rlim_cur / 2;
}

static int open_file(const char *path)
{
    return fd_above_streams(open(path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK));
}

larder_status segment_file_acquire(struct segment_reader *file, uint64_t region_id, const char *dir,
                                   uint64_t number, struct error *error)
{
    struct cached_file *place = &places[(region_id + number) % PLACES];
    if (join_readers(place, region_id, number)) {
        *file = (struct segment_reader){place->kept.fd, place};
        return LARDER_OK;
    }

    char path[PATH_MAX + sizeof(struct segment_name)];
    snprintf(path, sizeof path, "%s/%s", dir, segment_name(number).text);
    *file = (struct segment_reader){open_file(path)};
    if (file->fd < 0 && (errno == EMFILE || errno == ENFILE)) {
        segment_files_close(0);
        file->fd = open_file(path);
    }
    if (file->fd < 0)
        return errno == ENOENT ? LARDER_CORRUPT : FAIL_ERRNO(error, "cannot open %s", path);

    if (leaves_few(file->fd)) {
        segment_files_close(0);
    } else if (take_exclusively(place)) {
        /* If the program closed the old one, the new one may be the same file under its number. */
        if (place->kept.fd != file->fd)
            kept_fd_close(&place->kept);
        place->kept = (struct kept_fd){0};
        place->region_id = region_id;
        place->number = number;
        if (kept_fd_note(&place->kept, file->fd, true))
            file->cached = place;
        atomic_store(&place->readers, file->cached != NULL);
    }
    return LARDER_OK;
}

void segment_file_release(struct segment_reader *file)
{
    if (file->cached != NULL)
        atomic_fetch_sub(&file->cached->readers, 1);
    else
        close(file->fd);
}
