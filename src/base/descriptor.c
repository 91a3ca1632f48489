#include "base/descriptor.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

/* The signal for O_ASYNC, which is never set. */
#define MARK 61

int fd_above_streams(int fd)
{
    if (fd < 0 || fd > STDERR_FILENO)
        return fd;
    int copy = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    int code = errno;
    close(fd);
    errno = code;
    return copy;
}

bool kept_fd_note(struct kept_fd *kept, int fd, bool may_mark)
{
    struct stat file;
    if (fstat(fd, &file) != 0)
        return false;
    bool is_marked = may_mark && !S_ISSOCK(file.st_mode) && fcntl(fd, F_SETSIG, MARK) == 0;
    *kept = (struct kept_fd){fd, is_marked, file.st_dev, file.st_ino};
    return true;
}

bool kept_fd_is_ours(const struct kept_fd *kept)
{
    struct stat file;
    int code = errno;
    bool is_ours = kept->fd > STDERR_FILENO && fstat(kept->fd, &file) == 0 &&
                   kept_fd_is_file(kept, &file) &&
                   (!kept->is_marked || fcntl(kept->fd, F_GETSIG) == MARK);
    errno = code;
    return is_ours;
}

void kept_fd_close(struct kept_fd *kept)
{
    if (kept_fd_is_ours(kept))
        close(kept->fd);
    *kept = (struct kept_fd){0};
}
