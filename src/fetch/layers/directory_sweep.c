#include "fetch/layers/directory_sweep.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "fetch/layers/directory_files.h"

#define USAGE_FILE ".usage"
#define BLOCK_SIZE 4096
#define LOCK_TRIES 20
#define LOCK_PAUSE_NS 500000

/* A sweep leaves this part of the limit free, so that the next one is far off. */
#define SPARE_SHARE 10

/* After a sweep, expiry alone starts none for a second, and a millisecond for each entry. */
#define MIN_REST_MS 1000
#define MAX_REST_MS 3600000

uint64_t entry_size(uint64_t value_len)
{
    return (value_len + BLOCK_SIZE - 1) / BLOCK_SIZE * BLOCK_SIZE + BLOCK_SIZE;
}

static int64_t earlier(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

/* ---- Listing --------------------------------------------------------------------------------- */

struct listed {
    int64_t stored_at_ms;
    uint64_t size;
    char ns[HASH_LEN + 1];
    char file[NAME_SIZE];
};

struct sweep {
    int root;
    uint64_t limit;
    const struct written *written;
    uint64_t size; /* of the entries that are left */
    int64_t entries;
    int64_t first_expiry_ms;
    struct listed *evictable;
    size_t count;
    size_t capacity;
};

static DIR *open_listing(int folder, const char *name)
{
    int fd = open_in(folder, name, O_RDONLY | O_DIRECTORY);
    DIR *listing = fd >= 0 ? fdopendir(fd) : NULL;
    if (fd >= 0 && listing == NULL)
        close(fd);
    return listing;
}

static void add_evictable(struct sweep *sweep, const char *ns, const char *file,
                          const larder_metadata *metadata)
{
    if (sweep->count == sweep->capacity) {
        size_t capacity = 2 * sweep->capacity + 64;
        struct listed *grown = reallocarray(sweep->evictable, capacity, sizeof *grown);
        if (grown == NULL)
            return;
        sweep->evictable = grown;
        sweep->capacity = capacity;
    }
    struct listed *listed = &sweep->evictable[sweep->count++];
    *listed = (struct listed){metadata->stored_at_ms, entry_size(metadata->value_len)};
    memcpy(listed->ns, ns, HASH_LEN);
    memcpy(listed->file, file, strlen(file));
}

/* What a killed writer, or a sweep that raced with a writer, leaves behind. */
static void remove_if_dangling(int folder, const char *link)
{
    char file[NAME_SIZE];
    larder_metadata ignored;
    struct stat target;
    if (read_link(folder, link, file, &ignored) != LARDER_OK ||
        fstatat(folder, file, &target, AT_SYMLINK_NOFOLLOW) == 0 || errno != ENOENT)
        return;
    if (begins_with_hash(link))
        remove_file(folder, file);
    else
        unlinkat(folder, link, 0);
}

/* Files count whether or not a link names them. Those with other names are not ours. */
static void visit(struct sweep *sweep, int folder, const char *ns, const char *name)
{
    larder_metadata metadata;
    if (!parse_file_name(name, &metadata)) {
        if (begins_with_hash(name) ||
            strncmp(name, TEMPORARY_PREFIX, strlen(TEMPORARY_PREFIX)) == 0)
            remove_if_dangling(folder, name);
        return;
    }
    if (metadata.expires_at_ms <= sweep->written->now_ms) {
        remove_file(folder, name);
        return;
    }
    sweep->size += entry_size(metadata.value_len);
    sweep->entries++;
    sweep->first_expiry_ms = earlier(sweep->first_expiry_ms, metadata.expires_at_ms);
    if (sweep->limit != 0 && strcmp(name, sweep->written->file) != 0)
        add_evictable(sweep, ns, name, &metadata);
}

/* False if some of it could not be listed. */
static bool visit_all(struct sweep *sweep)
{
    DIR *namespaces = open_listing(sweep->root, ".");
    bool is_whole = namespaces != NULL;
    for (struct dirent *ns; namespaces != NULL && (ns = readdir(namespaces)) != NULL;) {
        if (!begins_with_hash(ns->d_name) || ns->d_name[HASH_LEN] != '\0')
            continue;
        DIR *files = open_listing(sweep->root, ns->d_name);
        if (files == NULL) {
            is_whole &= errno != EMFILE && errno != ENFILE && errno != ENOMEM;
            continue;
        }
        for (struct dirent *file; (file = readdir(files)) != NULL;)
            visit(sweep, dirfd(files), ns->d_name, file->d_name);
        closedir(files);
    }
    if (namespaces != NULL)
        closedir(namespaces);
    return is_whole;
}

static int compare_ages(const void *a, const void *b)
{
    const struct listed *left = a;
    const struct listed *right = b;
    if (left->stored_at_ms != right->stored_at_ms)
        return left->stored_at_ms < right->stored_at_ms ? -1 : 1;
    return strcmp(left->file, right->file);
}

static void evict_oldest(struct sweep *sweep)
{
    uint64_t target = sweep->limit - sweep->limit / SPARE_SHARE;
    if (sweep->count == 0 || sweep->size <= target)
        return;
    qsort(sweep->evictable, sweep->count, sizeof *sweep->evictable, compare_ages);
    for (size_t i = 0; i < sweep->count && sweep->size > target; i++) {
        const struct listed *oldest = &sweep->evictable[i];
        int folder = open_in(sweep->root, oldest->ns, O_RDONLY | O_DIRECTORY);
        if (folder < 0)
            continue;
        remove_file(folder, oldest->file);
        close(folder);
        sweep->size -= oldest->size;
    }
}

/* ---- The usage file -------------------------------------------------------------------------- */

struct usage {
    uint64_t written;
    uint64_t gone; /* both wrap, and only their difference means anything */
    int64_t first_expiry_ms;
    int64_t rests_until_ms;
};

/* The holder only reads and writes a few bytes, but may have been stopped. */
static bool lock(int fd)
{
    for (int tries = 0; fd >= 0 && tries < LOCK_TRIES; tries++) {
        if (flock(fd, LOCK_EX | LOCK_NB) == 0)
            return true;
        if (errno != EWOULDBLOCK)
            break;
        nanosleep(&(struct timespec){0, LOCK_PAUSE_NS}, NULL);
    }
    return false;
}

/* A file that is new or damaged claims the most that there could be, so that it starts a sweep. */
static struct usage read_usage(int fd)
{
    struct usage usage;
    if (pread(fd, &usage, sizeof usage, 0) == sizeof usage && usage.rests_until_ms != 0)
        return usage;
    return (struct usage){
        .written = INT64_MAX, .first_expiry_ms = INT64_MIN, .rests_until_ms = INT64_MIN};
}

/* Closing would not unlock it if another thread has forked meanwhile. */
static bool write_and_unlock(int fd, const struct usage *usage)
{
    bool is_written = pwrite(fd, usage, sizeof *usage, 0) == sizeof *usage;
    flock(fd, LOCK_UN);
    return is_written;
}

/* With the lock held before, and not after. Returns whether to sweep. */
static bool count_write(int fd, uint64_t limit, const struct written *written, struct usage *usage)
{
    int64_t now_ms = written->now_ms;
    *usage = read_usage(fd);
    usage->written += entry_size(written->metadata->value_len);
    usage->first_expiry_ms = earlier(usage->first_expiry_ms, written->metadata->expires_at_ms);
    bool is_rested =
        now_ms >= usage->rests_until_ms || usage->rests_until_ms > now_ms + MAX_REST_MS;
    bool is_due = (limit != 0 && usage->written - usage->gone > limit) ||
                  (is_rested && now_ms >= usage->first_expiry_ms);
    if (is_due) {
        /* If this process dies in the sweep, another does it by then. */
        usage->first_expiry_ms = now_ms + MAX_REST_MS;
        usage->rests_until_ms = now_ms + MIN_REST_MS;
    }
    return write_and_unlock(fd, usage) ? is_due : limit != 0;
}

static void count_sweep(int fd, const struct sweep *sweep, uint64_t written_before)
{
    struct usage usage = read_usage(fd);
    usage.gone = written_before - sweep->size;
    usage.first_expiry_ms = earlier(usage.first_expiry_ms, sweep->first_expiry_ms);
    usage.rests_until_ms =
        sweep->written->now_ms + earlier(MIN_REST_MS + sweep->entries, MAX_REST_MS);
    write_and_unlock(fd, &usage);
}

void sweep_after_write(const char *root, uint64_t limit, const struct written *written)
{
    struct sweep sweep = {open_in(AT_FDCWD, root, O_RDONLY | O_DIRECTORY), limit, written,
                          .first_expiry_ms = LARDER_NEVER};
    if (sweep.root < 0)
        return;
    struct usage before = {0};
    int fd = open_in(sweep.root, USAGE_FILE, O_RDWR | O_CREAT | O_NONBLOCK);
    bool is_counted = lock(fd);
    if (is_counted ? count_write(fd, limit, written, &before) : limit != 0) {
        bool is_whole = visit_all(&sweep);
        evict_oldest(&sweep);
        if (is_counted && is_whole && lock(fd))
            count_sweep(fd, &sweep, before.written);
    }
    /* It has missed this write, so the next writer starts it afresh. */
    if (!is_counted && fd >= 0)
        unlinkat(sweep.root, USAGE_FILE, 0);
    free(sweep.evictable);
    if (fd >= 0)
        close(fd);
    close(sweep.root);
}
