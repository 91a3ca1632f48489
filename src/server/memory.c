#include "server/memory.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/fork.h"
#include "server/takeover/region_file.h"
#include "wire/mapping.h"

/* Every page is allocated now, so that touching one later cannot raise SIGBUS. */
static bool reserve(int fd, uint64_t size)
{
    const uint64_t stride = 16 * MIB; /* a signal undoes only the stride that it interrupts */
    for (uint64_t done = 0; done < size;) {
        uint64_t len = min_u64(stride, size - done);
        if (fallocate(fd, 0, (off_t)done, (off_t)len) == 0)
            done += len;
        else if (errno != EINTR)
            return false;
    }
    return true;
}

/* Sealed, so that no one who is given the descriptor can shrink it under the others. */
static int create_memfd(const char *name, uint64_t size)
{
    int fd = PRIVATE_FD(memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING));
    if (fd >= 0 && (fchmod(fd, 0400) != 0 || !reserve(fd, size) ||
                    fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) != 0))
        fd_close(&fd);
    return fd;
}

static bool has_room(const char *tmpfs, uint64_t size)
{
    struct statvfs space;
    if (statvfs(tmpfs, &space) != 0)
        return false;
    errno = ENOSPC;
    return space.f_blocks == 0 || (uint64_t)space.f_bavail * space.f_frsize >= size;
}

/* The lock tells other primaries that the region is in use. */
static bool create_on_tmpfs(struct memory *memory, const char *tmpfs, struct region_name name,
                            const struct shape *shape, uint64_t size)
{
    char buffer_path[PATH_MAX];
    buffer_file_path(buffer_path, tmpfs, name.text);
    if (!has_room(tmpfs, size))
        return false;
    snprintf(memory->path, sizeof memory->path, "%s/%s", tmpfs, name.text);
    memory->region_fd =
        PRIVATE_FD(open(memory->path, O_RDWR | O_CREAT | O_EXCL | O_NOFOLLOW | O_CLOEXEC, 0600));
    if (memory->region_fd >= 0 && fchmod(memory->region_fd, 0600) == 0 &&
        flock(memory->region_fd, LOCK_EX) == 0 && reserve(memory->region_fd, size)) {
        memory->region_reader = PRIVATE_FD(open(memory->path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC));
        if (memory->region_reader >= 0 && buffer_file_create(&memory->buffer, shape, buffer_path))
            return true;
    }
    int code = errno;
    if (memory->region_fd >= 0)
        unlink(memory->path);
    fd_close(&memory->region_fd);
    fd_close(&memory->region_reader);
    memory->path[0] = '\0';
    errno = code;
    return false;
}

static bool create_anonymous(struct memory *memory, struct region_name name, uint64_t size)
{
    memory->region_fd = create_memfd(name.text, size);
    if (memory->region_fd < 0 || flock(memory->region_fd, LOCK_EX) != 0)
        return false;
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", memory->region_fd);
    memory->region_reader = PRIVATE_FD(open(path, O_RDONLY | O_CLOEXEC));
    return memory->region_reader >= 0;
}

larder_status memory_create(struct memory *memory, const struct header *header, const char *tmpfs,
                            const char *directory, const struct logger *logger, struct error *error)
{
    struct extents at = layout_extents(&header->shape);
    *memory = MEMORY_NONE;

    /* A memfd has no limit of its own, and reserving too much would wake the OOM killer. */
    uint64_t physical = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    if (at.file_size >= physical)
        return FAIL(error, LARDER_NO_MEMORY,
                    "the cache needs %" PRIu64 "M of memory, and this machine has %" PRIu64 "M",
                    at.file_size / MIB, physical / MIB);

    struct region_name name = region_name(directory, header->id);
    if (!create_on_tmpfs(memory, tmpfs, name, &header->shape, at.file_size)) {
        error_format_errno(error, "cannot reserve %" PRIu64 "K in %s", at.file_size / KIB, tmpfs);
        logger_say(
            logger, LARDER_LOG_WARNING,
            "%s; using a memfd, so what is in memory will not survive a crash of the primary",
            error->text);
        if (!create_anonymous(memory, name, at.file_size) ||
            !buffer_file_create(&memory->buffer, &header->shape, ""))
            return FAIL_ERRNO(error, "cannot reserve %" PRIu64 "K of memory", at.file_size / KIB);
    } else if (!has_room(tmpfs, at.file_size)) {
        logger_say(logger, LARDER_LOG_INFO,
                   "%s has no room for a second region, so a primary that recovers this one would "
                   "use a memfd",
                   tmpfs);
    }
    memory->hints_fd = create_memfd("larder-hints", at.hints_size);
    if (memory->hints_fd < 0)
        return FAIL_ERRNO(error, "cannot reserve memory for the hints");

    TRY(mapping_open(&memory->region, header, memory->region_fd, memory->hints_fd, true, error));
    memcpy(memory->region.header, header, sizeof *header);
    return mapping_add_buffer(&memory->region, memory->buffer.fd, true, error);
}

void memory_unlink(struct memory *memory)
{
    /* Not before the primary has done with it, since it stores to the lease until then. */
    if (memory->disposal == DISPOSAL_FREE && !memory->is_kept)
        retire_free(memory->region_fd);
    if (memory->path[0] != '\0' && memory->disposal != DISPOSAL_KEEP_NAME)
        unlink(memory->path);
    if (memory->buffer.path[0] != '\0')
        unlink(memory->buffer.path);
    if (!memory->is_kept)
        buffer_file_free_rings(memory->buffer.fd, &memory->region.shape);
    memory->path[0] = memory->buffer.path[0] = '\0';
}

void memory_close(struct memory *memory)
{
    retire_close(&memory->retirees);
    mapping_close(&memory->region);
    fd_close(&memory->region_fd);
    fd_close(&memory->region_reader);
    fd_close(&memory->hints_fd);
    buffer_file_close(&memory->buffer);
    *memory = MEMORY_NONE;
}

static bool was_unlinked(char *path, int fd)
{
    struct stat file;
    if (path[0] == '\0' || fstat(fd, &file) != 0 || file.st_nlink > 0)
        return false;
    path[0] = '\0';
    return true;
}

bool memory_was_unlinked(struct memory *memory)
{
    bool buffer_was = was_unlinked(memory->buffer.path, memory->buffer.fd);
    return was_unlinked(memory->path, memory->region_fd) || buffer_was;
}
