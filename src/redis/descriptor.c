#include "redis/descriptor.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

static void close_keeping_errno(int fd)
{
    int code = errno;
    close(fd);
    errno = code;
}

struct descriptor descriptor_adopt(int fd)
{
    struct stat status;
    if (fd >= 0 && fd <= STDERR_FILENO) {
        int low = fd;
        fd = fcntl(low, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
        close_keeping_errno(low);
    }
    if (fd >= 0 && fstat(fd, &status) == 0)
        return (struct descriptor){fd, status.st_dev, status.st_ino};
    if (fd >= 0)
        close_keeping_errno(fd);
    return (struct descriptor){-1};
}

bool descriptor_is_ours(const struct descriptor *descriptor)
{
    struct stat status;
    return descriptor->fd >= 0 && fstat(descriptor->fd, &status) == 0 &&
           status.st_dev == descriptor->device && status.st_ino == descriptor->inode;
}

void descriptor_close(struct descriptor *descriptor)
{
    if (descriptor_is_ours(descriptor))
        close(descriptor->fd);
    descriptor->fd = -1;
}

FILE *descriptor_open_stream(const char *path, int flags, const char *mode)
{
    int fd = descriptor_adopt(open(path, flags | O_CLOEXEC, 0600)).fd;
    FILE *file = fd >= 0 ? fdopen(fd, mode) : NULL;
    if (fd >= 0 && file == NULL)
        close_keeping_errno(fd);
    return file;
}
