#include "server/home.h"

#include <bsd/libutil.h>
#include <bsd/stdlib.h>
#include <fcntl.h>
#include <grp.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/directory.h"
#include "base/fork.h"
#include "cold/blocks.h"
#include "wire/transport.h"

#define LOCK_NAME "lock"
#define LOCK_RETRY_US 5000
#define MOST_GROUPS 1024

static larder_status find_group(const char *name, gid_t *gid, struct error *error)
{
    *gid = NO_GROUP;
    if (name == NULL)
        return LARDER_OK;

    const char *not_a_number;
    *gid = (gid_t)strtonum(name, 0, NO_GROUP - 1, &not_a_number);
    if (not_a_number == NULL)
        return LARDER_OK;

    size_t size = MIB; /* the entry includes the names of all its members */
    char *scratch = malloc(size);
    if (scratch == NULL)
        return FAIL_MEMORY(error);
    struct group entry;
    struct group *found = NULL;
    getgrnam_r(name, &entry, scratch, size, &found);
    free(scratch);
    if (found == NULL)
        return FAIL(error, LARDER_INVALID, "there is no group \"%s\"",
                    excerpt_of(bytes_of(name)).text);
    *gid = entry.gr_gid;
    return LARDER_OK;
}

/* A parent that a group's members must pass through has to let them. */
static void make_parents(char *path, mode_t mode)
{
    for (char *slash = strchr(path + 1, '/'); slash != NULL; slash = strchr(slash + 1, '/')) {
        if (slash[strspn(slash, "/")] == '\0')
            break;
        *slash = '\0';
        mkdir(path, mode);
        *slash = '/';
    }
}

static larder_status open_directory(struct home *home, struct error *error)
{
    struct folder *folder = &home->folder;
    make_parents(home->path, folder->group == NO_GROUP ? 0700 : 0711);
    if (mkdir(home->path, 0700) != 0 && errno != EEXIST)
        return FAIL_ERRNO(error, "cannot create the directory %s", home->path);

    struct stat dir;
    folder->fd = PRIVATE_FD(open(home->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (folder->fd < 0 || fstat(folder->fd, &dir) != 0)
        return FAIL_ERRNO(error, "cannot open the directory %s", home->path);
    if (dir.st_uid != geteuid())
        return FAIL(error, LARDER_DENIED,
                    "the directory %s is owned by uid %u, and the primary runs as uid %u",
                    home->path, dir.st_uid, geteuid());
    if (dir.st_mode & S_IWOTH)
        return FAIL(error, LARDER_DENIED,
                    "the directory %s is writable by everyone; use one of mode 0700", home->path);
    return LARDER_OK;
}

static larder_status fail_running(const struct home *home, struct error *error)
{
    char text[16] = "";
    int fd = folder_open(&home->folder, LOCK_NAME, O_RDONLY);
    long pid = fd >= 0 && read(fd, text, sizeof text - 1) > 0 ? strtol(text, NULL, 10) : 0;
    fd_close(&fd);
    if (pid <= 0)
        return FAIL(error, LARDER_RUNNING, "a primary is already starting in %s", home->path);
    return FAIL(error, LARDER_RUNNING, "a primary is already running in %s, with pid %ld",
                home->path, pid);
}

static larder_status take_lock(struct home *home, int patience_ms, struct error *error)
{
    int flags = O_RDWR | O_CREAT | O_TRUNC | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC;
    int64_t deadline = clock_timer_us() + (int64_t)patience_ms * 1000;
    while ((home->lock_fd = PRIVATE_FD(flopenat(home->folder.fd, LOCK_NAME, flags, 0600))) < 0) {
        if (errno != EWOULDBLOCK)
            return FAIL_ERRNO(error, "cannot lock %s/" LOCK_NAME, home->path);
        if (clock_timer_us() >= deadline)
            return fail_running(home, error);
        clock_nap_us(LOCK_RETRY_US);
    }
    /* The pid is a courtesy: a full disk need not stop the cache. */
    dprintf(home->lock_fd, "%d\n", getpid());
    return LARDER_OK;
}

static bool share_with_group(const struct folder *folder)
{
    struct stat dir;
    if (folder->group == NO_GROUP)
        return fchmodat(folder->fd, SOCKET_NAME, 0600, 0) == 0;
    return fchownat(folder->fd, SOCKET_NAME, (uid_t)-1, folder->group, AT_SYMLINK_NOFOLLOW) == 0 &&
           fchmodat(folder->fd, SOCKET_NAME, 0660, 0) == 0 && fstat(folder->fd, &dir) == 0 &&
           fchown(folder->fd, (uid_t)-1, folder->group) == 0 &&
           fchmod(folder->fd, (dir.st_mode & 07777) | S_IRGRP | S_IXGRP) == 0;
}

larder_status home_listen(struct home *home, struct error *error)
{
    fd_close(&home->listener);
    /* Whoever holds the lock owns the name, so a socket that is there is stale. */
    unlinkat(home->folder.fd, SOCKET_NAME, 0);
    home->listener = transport_listen(home->folder.fd, home->path);
    if (home->listener < 0)
        return FAIL_ERRNO(error, "cannot listen on %s/" SOCKET_NAME, home->path);
    if (!share_with_group(&home->folder))
        return FAIL_ERRNO(error, "cannot set the group and mode of %s", home->path);
    return LARDER_OK;
}

larder_status home_enter(struct home *home, const char *dir, const char *group, int patience_ms,
                         struct error *error)
{
    *home = HOME_NONE;
    home->folder.path = home->path;
    TRY(directory_resolve(dir, home->path, error));
    TRY(find_group(group, &home->folder.group, error));
    TRY(open_directory(home, error));
    TRY(take_lock(home, patience_ms, error));

    TRY(home_listen(home, error));

    home->control_fd = folder_open(&home->folder, CONTROL_NAME, O_RDWR | O_CREAT);
    if (home->control_fd >= 0)
        home->control_reader = folder_open(&home->folder, CONTROL_NAME, O_RDONLY);
    if (home->control_reader < 0)
        return FAIL_ERRNO(error, "cannot open %s/" CONTROL_NAME, home->path);
    return LARDER_OK;
}

larder_status home_read_control(struct home *home, const struct logger *logger, struct error *error)
{
    larder_status status = control_read(home->control_fd, &home->control, error);
    if (status == LARDER_MISS && faccessat(home->folder.fd, SNAPSHOT_NAME, F_OK, AT_EACCESS) == 0)
        status = FAIL(error, LARDER_CORRUPT, "the file \"" CONTROL_NAME "\" is missing or empty");
    if (status == LARDER_CORRUPT)
        logger_say(logger, LARDER_LOG_WARNING, "%s", error->text);
    return status == LARDER_CORRUPT || status == LARDER_MISS ? LARDER_OK : status;
}

/* Only a clear answer counts against it: an error that may pass is no reason to stop. */
static bool still_named(const struct home *home, const char *name, int fd)
{
    char path[PATH_MAX + 16];
    struct stat named;
    struct stat held;
    snprintf(path, sizeof path, "%s/%s", home->path, name);
    if (lstat(path, &named) != 0)
        return errno != ENOENT && errno != ENOTDIR;
    return fd < 0 || fstat(fd, &held) != 0 ||
           (named.st_dev == held.st_dev && named.st_ino == held.st_ino);
}

bool home_is_intact(const struct home *home)
{
    return still_named(home, LOCK_NAME, home->lock_fd) &&
           still_named(home, CONTROL_NAME, home->control_fd);
}

bool home_lost_socket(const struct home *home)
{
    return !still_named(home, SOCKET_NAME, -1);
}

bool home_admits(const struct home *home, int connection, uid_t *uid)
{
    struct ucred peer = {.uid = (uid_t)-1};
    socklen_t size = sizeof peer;
    bool known = getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0;
    *uid = peer.uid;
    if (!known)
        return false;
    if (peer.uid == 0 || peer.uid == geteuid())
        return true;
    if (home->folder.group == NO_GROUP)
        return false;

    gid_t groups[MOST_GROUPS];
    size = sizeof groups;
    if (getsockopt(connection, SOL_SOCKET, SO_PEERGROUPS, groups, &size) != 0)
        size = 0;
    bool member = peer.gid == home->folder.group;
    for (size_t i = 0; i < size / sizeof *groups; i++)
        member |= groups[i] == home->folder.group;
    return member;
}

void home_stop_listening(struct home *home)
{
    /* Without the lock file, the name may already be a successor's. */
    if (home->listener >= 0 && still_named(home, LOCK_NAME, home->lock_fd))
        unlinkat(home->folder.fd, SOCKET_NAME, 0);
    fd_close(&home->listener);
}

void home_clear(struct home *home)
{
    unlinkat(home->folder.fd, LOG_NAME, 0);
    unlinkat(home->folder.fd, CONTROL_NAME, 0);
    unlinkat(home->folder.fd, LOCK_NAME, 0);
}

void home_leave(struct home *home)
{
    home_stop_listening(home);
    fd_close(&home->control_reader);
    fd_close(&home->control_fd);
    /* A child between fork and exec still shares the descriptor, so closing is not enough. */
    if (home->lock_fd >= 0)
        flock(home->lock_fd, LOCK_UN);
    fd_close(&home->lock_fd);
    fd_close(&home->folder.fd);
}
