#include "base/files.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/fork.h"
#include "base/probe.h"

#ifndef RWF_NOWAIT
#define RWF_NOWAIT 8
#endif

#define MOST_PLAUSIBLE_VERSION 255
#define ZEROED_LEN 32

static bool is_regular(int fd)
{
    struct stat file;
    if (fstat(fd, &file) != 0)
        return false;
    errno = EINVAL;
    return S_ISREG(file.st_mode);
}

static bool set_access(const struct folder *folder, int fd)
{
    if (folder->group == NO_GROUP)
        return fchmod(fd, 0600) == 0;
    return fchown(fd, (uid_t)-1, folder->group) == 0 && fchmod(fd, 0640) == 0;
}

int folder_open(const struct folder *folder, const char *name, int flags)
{
    /* O_NONBLOCK, so that a FIFO in the file's place is refused rather than waited for. */
    int fd =
        PRIVATE_FD(openat(folder->fd, name, flags | O_NOFOLLOW | O_CLOEXEC | O_NONBLOCK, 0600));
    if (fd >= 0 && (!is_regular(fd) || ((flags & O_CREAT) && !set_access(folder, fd))))
        fd_close(&fd);
    return fd;
}

larder_status folder_visit(const struct folder *folder,
                           larder_status (*visit)(void *arg, const char *name), void *arg,
                           struct error *error)
{
    int fd = openat(folder->fd, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *listing = fd >= 0 ? fdopendir(fd) : NULL;
    if (listing == NULL) {
        fd_close(&fd);
        return FAIL_ERRNO(error, "cannot list the directory %s", folder->path);
    }
    larder_status status = LARDER_OK;
    for (struct dirent *file; status == LARDER_OK && (file = readdir(listing)) != NULL;)
        status = visit(arg, file->d_name);
    closedir(listing);
    return status;
}

bool folder_names(const struct folder *folder, const char *name, int fd)
{
    struct stat named;
    struct stat held;
    return fstatat(folder->fd, name, &named, AT_SYMLINK_NOFOLLOW) == 0 && fstat(fd, &held) == 0 &&
           named.st_dev == held.st_dev && named.st_ino == held.st_ino;
}

bool folder_peek(const struct folder *folder, const char *name, struct file_head *head)
{
    struct stat file;
    if (fstatat(folder->fd, name, &file, AT_SYMLINK_NOFOLLOW) != 0)
        return false;
    *head = (struct file_head){.mode = file.st_mode};
    if (!S_ISREG(file.st_mode))
        return true;
    int fd = folder_open(folder, name, O_RDONLY);
    ssize_t got = fd >= 0 ? file_read(fd, head->text, sizeof head->text - 1, 0) : -1;
    fd_close(&fd);
    head->len = got > 0 ? (size_t)got : 0;
    return got >= 0;
}

bool head_begins_with(const struct file_head *head, const char *magic)
{
    return bytes_begin_with((struct bytes){head->text, head->len}, bytes_of(magic));
}

bool head_is_zeros(const struct file_head *head)
{
    static const char zeros[ZEROED_LEN];
    return memcmp(head->text, zeros, sizeof zeros) == 0;
}

bool head_resembles(const struct file_head *head, const char *magic)
{
    size_t len = min_u64(head->len, strlen(magic));
    size_t wrong = 0;
    for (size_t i = 0; i < len; i++)
        wrong += head->text[i] != magic[i];
    return wrong == 0 || (wrong == 1 && len == strlen(magic)) || head_is_zeros(head);
}

larder_status file_check_version(const char *name, uint64_t found, uint64_t supported,
                                 struct error *error)
{
    if (found <= supported || found > MOST_PLAUSIBLE_VERSION)
        return LARDER_OK;
    return FAIL(error, LARDER_INCOMPATIBLE,
                "the file \"%s\" has format version %" PRIu64
                ", and this release reads up to %" PRIu64
                "; use a newer release, or remove the file",
                name, found, supported);
}

ssize_t file_read(int fd, void *buf, size_t len, uint64_t offset)
{
    size_t done = 0;
    while (done < len) {
        ssize_t got = pread(fd, (uint8_t *)buf + done, len - done, (off_t)(offset + done));
        if (got == 0)
            break;
        if (got < 0 && errno != EINTR)
            return -1;
        done += got > 0 ? (size_t)got : 0;
    }
    return (ssize_t)done;
}

ssize_t file_read_cached(int fd, void *buf, size_t len, uint64_t offset)
{
    /* musl before 1.2.5 has no preadv2(). The system call takes the offset as two longs. */
    return syscall(SYS_preadv2, fd, &(struct iovec){buf, len}, 1L, (unsigned long)offset,
                   (unsigned long)(offset >> 32), RWF_NOWAIT);
}

bool file_write(int fd, struct bytes bytes, uint64_t offset)
{
    if (PROBE_FIRES("file.write-fails")) {
        errno = EIO;
        return false;
    }
    for (size_t done = 0; done < bytes.len;) {
        ssize_t put = pwrite(fd, (const uint8_t *)bytes.data + done, bytes.len - done,
                             (off_t)(offset + done));
        if (put < 0 && errno != EINTR)
            return false;
        done += put > 0 ? (size_t)put : 0;
    }
    return true;
}
