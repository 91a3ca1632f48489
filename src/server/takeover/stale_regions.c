#include "server/takeover/stale_regions.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fork.h"
#include "server/buffer_file.h"
#include "server/takeover/retire.h"
#include "wire/mapping.h"

static int open_own(const struct folder *tmpfs, const char *name)
{
    struct stat file;
    int fd = folder_open(tmpfs, name, O_RDWR);
    if (fd >= 0 && (fstat(fd, &file) != 0 || file.st_uid != geteuid())) {
        fd_close(&fd);
        errno = EPERM;
    }
    return fd;
}

static struct folder open_tmpfs(const char *path)
{
    return (struct folder){open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC), NO_GROUP, path};
}

static bool is_region(const char *name)
{
    return strlen(name) == sizeof(struct region_name) - 1 &&
           bytes_begin_with(bytes_of(name), bytes_of(REGION_PREFIX));
}

/* The directory may go by another path this time, so a region is known by its id alone. */
static bool has_id(const char *name, uint64_t id)
{
    return region_id_in(name) == id;
}

static bool is_of_directory(const char *name, const char *directory)
{
    struct region_name any = region_name(directory, 0);
    return strncmp(name, any.text, (size_t)(strrchr(any.text, '-') - any.text)) == 0;
}

struct search {
    const struct cache_dir *cache_dir;
    const struct folder *tmpfs;
    struct region_name *name;
    int fd;
    int failure; /* errno */
};

static larder_status open_if_named(void *arg, const char *name)
{
    struct search *search = arg;
    if (search->fd < 0 && is_region(name) && has_id(name, search->cache_dir->control.region_id)) {
        search->fd = open_own(search->tmpfs, name);
        search->failure = errno;
        memcpy(search->name->text, name, sizeof search->name->text);
    }
    return LARDER_OK;
}

int stale_regions_open_buffer(const char *tmpfs, const struct region_name *name)
{
    char path[PATH_MAX];
    buffer_file_path(path, tmpfs, name->text);
    return open_own(&(struct folder){AT_FDCWD, NO_GROUP, tmpfs}, path);
}

larder_status stale_regions_open(const struct cache_dir *cache_dir, int *fd,
                                 struct region_name *name, struct error *error)
{
    struct folder tmpfs = open_tmpfs(cache_dir->control.tmpfs);
    struct search search = {cache_dir, &tmpfs, name, .fd = -1, .failure = ENOENT};
    if (tmpfs.fd < 0 || folder_visit(&tmpfs, open_if_named, &search, error) != LARDER_OK)
        search.failure = errno;
    fd_close(&tmpfs.fd);
    *fd = search.fd;
    errno = search.failure;
    if (*fd < 0 && (errno == EMFILE || errno == ENFILE || errno == ENOMEM))
        return FAIL_ERRNO(error, "cannot open the last primary's region");
    if (*fd < 0)
        return FAIL(error, LARDER_MISS, "it is not in %s", cache_dir->control.tmpfs);

    if (region_file_lock(*fd))
        return LARDER_OK;
    fd_close(fd);
    return FAIL(error, LARDER_RUNNING,
                "a primary is still serving the region that %s/" CONTROL_NAME " names",
                cache_dir->path);
}

void stale_regions_remove(const char *tmpfs, const struct region_name *name)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", tmpfs, name->text);
    unlink(path);
    buffer_file_path(path, tmpfs, name->text);
    unlink(path);
}

static bool directory_is_gone(const char *directory)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/" CONTROL_NAME, directory);
    return directory[0] != '\0' && access(path, F_OK) != 0 && errno == ENOENT;
}

static larder_status collect(void *arg, const char *name)
{
    const struct search *search = arg;
    if (!is_region(name) || has_id(name, search->cache_dir->control.region_id))
        return LARDER_OK;
    int fd = open_own(search->tmpfs, name);
    if (fd < 0)
        return LARDER_OK;

    struct header header;
    struct error ignored;
    bool sound = mapping_header(fd, &header, &ignored) == LARDER_OK;
    bool ours = is_of_directory(name, search->cache_dir->path);
    /* Its workers may have a control page that was deleted. This makes them look. */
    if (ours)
        retire_end_lease(fd);
    if ((ours || (sound && directory_is_gone(header.directory))) &&
        flock(fd, LOCK_EX | LOCK_NB) == 0) {
        retire_free(fd);
        unlinkat(search->tmpfs->fd, name, 0);
    }
    fd_close(&fd);
    return LARDER_OK;
}

/* A write buffer is made after its region, and is of no use without it. */
static larder_status collect_buffer(void *arg, const char *name)
{
    const struct folder *tmpfs = arg;
    struct region_name region;
    if (!bytes_begin_with(bytes_of(name), bytes_of(BUFFER_PREFIX)) ||
        snprintf(region.text, sizeof region.text, REGION_PREFIX "%s",
                 name + strlen(BUFFER_PREFIX)) != sizeof region.text - 1 ||
        faccessat(tmpfs->fd, region.text, F_OK, AT_SYMLINK_NOFOLLOW) == 0 || errno != ENOENT)
        return LARDER_OK;
    int fd = open_own(tmpfs, name);
    if (fd >= 0)
        unlinkat(tmpfs->fd, name, 0);
    fd_close(&fd);
    return LARDER_OK;
}

void stale_regions_collect(const struct cache_dir *cache_dir, const char *tmpfs)
{
    struct folder folder = open_tmpfs(tmpfs);
    struct error ignored;
    if (folder.fd >= 0) {
        folder_visit(&folder, collect, &(struct search){cache_dir, &folder}, &ignored);
        folder_visit(&folder, collect_buffer, &folder, &ignored);
    }
    fd_close(&folder.fd);
}
