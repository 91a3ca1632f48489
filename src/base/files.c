#include "base/files.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fork.h"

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
