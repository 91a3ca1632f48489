#include "server/takeover/cache_dir.h"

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
#include "disk/blocks.h"
#include "wire/transport.h"

#define LOCK_RETRY_US 5000
#define USUAL_GROUPS 64
#define MOST_GROUP_ENTRY (256 * MIB)

larder_status cache_dir_find_group(const char *name, gid_t *gid, struct error *error)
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

static larder_status open_directory(struct cache_dir *cache_dir, struct error *error)
{
    struct folder *folder = &cache_dir->folder;
    /* A parent that a group's members must pass through has to let them. */
    TRY(make_parents(cache_dir->path, folder->group == NO_GROUP ? 0700 : 0711, error));
    TRY(make_directory(cache_dir->path, 0700, error));

    struct stat dir;
    folder->fd = PRIVATE_FD(open(cache_dir->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (folder->fd < 0 || fstat(folder->fd, &dir) != 0)
        return FAIL_ERRNO(error, "cannot open the directory %s", cache_dir->path);
    if (dir.st_uid != geteuid())
        return FAIL(error, LARDER_DENIED,
                    "the directory %s is owned by uid %u, and the primary runs as uid %u",
                    cache_dir->path, dir.st_uid, geteuid());
    if (dir.st_mode & S_IWOTH)
        return FAIL(error, LARDER_DENIED,
                    "the directory %s is writable by everyone; use one of mode 0700",
                    cache_dir->path);
    return LARDER_OK;
}

static larder_status fail_running(const struct cache_dir *cache_dir, struct error *error)
{
    char text[16] = "";
    int fd = folder_open(&cache_dir->folder, LOCK_NAME, O_RDONLY);
    long pid = fd >= 0 && read(fd, text, sizeof text - 1) > 0 ? strtol(text, NULL, 10) : 0;
    fd_close(&fd);
    if (pid <= 0)
        return FAIL(error, LARDER_RUNNING, "a primary is already starting in %s", cache_dir->path);
    return FAIL(error, LARDER_RUNNING, "a primary is already running in %s, with pid %ld",
                cache_dir->path, pid);
}

static larder_status take_lock(struct cache_dir *cache_dir, int patience_ms, struct error *error)
{
    int flags = O_RDWR | O_CREAT | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC;
    int64_t deadline = clock_timer_us() + (int64_t)patience_ms * 1000;
    while ((cache_dir->lock_fd =
                PRIVATE_FD(flopenat(cache_dir->folder.fd, LOCK_NAME, flags, 0600))) < 0) {
        if (errno != EWOULDBLOCK)
            return FAIL_ERRNO(error, "cannot lock %s/" LOCK_NAME, cache_dir->path);
        if (clock_timer_us() >= deadline)
            return fail_running(cache_dir, error);
        clock_nap_us(LOCK_RETRY_US);
    }
    return LARDER_OK;
}

bool cache_dir_is_taken(const char *path)
{
    struct folder folder = {PRIVATE_FD(open(path, O_PATH | O_DIRECTORY | O_CLOEXEC)), NO_GROUP,
                            path};
    /* A file of that name elsewhere may be the caller's, and closing it would drop its locks. */
    bool is_cache = faccessat(folder.fd, CONTROL_NAME, F_OK, 0) == 0 && ownership_has_lock(&folder);
    int fd = is_cache ? folder_open(&folder, LOCK_NAME, O_RDONLY) : -1;
    bool is_taken = fd >= 0 && flock(fd, LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK;
    if (fd >= 0)
        flock(fd, LOCK_UN);
    fd_close(&fd);
    fd_close(&folder.fd);
    return is_taken;
}

static larder_status claim(struct cache_dir *cache_dir, int patience_ms, struct optional_files used,
                           struct error *error)
{
    /* Before the lock is made, so that a refusal leaves nothing behind. */
    larder_status status = ownership_check(&cache_dir->folder, used, error);
    if (status != LARDER_OK && !ownership_has_lock(&cache_dir->folder))
        return status;
    TRY(take_lock(cache_dir, patience_ms, error));
    /* What was seen may have been another primary at work. */
    if (status != LARDER_OK)
        TRY(ownership_check(&cache_dir->folder, used, error));

    /* The pid is a courtesy: a full disk need not stop the cache. */
    if (fchmod(cache_dir->lock_fd, 0600) == 0 && ftruncate(cache_dir->lock_fd, 0) == 0)
        dprintf(cache_dir->lock_fd, "%d\n", getpid());
    unlinkat(cache_dir->folder.fd, SOCKET_NAME, 0);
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

larder_status cache_dir_listen(struct cache_dir *cache_dir, struct error *error)
{
    fd_close(&cache_dir->listener);
    if (!ownership_socket_is_stale(&cache_dir->folder))
        return ownership_refuse(&cache_dir->folder, SOCKET_NAME, error);
    unlinkat(cache_dir->folder.fd, SOCKET_NAME, 0);
    cache_dir->listener = transport_listen(cache_dir->folder.fd, cache_dir->path);
    struct stat bound;
    if (cache_dir->listener < 0 ||
        fstatat(cache_dir->folder.fd, SOCKET_NAME, &bound, AT_SYMLINK_NOFOLLOW) != 0)
        return FAIL_ERRNO(error, "cannot listen on %s/" SOCKET_NAME, cache_dir->path);
    cache_dir->socket_inode = bound.st_ino;
    if (!share_with_group(&cache_dir->folder))
        return FAIL_ERRNO(error, "cannot set the group and mode of %s", cache_dir->path);
    return LARDER_OK;
}

larder_status cache_dir_enter(struct cache_dir *cache_dir, const char *dir, const char *group,
                              int patience_ms, struct optional_files used, struct error *error)
{
    *cache_dir = CACHE_DIR_NONE;
    cache_dir->has_companion = used.companion;
    cache_dir->folder.path = cache_dir->path;
    TRY(directory_resolve(dir, cache_dir->path, error));
    TRY(cache_dir_find_group(group, &cache_dir->folder.group, error));
    TRY(open_directory(cache_dir, error));
    TRY(claim(cache_dir, patience_ms, used, error));
    TRY(cache_dir_listen(cache_dir, error));

    cache_dir->control_fd = folder_open(&cache_dir->folder, CONTROL_NAME, O_RDWR | O_CREAT);
    if (cache_dir->control_fd >= 0)
        cache_dir->control_reader = folder_open(&cache_dir->folder, CONTROL_NAME, O_RDONLY);
    if (cache_dir->control_reader < 0)
        return FAIL_ERRNO(error, "cannot open %s/" CONTROL_NAME, cache_dir->path);
    cache_dir_keep_fresh(cache_dir, true);
    return LARDER_OK;
}

larder_status cache_dir_read_control(struct cache_dir *cache_dir, const struct logger *logger,
                                     struct error *error)
{
    larder_status status = control_read(cache_dir->control_fd, &cache_dir->control, error);
    if (status == LARDER_MISS &&
        faccessat(cache_dir->folder.fd, SNAPSHOT_NAME, F_OK, AT_EACCESS) == 0)
        status = FAIL(error, LARDER_CORRUPT, "the file \"" CONTROL_NAME "\" is missing or empty");
    if (status == LARDER_CORRUPT)
        logger_say(logger, LARDER_LOG_WARNING, "%s", error->text);
    return status == LARDER_CORRUPT || status == LARDER_MISS ? LARDER_OK : status;
}

bool cache_dir_control_differs(const struct cache_dir *cache_dir)
{
    uint8_t found[sizeof cache_dir->control + 1];
    return file_read(cache_dir->control_fd, found, sizeof found, 0) != sizeof cache_dir->control ||
           memcmp(found, &cache_dir->control, sizeof cache_dir->control) != 0;
}

larder_status cache_dir_mend_control(struct cache_dir *cache_dir, struct error *error)
{
    larder_status status = control_write(cache_dir->control_fd, &cache_dir->control, error);
    cache_dir->control_is_unsure = status != LARDER_OK;
    if (status == LARDER_OK) {
        /* No reader looks beyond the page. */
        (void)!ftruncate(cache_dir->control_fd, sizeof cache_dir->control);
        return LARDER_OK;
    }
    /* After a write that failed, it may be behind on the snapshot and still name the region. */
    struct control found;
    struct error ignored;
    control_read(cache_dir->control_fd, &found, &ignored);
    return found.region_id == cache_dir->control.region_id ? LARDER_OK : status;
}

void cache_dir_keep_fresh(const struct cache_dir *cache_dir, bool wholly)
{
    /* systemd-tmpfiles skips a locked directory. If it has the lock now, the next call gets it. */
    flock(cache_dir->folder.fd, LOCK_SH | LOCK_NB);
    /* Other cleaners go by age alone. */
    futimens(cache_dir->folder.fd, NULL);
    futimens(cache_dir->lock_fd, NULL);
    futimens(cache_dir->control_fd, NULL);
    if (!cache_dir_lost_socket(cache_dir))
        utimensat(cache_dir->folder.fd, SOCKET_NAME, NULL, AT_SYMLINK_NOFOLLOW);
    if (wholly)
        ownership_touch_files(&cache_dir->folder, cache_dir->has_companion);
}

/* Only a clear answer counts against it: an error that may pass is no reason to stop. */
static bool still_named(const struct cache_dir *cache_dir, const char *name, int fd)
{
    char path[PATH_MAX + 16];
    struct stat named;
    struct stat held;
    snprintf(path, sizeof path, "%s/%s", cache_dir->path, name);
    if (lstat(path, &named) != 0)
        return errno != ENOENT && errno != ENOTDIR;
    return fstat(fd, &held) != 0 || (named.st_dev == held.st_dev && named.st_ino == held.st_ino);
}

bool cache_dir_is_intact(const struct cache_dir *cache_dir)
{
    return still_named(cache_dir, LOCK_NAME, cache_dir->lock_fd) &&
           still_named(cache_dir, CONTROL_NAME, cache_dir->control_fd);
}

bool cache_dir_lost_socket(const struct cache_dir *cache_dir)
{
    struct stat named;
    if (cache_dir->listener < 0)
        return true;
    if (fstatat(cache_dir->folder.fd, SOCKET_NAME, &named, AT_SYMLINK_NOFOLLOW) != 0)
        return errno == ENOENT;
    return named.st_ino != cache_dir->socket_inode;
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

bool cache_dir_admits(const struct cache_dir *cache_dir, int connection, uid_t *uid)
{
    struct ucred peer = {.uid = (uid_t)-1};
    socklen_t size = sizeof peer;
    bool known = getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0;
    *uid = peer.uid;
    if (!known)
        return false;
    if (peer.uid == 0 || peer.uid == geteuid())
        return true;
    if (cache_dir->folder.group == NO_GROUP)
        return false;
    return peer.gid == cache_dir->folder.group ||
           peer_has_group(connection, cache_dir->folder.group);
}

void cache_dir_stop_listening(struct cache_dir *cache_dir)
{
    /* Without the lock file, the name may be about to become a successor's. */
    if (!cache_dir_lost_socket(cache_dir) && still_named(cache_dir, LOCK_NAME, cache_dir->lock_fd))
        unlinkat(cache_dir->folder.fd, SOCKET_NAME, 0);
    fd_close(&cache_dir->listener);
}

void cache_dir_clear(struct cache_dir *cache_dir)
{
    ownership_remove_optional(&cache_dir->folder, cache_dir->has_companion);
    if (folder_names(&cache_dir->folder, CONTROL_NAME, cache_dir->control_fd))
        unlinkat(cache_dir->folder.fd, CONTROL_NAME, 0);
    if (folder_names(&cache_dir->folder, LOCK_NAME, cache_dir->lock_fd))
        unlinkat(cache_dir->folder.fd, LOCK_NAME, 0);
}

void cache_dir_leave(struct cache_dir *cache_dir)
{
    cache_dir_stop_listening(cache_dir);
    fd_close(&cache_dir->control_reader);
    fd_close(&cache_dir->control_fd);
    /* A child between fork and exec still shares the descriptor, so closing is not enough. */
    if (cache_dir->lock_fd >= 0)
        flock(cache_dir->lock_fd, LOCK_UN);
    fd_close(&cache_dir->lock_fd);
    fd_close(&cache_dir->folder.fd);
}
