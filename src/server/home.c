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

#define LOCK_RETRY_US 5000
#define USUAL_GROUPS 64
#define MOST_GROUP_ENTRY (256 * MIB)

static larder_status find_group(const char *name, gid_t *gid, struct error *error)
{
    *gid = NO_GROUP;
    if (name == NULL)
        return LARDER_OK;

    const char *not_a_number;
    *gid = (gid_t)strtonum(name, 0, NO_GROUP - 1, &not_a_number);
    if (not_a_number == NULL)
        return LARDER_OK;

    struct group entry;
    struct group *found = NULL;
    /* The entry includes the names of all its members. */
    for (size_t size = MIB; size <= MOST_GROUP_ENTRY; size *= 4) {
        char *scratch = malloc(size);
        if (scratch == NULL)
            return FAIL_MEMORY(error);
        int failure = getgrnam_r(name, &entry, scratch, size, &found);
        free(scratch);
        if (failure != ERANGE)
            break;
    }
    if (found == NULL)
        return FAIL(error, LARDER_INVALID, "there is no group \"%s\"",
                    excerpt_of(bytes_of(name)).text);
    *gid = entry.gr_gid;
    return LARDER_OK;
}

/* Gives a new directory that mode whatever the umask, and leaves one that exists as it is. */
static larder_status make_directory(const char *path, mode_t mode, struct error *error)
{
    struct stat found;
    if (mkdir(path, mode) == 0) {
        if (stat(path, &found) != 0 ||
            ((found.st_mode & mode) != mode && chmod(path, (found.st_mode & 07777) | mode) != 0))
            return FAIL_ERRNO(error, "cannot set the mode of %s", path);
        return LARDER_OK;
    }
    int cause = errno;
    if (stat(path, &found) == 0) {
        if (S_ISDIR(found.st_mode))
            return LARDER_OK;
        errno = ENOTDIR;
    } else if (cause != EEXIST) {
        errno = cause;
    } else if (errno == ENOENT) {
        return FAIL(error, LARDER_IO, "%s is a symbolic link to nothing", path);
    }
    return FAIL_ERRNO(error, "cannot create the directory %s", path);
}

static larder_status make_parents(const char *path, mode_t mode, struct error *error)
{
    char parent[PATH_MAX];
    for (const char *slash = strchr(path + 1, '/');
         slash != NULL && slash[strspn(slash, "/")] != '\0'; slash = strchr(slash + 1, '/')) {
        snprintf(parent, sizeof parent, "%.*s", (int)(slash - path), path);
        struct error cause;
        larder_status status = make_directory(parent, mode, &cause);
        if (status != LARDER_OK)
            return FAIL(error, status, "%.500s, on the way to %.200s", cause.text, path);
    }
    return LARDER_OK;
}

static larder_status open_directory(struct home *home, struct error *error)
{
    struct folder *folder = &home->folder;
    /* A parent that a group's members must pass through has to let them. */
    TRY(make_parents(home->path, folder->group == NO_GROUP ? 0700 : 0711, error));
    TRY(make_directory(home->path, 0700, error));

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
    int flags = O_RDWR | O_CREAT | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC;
    int64_t deadline = clock_timer_us() + (int64_t)patience_ms * 1000;
    while ((home->lock_fd = PRIVATE_FD(flopenat(home->folder.fd, LOCK_NAME, flags, 0600))) < 0) {
        if (errno != EWOULDBLOCK)
            return FAIL_ERRNO(error, "cannot lock %s/" LOCK_NAME, home->path);
        if (clock_timer_us() >= deadline)
            return fail_running(home, error);
        clock_nap_us(LOCK_RETRY_US);
    }
    return LARDER_OK;
}

static larder_status claim(struct home *home, int patience_ms, struct optional_files used,
                           struct error *error)
{
    /* Before the lock is made, so that a refusal leaves nothing behind. */
    larder_status status = ownership_check(&home->folder, used, error);
    if (status != LARDER_OK && !ownership_has_lock(&home->folder))
        return status;
    TRY(take_lock(home, patience_ms, error));
    /* What was seen may have been another primary at work. */
    if (status != LARDER_OK)
        TRY(ownership_check(&home->folder, used, error));

    /* The pid is a courtesy: a full disk need not stop the cache. */
    if (fchmod(home->lock_fd, 0600) == 0 && ftruncate(home->lock_fd, 0) == 0)
        dprintf(home->lock_fd, "%d\n", getpid());
    unlinkat(home->folder.fd, SOCKET_NAME, 0);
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
    if (!ownership_socket_is_stale(&home->folder))
        return ownership_refuse(&home->folder, SOCKET_NAME, error);
    unlinkat(home->folder.fd, SOCKET_NAME, 0);
    home->listener = transport_listen(home->folder.fd, home->path);
    struct stat bound;
    if (home->listener < 0 ||
        fstatat(home->folder.fd, SOCKET_NAME, &bound, AT_SYMLINK_NOFOLLOW) != 0)
        return FAIL_ERRNO(error, "cannot listen on %s/" SOCKET_NAME, home->path);
    home->socket_inode = bound.st_ino;
    if (!share_with_group(&home->folder))
        return FAIL_ERRNO(error, "cannot set the group and mode of %s", home->path);
    return LARDER_OK;
}

larder_status home_enter(struct home *home, const char *dir, const char *group, int patience_ms,
                         struct optional_files used, struct error *error)
{
    *home = HOME_NONE;
    home->has_companion = used.companion;
    home->folder.path = home->path;
    TRY(directory_resolve(dir, home->path, error));
    TRY(find_group(group, &home->folder.group, error));
    TRY(open_directory(home, error));
    TRY(claim(home, patience_ms, used, error));
    TRY(home_listen(home, error));

    home->control_fd = folder_open(&home->folder, CONTROL_NAME, O_RDWR | O_CREAT);
    if (home->control_fd >= 0)
        home->control_reader = folder_open(&home->folder, CONTROL_NAME, O_RDONLY);
    if (home->control_reader < 0)
        return FAIL_ERRNO(error, "cannot open %s/" CONTROL_NAME, home->path);
    home_keep_fresh(home, true);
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

bool home_control_differs(const struct home *home)
{
    uint8_t found[sizeof home->control + 1];
    return file_read(home->control_fd, found, sizeof found, 0) != sizeof home->control ||
           memcmp(found, &home->control, sizeof home->control) != 0;
}

larder_status home_mend_control(struct home *home, struct error *error)
{
    larder_status status = control_write(home->control_fd, &home->control, error);
    home->control_is_unsure = status != LARDER_OK;
    if (status == LARDER_OK) {
        /* No reader looks beyond the page. */
        (void)!ftruncate(home->control_fd, sizeof home->control);
        return LARDER_OK;
    }
    /* After a write that failed, it may be behind on the snapshot and still name the region. */
    struct control found;
    struct error ignored;
    control_read(home->control_fd, &found, &ignored);
    return found.region_id == home->control.region_id ? LARDER_OK : status;
}

void home_keep_fresh(const struct home *home, bool wholly)
{
    /* systemd-tmpfiles passes over a locked directory. If it has the lock now, the next call will.
     */
    flock(home->folder.fd, LOCK_SH | LOCK_NB);
    /* Other cleaners go by age alone. */
    futimens(home->folder.fd, NULL);
    futimens(home->lock_fd, NULL);
    futimens(home->control_fd, NULL);
    if (!home_lost_socket(home))
        utimensat(home->folder.fd, SOCKET_NAME, NULL, AT_SYMLINK_NOFOLLOW);
    if (wholly)
        ownership_touch_files(&home->folder, home->has_companion);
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
    return fstat(fd, &held) != 0 || (named.st_dev == held.st_dev && named.st_ino == held.st_ino);
}

bool home_is_intact(const struct home *home)
{
    return still_named(home, LOCK_NAME, home->lock_fd) &&
           still_named(home, CONTROL_NAME, home->control_fd);
}

bool home_lost_socket(const struct home *home)
{
    struct stat named;
    if (home->listener < 0)
        return true;
    if (fstatat(home->folder.fd, SOCKET_NAME, &named, AT_SYMLINK_NOFOLLOW) != 0)
        return errno == ENOENT;
    return named.st_ino != home->socket_inode;
}

static bool peer_has_group(int connection, gid_t group)
{
    gid_t usual[USUAL_GROUPS];
    gid_t *groups = usual;
    socklen_t size = sizeof usual;
    bool known = getsockopt(connection, SOL_SOCKET, SO_PEERGROUPS, groups, &size) == 0;
    if (!known && errno == ERANGE && (groups = malloc(size)) != NULL)
        known = getsockopt(connection, SOL_SOCKET, SO_PEERGROUPS, groups, &size) == 0;
    bool member = false;
    for (size_t i = 0; known && i < size / sizeof *groups; i++)
        member |= groups[i] == group;
    if (groups != usual)
        free(groups);
    return member;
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
    return peer.gid == home->folder.group || peer_has_group(connection, home->folder.group);
}

void home_stop_listening(struct home *home)
{
    /* Without the lock file, the name may be about to become a successor's. */
    if (!home_lost_socket(home) && still_named(home, LOCK_NAME, home->lock_fd))
        unlinkat(home->folder.fd, SOCKET_NAME, 0);
    fd_close(&home->listener);
}

void home_clear(struct home *home)
{
    ownership_remove_optional(&home->folder, home->has_companion);
    if (folder_names(&home->folder, CONTROL_NAME, home->control_fd))
        unlinkat(home->folder.fd, CONTROL_NAME, 0);
    if (folder_names(&home->folder, LOCK_NAME, home->lock_fd))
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
