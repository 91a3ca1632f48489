#include "server/buffer_file.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fork.h"
#include "store/write_buffer.h"

void buffer_file_path(char path[PATH_MAX], const char *tmpfs, const char *region_name)
{
    snprintf(path, PATH_MAX, "%s/" BUFFER_PREFIX "%s", tmpfs, strchr(region_name, '-') + 1);
}

/* A new open file description, whether or not the file has a name. */
static int reopen(int fd, int flags)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    return PRIVATE_FD(open(path, flags | O_CLOEXEC));
}

static bool allocate(int fd, uint64_t offset, uint64_t len)
{
    while (fallocate(fd, 0, (off_t)offset, (off_t)len) != 0) {
        if (errno != EINTR)
            return false;
    }
    return true;
}

bool buffer_file_create(struct buffer_file *file, const struct shape *shape, const char *path)
{
    bool is_named = path[0] != '\0';
    *file = BUFFER_FILE_NONE;
    if (shape->buffer_slot_count == 0)
        return true;
    file->fd =
        is_named ? PRIVATE_FD(open(path, O_RDWR | O_CREAT | O_EXCL | O_NOFOLLOW | O_CLOEXEC, 0600))
                 : PRIVATE_FD(memfd_create("larder.buffer", MFD_CLOEXEC | MFD_ALLOW_SEALING));
    if (file->fd < 0)
        return false;
    if (fchmod(file->fd, 0600) == 0 && ftruncate(file->fd, (off_t)buffer_file_size(shape)) == 0 &&
        allocate(file->fd, 0, buffer_rings_at(shape)) &&
        (is_named ||
         fcntl(file->fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) == 0) &&
        (file->reader = reopen(file->fd, O_RDONLY)) >= 0) {
        snprintf(file->path, sizeof file->path, "%s", path);
        return true;
    }
    int code = errno;
    if (is_named)
        unlink(path);
    buffer_file_close(file);
    errno = code;
    return false;
}

static struct flock lock_of(uint64_t ring)
{
    return (struct flock){
        .l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = (off_t)ring, .l_len = 1};
}

/* The first is the largest, and one that has been used before costs no more memory. */
static bool lock_free_ring(int fd, const struct shape *shape, uint64_t *index)
{
    for (*index = 0; *index < layout_ring_count(shape); ++*index) {
        struct flock lock = lock_of(*index);
        if (fcntl(fd, F_OFD_SETLK, &lock) == 0)
            return true;
    }
    errno = EUSERS;
    return false;
}

int buffer_file_grant(const struct buffer_file *file, const struct region *region, uint64_t *index)
{
    struct header *header = region->header;
    int fd = reopen(file->fd, O_RDWR);
    if (fd < 0 || !lock_free_ring(fd, &region->shape, index)) {
        fd_close(&fd);
        return -1;
    }
    if (*index >= LOAD_RELAXED(header->rings_allocated)) {
        /* From the first that is not, in case a stray lock has made this skip some. */
        uint64_t start = ring_extent(&region->shape, LOAD_RELAXED(header->rings_allocated)).offset;
        if (!allocate(fd, start, ring_extent(&region->shape, *index + 1).offset - start)) {
            fd_close(&fd);
            return -1;
        }
        STORE_RELEASE(header->rings_allocated, (uint32_t)*index + 1);
    }
    atomic_store(&header->is_buffering, true);
    return fd;
}

uint64_t buffer_file_rings_held(const struct buffer_file *file, const struct region *region)
{
    uint64_t held = 0;
    for (uint64_t i = 0; i < LOAD_RELAXED(region->header->rings_allocated); i++) {
        struct flock lock = lock_of(i);
        held += fcntl(file->fd, F_OFD_GETLK, &lock) != 0 || lock.l_type != F_UNLCK;
    }
    return held;
}

uint64_t buffer_file_memory(const struct region *region)
{
    if (region->buffer == NULL)
        return 0;
    return ring_extent(&region->shape, LOAD_RELAXED(region->header->rings_allocated)).offset;
}

void buffer_file_free_rings(int fd, const struct shape *shape)
{
    if (fd >= 0)
        fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)buffer_rings_at(shape),
                  (off_t)(buffer_file_size(shape) - buffer_rings_at(shape)));
}

void buffer_file_close(struct buffer_file *file)
{
    fd_close(&file->fd);
    fd_close(&file->reader);
    *file = BUFFER_FILE_NONE;
}
