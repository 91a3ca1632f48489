/* The layer that is a directory of files. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sha2.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include <larder/layer.h>

#include "base/checks.h"
#include "fetch/layers/directory_files.h"
#include "fetch/layers/directory_sweep.h"

#define MIN_LIMIT 65536

/* musl has neither these nor renameat2(). */
#ifndef RENAME_EXCHANGE
#define RENAME_NOREPLACE 1
#define RENAME_EXCHANGE 2
#endif

struct directory_layer {
    larder_layer layer;
    uint64_t limit; /* or 0 */
    char root[PATH_MAX - HASH_LEN - NAME_SIZE - 2];
};

/* One key's place, with its namespace's directory open. */
struct entry_path {
    int fd;
    char path[PATH_MAX - NAME_SIZE];
    char link[SHA256_DIGEST_STRING_LENGTH];
    char file[NAME_SIZE];
};

static larder_status open_namespace(struct entry_path *at, const larder_place *place, bool creates)
{
    const struct directory_layer *layer = place->self;
    char ns[SHA256_DIGEST_STRING_LENGTH];
    SHA256Data((const uint8_t *)place->ns, strlen(place->ns), ns);
    if (place->key != NULL)
        SHA256Data(place->key, place->key_len, at->link);
    snprintf(at->path, sizeof at->path, "%s/%s", layer->root, ns);
    if (creates && mkdir(at->path, 0777) != 0 && errno == ENOENT && mkdir(layer->root, 0700) == 0)
        mkdir(at->path, 0777);
    at->fd = open_in(AT_FDCWD, at->path, O_RDONLY | O_DIRECTORY);
    return at->fd >= 0 ? LARDER_OK : creates ? LARDER_IO : miss_or_failure();
}

static int64_t now_at(const larder_place *place)
{
    struct timespec now;
    if (place->cache != NULL)
        return larder_now(place->cache);
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* A writer may replace the link and remove its file between the two steps. */
static larder_status follow_link(struct entry_path *at, int64_t now_ms, larder_metadata *metadata,
                                 int *fd)
{
    char tried[NAME_SIZE] = "";
    for (;;) {
        PASS(read_link(at->fd, at->link, at->file, metadata));
        if (strncmp(at->file, at->link, HASH_LEN) != 0)
            return LARDER_MISS;
        if (metadata->expires_at_ms <= now_ms) {
            remove_file(at->fd, at->file);
            return LARDER_MISS;
        }
        *fd = open_in(at->fd, at->file, O_RDONLY | O_NONBLOCK);
        if (*fd >= 0)
            return LARDER_OK;
        if (errno != ENOENT || strcmp(tried, at->file) == 0)
            return errno == ELOOP ? LARDER_MISS : miss_or_failure();
        memcpy(tried, at->file, sizeof tried);
    }
}

/* A file of another length than its name says was cut short by a crash. */
static larder_status open_entry(struct entry_path *at, const larder_place *place,
                                larder_metadata *metadata, int *fd)
{
    struct stat file;
    *fd = -1;
    PASS(open_namespace(at, place, false));
    PASS(close_with(at->fd, follow_link(at, now_at(place), metadata, fd)));
    if (fstat(*fd, &file) != 0)
        return close_with(*fd, LARDER_IO);
    if (!S_ISREG(file.st_mode) || (uint64_t)file.st_size != metadata->value_len)
        return close_with(*fd, LARDER_MISS);
    return LARDER_OK;
}

static larder_status probe_file(const larder_place *place, larder_metadata *metadata)
{
    struct entry_path at;
    int fd;
    PASS(open_entry(&at, place, metadata, &fd));
    return close_with(fd, LARDER_OK);
}

static larder_status read_all(int fd, size_t len, void **value)
{
    char *bytes = malloc(len + 1);
    size_t done = 0;
    ssize_t got = 1;
    if (bytes == NULL)
        return LARDER_NO_MEMORY;
    while (done < len &&
           ((got = read(fd, bytes + done, len - done)) > 0 || (got < 0 && errno == EINTR)))
        done += got > 0 ? (size_t)got : 0;
    if (done < len) {
        free(bytes);
        return got < 0 ? LARDER_IO : LARDER_MISS;
    }
    *value = bytes;
    return LARDER_OK;
}

static larder_status read_file(const larder_place *place, larder_metadata *metadata, void **value)
{
    struct entry_path at;
    int fd;
    PASS(open_entry(&at, place, metadata, &fd));
    return close_with(fd, read_all(fd, metadata->value_len, value));
}

static bool write_all(int fd, const char *bytes, size_t len)
{
    for (size_t done = 0; done < len;) {
        ssize_t put = write(fd, bytes + done, len - done);
        if (put < 0 && errno != EINTR)
            return false;
        done += put > 0 ? (size_t)put : 0;
    }
    return true;
}

/* Where the file system allows, it is named only once whole, so a killed writer leaves nothing. */
static bool create_file(const struct entry_path *at, const void *value, size_t len)
{
    int fd = open_in(at->fd, ".", O_WRONLY | O_TMPFILE);
    bool is_nameless = fd >= 0;
    if (!is_nameless)
        fd = open_in(at->fd, at->file, O_WRONLY | O_CREAT | O_EXCL);
    if (fd < 0)
        return false;
    char self[48];
    snprintf(self, sizeof self, "/proc/thread-self/fd/%d", fd);
    /* For an instant it may have had the number of a closed stdout, and been printed to. */
    bool is_empty =
        lseek(fd, 0, SEEK_CUR) == 0 || (ftruncate(fd, 0) == 0 && lseek(fd, 0, SEEK_SET) == 0);
    bool written =
        is_empty && write_all(fd, value, len) &&
        (!is_nameless || linkat(AT_FDCWD, self, at->fd, at->file, AT_SYMLINK_FOLLOW) == 0);
    return close(fd) == 0 && written;
}

static long rename_to_link(const struct entry_path *at, const char *name, unsigned flags)
{
    return syscall(SYS_renameat2, at->fd, name, at->fd, at->link, flags);
}

/* Exchanging hands the old link to exactly one of several writers, which removes its file. */
static bool publish(const struct entry_path *at, const char *temporary)
{
    for (;;) {
        if (rename_to_link(at, temporary, RENAME_EXCHANGE) == 0)
            return true;
        if (errno == EINVAL || errno == ENOSYS)
            return renameat(at->fd, temporary, at->fd, at->link) == 0;
        if (errno != ENOENT)
            return false;
        if (rename_to_link(at, temporary, RENAME_NOREPLACE) == 0)
            return true;
        if (errno != EEXIST)
            return false;
    }
}

static larder_status remove_key(const larder_place *place)
{
    struct entry_path at;
    PASS(open_namespace(&at, place, false));
    return close_with(at.fd, remove_entry(at.fd, at.link));
}

static larder_status write_file(const larder_place *place, const larder_metadata *metadata,
                                const void *value)
{
    struct entry_path at;
    char temporary[NAME_SIZE];
    const struct directory_layer *layer = place->self;
    if (layer->limit != 0 && entry_size(metadata->value_len) > layer->limit)
        return remove_key(place) == LARDER_IO ? LARDER_IO : LARDER_OK;
    PASS(open_namespace(&at, place, true));
    make_temporary_name(temporary);
    make_file_name(at.file, at.link, metadata);

    bool written =
        create_file(&at, value, metadata->value_len) && symlinkat(at.file, at.fd, temporary) == 0;
    if (written && publish(&at, temporary)) {
        remove_claimed(at.fd, temporary);
        close(at.fd);
        sweep_after_write(layer->root, layer->limit,
                          &(struct written){at.file, metadata, now_at(place)});
        return LARDER_OK;
    }
    int code = errno;
    unlinkat(at.fd, at.file, 0);
    unlinkat(at.fd, temporary, 0);
    errno = code;
    /* If the namespace was cleared meanwhile, the value has gone with the rest. */
    return close_with(at.fd, written && code == ENOENT ? LARDER_OK : LARDER_IO);
}

static larder_status clear_files(const larder_place *place)
{
    struct entry_path at;
    PASS(open_namespace(&at, place, false));
    DIR *listing = fdopendir(at.fd);
    if (listing == NULL)
        return close_with(at.fd, LARDER_IO);
    int code = 0;
    for (struct dirent *file; (file = readdir(listing)) != NULL;) {
        if (file->d_name[0] != '.' && unlinkat(at.fd, file->d_name, 0) != 0 && errno != ENOENT)
            code = errno;
    }
    closedir(listing);
    errno = code;
    return code == 0 ? LARDER_OK : LARDER_IO;
}

static larder_status view_file(const larder_place *place, char **view)
{
    struct entry_path at;
    larder_metadata metadata;
    int fd;
    PASS(open_entry(&at, place, &metadata, &fd));
    close(fd);
    return asprintf(view, "%s/%s", at.path, at.file) >= 0 ? LARDER_OK : LARDER_NO_MEMORY;
}

static larder_status refuse_directory(const char *path)
{
    char cause[128];
    larder_status status = errno == EACCES ? LARDER_DENIED : LARDER_IO;
    snprintf(cause, sizeof cause, "%m");
    return larder_fail(NULL, status, "cannot use the directory %s: %s", path, cause);
}

larder_status larder_layer_open_bounded_directory(const char *path, uint64_t max_bytes,
                                                  larder_layer **layer)
{
    char root[PATH_MAX];
    struct stat directory;
    if (layer != NULL)
        *layer = NULL;
    if (path == NULL || layer == NULL)
        return larder_fail(NULL, LARDER_INVALID, "the path or the place for the layer is NULL");
    if (max_bytes != 0 && max_bytes < MIN_LIMIT)
        return larder_fail(
            NULL, LARDER_INVALID,
            "the directory's limit is %d bytes; it must be at least %d, or 0 for none",
            (int)max_bytes, MIN_LIMIT);
    if ((mkdir(path, 0700) != 0 && errno != EEXIST) || realpath(path, root) == NULL ||
        stat(root, &directory) != 0 || (errno = ENOTDIR, !S_ISDIR(directory.st_mode)))
        return refuse_directory(path);
    if (directory.st_mode & S_IWOTH)
        return larder_fail(NULL, LARDER_DENIED, "the directory %s is writable by everyone", root);

    struct directory_layer *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL)
        return fail_memory(NULL);
    if ((size_t)snprintf(fresh->root, sizeof fresh->root, "%s", root) >= sizeof fresh->root) {
        free(fresh);
        return larder_fail(NULL, LARDER_TOO_LARGE, "the directory's path is too long");
    }
    fresh->layer =
        (larder_layer){"directory", fresh,       probe_file,        read_file,    write_file,
                       remove_key,  clear_files, .view = view_file, .close = free};
    fresh->limit = max_bytes;
    *layer = &fresh->layer;
    return LARDER_OK;
}

larder_status larder_layer_open_directory(const char *path, larder_layer **layer)
{
    return larder_layer_open_bounded_directory(path, 0, layer);
}
