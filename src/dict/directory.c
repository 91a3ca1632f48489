#include "dict/directory.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/descriptor.h"
#include "base/fork.h"
#include "wire/control.h"

#define REMEDY "; choose another directory, or remove it"

static larder_status make(const char *path, mode_t mode, struct stat *found, struct error *error)
{
    /* Whatever the umask, the workers have to get through. */
    if (mkdir(path, mode) == 0 && chmod(path, mode) != 0)
        return FAIL_ERRNO(error, "cannot set the mode of %s", path);
    int cause = errno;
    if (lstat(path, found) == 0)
        return LARDER_OK;
    errno = cause;
    return FAIL_ERRNO(error, "cannot create the directory %s", path);
}

/* `*above` describes the folder that the path is in, and then the path. */
static larder_status enter(const char *path, mode_t mode, uid_t user, struct stat *above,
                           struct error *error)
{
    struct stat entry;
    TRY(make(path, mode, &entry, error));
    if ((above->st_mode & S_IWOTH) && entry.st_uid != 0 && entry.st_uid != geteuid() &&
        entry.st_uid != user)
        return FAIL(error, LARDER_DENIED, "%s is in a shared folder, and belongs to uid %u" REMEDY,
                    path, entry.st_uid);
    return stat(path, above) == 0 ? LARDER_OK : FAIL_ERRNO(error, "cannot look at %s", path);
}

/* One that holds a cache stays as it is, since that cache's files would not follow. */
static larder_status hand_over(int fd, const char *path, uid_t user, gid_t group,
                               struct error *error)
{
    struct stat dir;
    if (fstat(fd, &dir) != 0)
        return FAIL_ERRNO(error, "cannot look at %s", path);
    if (dir.st_uid == user)
        return LARDER_OK;
    if (dir.st_uid != geteuid() || faccessat(fd, CONTROL_NAME, F_OK, 0) == 0)
        return FAIL(error, LARDER_DENIED,
                    "%s belongs to uid %u, and the workers run as uid %u; give it to them with "
                    "`chown -R %u`, or remove it",
                    path, dir.st_uid, user, user);
    if (fchown(fd, user, group) != 0)
        return FAIL_ERRNO(error, "cannot give %s to uid %u", path, user);
    return LARDER_OK;
}

larder_status dict_directory_open(const char *path, uid_t user, gid_t group, int *fd,
                                  struct error *error)
{
    struct stat above = {0};
    char parent[PATH_MAX];
    for (const char *slash = strchr(path + 1, '/'); slash != NULL; slash = strchr(slash + 1, '/')) {
        snprintf(parent, sizeof parent, "%.*s", (int)(slash - path), path);
        TRY(enter(parent, user == geteuid() ? 0700 : 0711, user, &above, error));
    }
    TRY(enter(path, 0700, user, &above, error));
    /* The workers' user may be able to leave a link there, to something that root must not give it.
     */
    *fd = fd_above_streams(open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
    if (*fd < 0)
        return FAIL_ERRNO(error, "cannot open the directory %s", path);
    larder_status status = hand_over(*fd, path, user, group, error);
    if (status != LARDER_OK)
        fd_close(fd);
    return status;
}
