/*
 * The layer that is a directory of files.
 *
 *     ROOT/NS/KEY -> KEY.STORED.EXPIRES.TRAITS.LENGTH.NONCE
 *
 * NS and KEY are SHA-256 in hex. The file that the link names holds the value and nothing else, and
 * its name is the metadata, so replacing the link changes both at once. A file is never changed
 * once it has been linked to, so whoever has opened it reads one whole value.
 */
#include <bsd/stdlib.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <sha2.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <larder/layer.h>

#include "fetch/checks.h"

#define HEX_LEN (SHA256_DIGEST_STRING_LENGTH - 1)
#define NAME_SIZE 192
#define NUMBERS 5

struct directory_layer {
    larder_layer layer;
    char root[PATH_MAX - HEX_LEN - NAME_SIZE - 2];
};

/* One key's place, with its namespace's directory open. */
struct spot {
    int fd;
    char path[PATH_MAX - NAME_SIZE];
    char link[SHA256_DIGEST_STRING_LENGTH];
    char file[NAME_SIZE];
};

static larder_status failure(void)
{
    return errno == ENOENT ? LARDER_MISS : LARDER_IO;
}

static larder_status enter(struct spot *spot, const larder_place *place, bool creates)
{
    const struct directory_layer *layer = place->self;
    char ns[SHA256_DIGEST_STRING_LENGTH];
    SHA256Data((const uint8_t *)place->ns, strlen(place->ns), ns);
    if (place->key != NULL)
        SHA256Data(place->key, place->key_len, spot->link);
    snprintf(spot->path, sizeof spot->path, "%s/%s", layer->root, ns);
    if (creates && mkdir(spot->path, 0777) != 0 && errno == ENOENT && mkdir(layer->root, 0700) == 0)
        mkdir(spot->path, 0777);
    spot->fd = open(spot->path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    return spot->fd >= 0 ? LARDER_OK : creates ? LARDER_IO : failure();
}

static larder_status close_with(int fd, larder_status status)
{
    int code = errno;
    close(fd);
    errno = code;
    return status;
}

/* Reads a link into spot->file. One that this code could not have made is no entry. */
static larder_status read_link(struct spot *spot, const char *name, larder_metadata *metadata)
{
    ssize_t len = readlinkat(spot->fd, name, spot->file, sizeof spot->file - 1);
    if (len < 0)
        return errno == EINVAL ? LARDER_MISS : failure();
    spot->file[len] = '\0';
    if (strncmp(spot->file, spot->link, HEX_LEN) != 0)
        return LARDER_MISS;

    uint64_t numbers[NUMBERS];
    char *rest = spot->file + HEX_LEN;
    for (int i = 0; i < NUMBERS; i++) {
        if (*rest != '.')
            return LARDER_MISS;
        numbers[i] = strtoull(rest + 1, &rest, 10);
    }
    *metadata = (larder_metadata){numbers[3], (int64_t)numbers[0], (int64_t)numbers[1],
                                  .traits = (uint32_t)numbers[2]};
    return *rest == '\0' ? LARDER_OK : LARDER_MISS;
}

static void make_temporary_name(char name[NAME_SIZE])
{
    snprintf(name, NAME_SIZE, "new.%08x%08x", arc4random(), arc4random());
}

/* Once a link has a name that no one else knows, its file is this caller's to remove. */
static void remove_claimed(struct spot *spot, const char *name)
{
    larder_metadata ignored;
    int code = errno;
    if (read_link(spot, name, &ignored) == LARDER_OK)
        unlinkat(spot->fd, spot->file, 0);
    unlinkat(spot->fd, name, 0);
    errno = code;
}

static larder_status unlink_entry(struct spot *spot)
{
    char claimed[NAME_SIZE];
    make_temporary_name(claimed);
    if (renameat(spot->fd, spot->link, spot->fd, claimed) != 0)
        return failure();
    remove_claimed(spot, claimed);
    return LARDER_OK;
}

/* A writer may replace the link and remove its file between the two steps. */
static larder_status follow_link(struct spot *spot, larder_metadata *metadata, int *fd)
{
    char tried[NAME_SIZE] = "";
    for (;;) {
        PASS(read_link(spot, spot->link, metadata));
        *fd = openat(spot->fd, spot->file, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
        if (*fd >= 0)
            return LARDER_OK;
        if (errno != ENOENT || strcmp(tried, spot->file) == 0)
            return errno == ELOOP ? LARDER_MISS : failure();
        memcpy(tried, spot->file, sizeof tried);
    }
}

/* A file of another length than its name says was cut short by a crash. */
static larder_status open_entry(struct spot *spot, const larder_place *place,
                                larder_metadata *metadata, int *fd)
{
    struct stat file;
    PASS(enter(spot, place, false));
    PASS(close_with(spot->fd, follow_link(spot, metadata, fd)));
    if (fstat(*fd, &file) != 0)
        return close_with(*fd, LARDER_IO);
    if (!S_ISREG(file.st_mode) || (uint64_t)file.st_size != metadata->value_len)
        return close_with(*fd, LARDER_MISS);
    return LARDER_OK;
}

static larder_status probe_file(const larder_place *place, larder_metadata *metadata)
{
    struct spot spot;
    int fd;
    PASS(open_entry(&spot, place, metadata, &fd));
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
    struct spot spot;
    int fd;
    PASS(open_entry(&spot, place, metadata, &fd));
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
static bool create_file(const struct spot *spot, const void *value, size_t len)
{
    int fd = openat(spot->fd, ".", O_WRONLY | O_TMPFILE | O_CLOEXEC, 0666);
    bool is_nameless = fd >= 0;
    if (!is_nameless)
        fd = openat(spot->fd, spot->file, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (fd < 0)
        return false;
    char self[48];
    snprintf(self, sizeof self, "/proc/thread-self/fd/%d", fd);
    bool written =
        write_all(fd, value, len) &&
        (!is_nameless || linkat(AT_FDCWD, self, spot->fd, spot->file, AT_SYMLINK_FOLLOW) == 0);
    return close(fd) == 0 && written;
}

/* Exchanging hands the old link to exactly one of several writers, which removes its file. */
static bool publish(const struct spot *spot, const char *temporary)
{
    for (;;) {
        if (renameat2(spot->fd, temporary, spot->fd, spot->link, RENAME_EXCHANGE) == 0)
            return true;
        if (errno == EINVAL)
            return renameat(spot->fd, temporary, spot->fd, spot->link) == 0;
        if (errno != ENOENT)
            return false;
        if (renameat2(spot->fd, temporary, spot->fd, spot->link, RENAME_NOREPLACE) == 0)
            return true;
        if (errno != EEXIST)
            return false;
    }
}

static larder_status write_file(const larder_place *place, const larder_metadata *metadata,
                                const void *value)
{
    struct spot spot;
    char temporary[NAME_SIZE];
    PASS(enter(&spot, place, true));
    make_temporary_name(temporary);
    snprintf(spot.file, sizeof spot.file, "%s.%" PRIu64 ".%" PRIu64 ".%" PRIu32 ".%zu.%" PRIu32,
             spot.link, (uint64_t)metadata->stored_at_ms, (uint64_t)metadata->expires_at_ms,
             metadata->traits, metadata->value_len, arc4random());

    bool written = create_file(&spot, value, metadata->value_len) &&
                   symlinkat(spot.file, spot.fd, temporary) == 0;
    if (written && publish(&spot, temporary)) {
        remove_claimed(&spot, temporary);
        return close_with(spot.fd, LARDER_OK);
    }
    int code = errno;
    unlinkat(spot.fd, spot.file, 0);
    unlinkat(spot.fd, temporary, 0);
    errno = code;
    /* If the namespace was cleared meanwhile, the value has gone with the rest. */
    return close_with(spot.fd, written && code == ENOENT ? LARDER_OK : LARDER_IO);
}

static larder_status remove_file(const larder_place *place)
{
    struct spot spot;
    PASS(enter(&spot, place, false));
    return close_with(spot.fd, unlink_entry(&spot));
}

static larder_status clear_files(const larder_place *place)
{
    struct spot spot;
    PASS(enter(&spot, place, false));
    DIR *listing = fdopendir(spot.fd);
    if (listing == NULL)
        return close_with(spot.fd, LARDER_IO);
    int code = 0;
    for (struct dirent *file; (file = readdir(listing)) != NULL;) {
        if (file->d_name[0] != '.' && unlinkat(spot.fd, file->d_name, 0) != 0 && errno != ENOENT)
            code = errno;
    }
    closedir(listing);
    errno = code;
    return code == 0 ? LARDER_OK : LARDER_IO;
}

static larder_status view_file(const larder_place *place, char **view)
{
    struct spot spot;
    larder_metadata metadata;
    int fd;
    PASS(open_entry(&spot, place, &metadata, &fd));
    close(fd);
    return asprintf(view, "%s/%s", spot.path, spot.file) >= 0 ? LARDER_OK : LARDER_NO_MEMORY;
}

larder_status larder_layer_open_directory(const char *path, larder_layer **layer)
{
    char root[PATH_MAX];
    char cause[128];
    struct stat directory;
    if (layer != NULL)
        *layer = NULL;
    if (path == NULL || layer == NULL)
        return larder_fail(NULL, LARDER_INVALID, "the path or the place for the layer is NULL");
    if ((mkdir(path, 0700) != 0 && errno != EEXIST) || realpath(path, root) == NULL ||
        stat(root, &directory) != 0 || (errno = ENOTDIR, !S_ISDIR(directory.st_mode)))
        return larder_fail(NULL, errno == EACCES ? LARDER_DENIED : LARDER_IO,
                           "cannot use the directory %s: %s", path,
                           strerror_r(errno, cause, sizeof cause));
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
                       remove_file, clear_files, .view = view_file, .close = free};
    *layer = &fresh->layer;
    return LARDER_OK;
}
