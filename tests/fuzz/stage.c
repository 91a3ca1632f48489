#include "fuzz/stage.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/exchange.h"
#include "wire/control.h"

#define MOST_KEYS_VISITED 64

struct folder stage_folder = {.fd = -1, .group = NO_GROUP};
static struct injected_clock frozen;

/* ---- The directory -------------------------------------------------------------------------- */

static larder_status remove_file(void *arg, const char *name)
{
    (void)arg;
    unlinkat(stage_folder.fd, name, 0);
    return LARDER_OK;
}

static void remove_files(void)
{
    struct error error;
    require(folder_visit(&stage_folder, remove_file, NULL, &error) == LARDER_OK);
}

static void remove_directory(void)
{
    remove_files();
    rmdir(stage_folder.path);
}

static void make_directory(void)
{
    static char path[PATH_MAX];
    const char *tmp = getenv("TMPDIR");
    snprintf(path, sizeof path, "%s/larder-fuzz-XXXXXX", tmp != NULL ? tmp : P_tmpdir);
    require(mkdtemp(path) != NULL);
    stage_folder.path = path;
    stage_folder.fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    require(stage_folder.fd >= 0 && atexit(remove_directory) == 0);
}

void stage_reset(void)
{
    if (stage_folder.fd < 0)
        make_directory();
    remove_files();
    frozen.monotonic_ms = 1000000;
    frozen.wall_ms = 1800000000000;
    clock_injected = &frozen;
    fuzz_rewind_random(0);
}

int stage_create(const char *name)
{
    int fd = openat(stage_folder.fd, name, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    require(fd >= 0);
    return fd;
}

void stage_write(const char *name, struct bytes contents)
{
    int fd = stage_create(name);
    require(file_write(fd, contents, 0));
    close(fd);
}

struct buffer stage_read(const char *name)
{
    struct buffer contents = {0};
    struct stat file;
    int fd = openat(stage_folder.fd, name, O_RDONLY | O_CLOEXEC);
    require(fd >= 0 && fstat(fd, &file) == 0 && buffer_reserve(&contents, (size_t)file.st_size));
    contents.end = (size_t)file.st_size;
    require(file_read(fd, contents.data, contents.end, 0) == file.st_size);
    close(fd);
    return contents;
}

void stage_write_control(uint64_t region_id, uint64_t snapshot_id)
{
    struct control control = {.region_id = region_id, .snapshot_id = snapshot_id};
    struct error error;
    snprintf(control.tmpfs, sizeof control.tmpfs, "%s", stage_folder.path);
    int fd = stage_create(CONTROL_NAME);
    require(control_write(fd, &control, &error) == LARDER_OK);
    close(fd);
}

/* ---- The cache ------------------------------------------------------------------------------ */

static void log_line(larder_log_level level, const char *line, void *arg)
{
    (void)arg, (void)level;
    touch(bytes_of(line));
    if (getenv("LARDER_FUZZ_LOG") != NULL)
        fprintf(stderr, "%s\n", line);
}

larder *stage_open(unsigned settings)
{
    larder_config config = {
        .memory = settings & SETTING_MORE_MEMORY ? 512 * KIB : 256 * KIB,
        .max_entries = settings & SETTING_FEW_ENTRIES ? 2 : 6,
        .max_workers = 4,
        .write_buffer = 256 * KIB,
        .disk = settings & SETTING_LEAST_DISK ? 256 * KIB : 512 * KIB,
        .tmpfs = stage_folder.path,
        .poll_us = LARDER_NO_POLLING,
        .log = log_line,
    };
    if (settings & SETTING_NO_DISK)
        config.disk = LARDER_DISK_OFF;
    if (settings & SETTING_LATER) {
        frozen.monotonic_ms += 2 * IDEMPOTENCY_LIFETIME_MS;
        frozen.wall_ms += 2 * IDEMPOTENCY_LIFETIME_MS;
    }
    /* A hang is for libFuzzer to report, by its own limit. */
    larder_options options = {.config = &config,
                              .timeout_ms = LARDER_MAX_DURATION_MS,
                              .poll_us = LARDER_NO_POLLING,
                              .start = LARDER_START_THREAD};
    larder *cache;
    require_ok(NULL, larder_open(stage_folder.path, &options, &cache));
    return cache;
}

static void audit(larder *cache)
{
    require_ok(cache, exchange_call(cache->link, &(struct request){OP_CHECK}, &(struct answer){0}));
}

static void use_key(larder *cache, struct bytes key, size_t turn)
{
    void *value;
    size_t len;
    larder_status status = larder_get_alloc(cache, key.data, key.len, &value, &len);
    require(status == LARDER_OK || status == LARDER_MISS);
    if (status == LARDER_OK)
        touch((struct bytes){value, len});
    free(value);

    if (turn % 4 == 1) {
        larder_incr_options once = {.idempotency_key = "once", .idempotency_key_len = 4};
        status = larder_incr(cache, key.data, key.len, 1, &once, NULL);
    } else if (turn % 4 == 2) {
        status = larder_touch(cache, key.data, key.len, 1000);
    } else if (turn % 4 == 3) {
        status = larder_delete(cache, key.data, key.len);
        require(larder_has(cache, key.data, key.len) == LARDER_MISS);
    }
    require(status != LARDER_NO_PRIMARY && status != LARDER_UNCERTAIN && status != LARDER_IO);
}

static void use_every_key(larder *cache)
{
    larder_cursor *cursor;
    struct buffer copy = {0};
    require_ok(cache, larder_cursor_open(cache, NULL, &cursor));
    for (size_t turn = 0; turn < MOST_KEYS_VISITED; turn++) {
        struct bytes key;
        larder_info info;
        larder_status status = larder_cursor_next(cursor, &key.data, &key.len, &info);
        if (status == LARDER_MISS)
            break;
        require_ok(cache, status);
        for (size_t i = 0; i < info.tag_count; i++)
            touch(bytes_of(info.tags[i]));
        buffer_clear(&copy);
        put_bytes(&copy, key);
        use_key(cache, buffer_bytes(&copy), turn);
    }
    buffer_free(&copy);
    larder_cursor_close(cursor);
}

/* Whatever the cache started from, what is written now has to behave. */
static void write_afresh(larder *cache)
{
    const char *tags[] = {"red", "fresh"};
    larder_set_options options = {.tags = tags, .tag_count = COUNT_OF(tags)};
    char found[8];
    size_t len;
    uint64_t killed;
    require_ok(cache, larder_set(cache, "fresh", 5, "value", 5, &options));
    require_ok(cache, larder_get(cache, "fresh", 5, found, sizeof found, &len));
    require(bytes_equal((struct bytes){found, len}, bytes_of("value")));
    require_ok(cache, larder_invalidate(cache, tags, 1, &killed));
    require(larder_has(cache, "fresh", 5) == LARDER_MISS);
}

void stage_exercise(larder *cache)
{
    larder_stats stats;
    audit(cache);
    use_every_key(cache);
    write_afresh(cache);
    require_ok(cache, larder_get_stats(cache, &stats));
    audit(cache);
}

void stage_perform(unsigned settings)
{
    larder_status status = larder_check(stage_folder.path, log_line, NULL);
    require(status == LARDER_OK || status == LARDER_CORRUPT);
    /* Not the ids that the files were made with. */
    fuzz_rewind_random(UINT32_MAX);
    larder *cache = stage_open(settings);
    stage_exercise(cache);
    larder_close(cache);
}
