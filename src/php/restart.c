#include "restart.h"

#include <dirent.h>
#include <stdatomic.h>
#include <sys/mman.h>

#include <larder/flight.h>

#include "entries.h"
#include "values.h"

#define MARK_SIZE (LARDER_MAX_NAMESPACE_LEN + 64)
#define PRELOAD_SUFFIX ".data"

/* Each look can fail because the worker ahead died, or replaced the primary. */
#define MOST_LOOKS 16

static struct {
    pid_t pid;
    int64_t began_ms;
    char *dir; /* as the master has them */
    char *ns;
    /* Shared with the workers. One that uses the master's cache writes the master's pid there. */
    _Atomic pid_t *clearer;
} run;

static const larder_set_options mark_options = {.ttl_ms = LARDER_NEVER, .flags = LARDER_NO_DISK};

static bool restart_clears(void)
{
    return launch_is_server() && !LARDER_G(persist);
}

/* ---- The master ----------------------------------------------------------------------------- */

void restart_startup(void)
{
    run.pid = getpid();
    run.began_ms = monotonic_ms();
    if (!restart_clears() || launch_configured_dir() == NULL || or_null(LARDER_G(ns)) == NULL)
        return;
    void *page =
        mmap(NULL, sizeof *run.clearer, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED)
        return;
    run.clearer = page;
    run.dir = pestrdup(launch_configured_dir(), true);
    run.ns = pestrdup(LARDER_G(ns), true);
}

static void ask_master_to_clear(const struct space *space, const struct launch *launch)
{
    if (run.clearer != NULL && strcmp(launch->dir, run.dir) == 0 &&
        strcmp(larder_namespace(space->cache), run.ns) == 0)
        *run.clearer = launch_master();
}

void restart_shutdown(void)
{
    if (run.clearer == NULL)
        return;
    larder *cache;
    larder_options options = {.ns = run.ns, .timeout_ms = MS_PER_SECOND};
    if (*run.clearer == getpid() && larder_open(run.dir, &options, &cache) == LARDER_OK) {
        larder_flush(cache);
        larder_close(cache);
    }
    munmap((void *)run.clearer, sizeof *run.clearer);
    pefree(run.dir, true);
    pefree(run.ns, true);
    run.clearer = NULL;
}

/* ---- The size ------------------------------------------------------------------------------- */

static size_t name_size_mark(char mark[MARK_SIZE], uint64_t memory)
{
    return (size_t)snprintf(mark, MARK_SIZE, "started %" PRIu64, memory);
}

void restart_note_primary(larder *marks, const struct launch *launch)
{
    char mark[MARK_SIZE];
    larder_add(marks, mark, name_size_mark(mark, launch->config.memory), "", 0, &mark_options);
}

/* A cron job with another php.ini may have started it, or this server before a reload. */
static bool has_wrong_size(larder *marks, const struct launch *launch)
{
    char mark[MARK_SIZE];
    larder_stats stats;
    return launch_is_server() && larder_get_stats(marks, &stats) == LARDER_OK &&
           stats.memory_limit != launch->config.memory &&
           larder_has(marks, mark, name_size_mark(mark, stats.memory_limit)) == LARDER_OK;
}

/* ---- Clearing ------------------------------------------------------------------------------- */

/* Says what it finds, or with NULL for both results deletes the entries older than the run. */
static larder_status pass_over(larder *cache, bool *has_older, bool *has_newer)
{
    int64_t began_at_ms = larder_now(cache) - (monotonic_ms() - run.began_ms);
    larder_cursor *cursor = NULL;
    const void *key;
    size_t key_len;
    larder_info info;
    larder_status status = larder_cursor_open(cache, NULL, &cursor);
    while (status == LARDER_OK &&
           (status = larder_cursor_next(cursor, &key, &key_len, &info)) == LARDER_OK) {
        bool is_older = info.stored_at_ms < began_at_ms;
        if (has_older != NULL) {
            *(is_older ? has_older : has_newer) = true;
        } else if (is_older) {
            char *copy = estrndup(key, key_len);
            status = larder_delete(cache, copy, key_len);
            status = status == LARDER_MISS ? LARDER_OK : status;
            efree(copy);
        }
    }
    larder_cursor_close(cursor);
    return status == LARDER_MISS ? LARDER_OK : status;
}

/* What a script has stored since the server started, to warm the cache, stays. */
static larder_status clear_older(larder *cache)
{
    bool has_older = false;
    bool has_newer = false;
    larder_status status = pass_over(cache, &has_older, &has_newer);
    if (status != LARDER_OK || !has_older)
        return status;
    return has_newer ? pass_over(cache, NULL, NULL) : larder_flush(cache);
}

/* ---- Preloading ----------------------------------------------------------------------------- */

static zend_string *read_file(const char *folder, const char *name)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    php_stream *stream = php_stream_open_wrapper(path, "rb", STREAM_DISABLE_OPEN_BASEDIR, NULL);
    if (stream == NULL)
        return NULL;
    zend_string *text = php_stream_copy_to_mem(stream, PHP_STREAM_COPY_ALL, false);
    php_stream_close(stream);
    return text;
}

static void preload_file(struct space *space, const char *folder, const char *name, size_t key_len)
{
    zend_string *text = read_file(folder, name);
    zval value;
    if (text != NULL && value_unserialize_inertly(text, &value)) {
        zend_string *key = zend_string_init(name, key_len, false);
        entry_store(space, key, &value, &(larder_set_options){.ttl_ms = LARDER_NEVER}, larder_add);
        zend_string_release(key);
        zval_ptr_dtor(&value);
    } else {
        log_trouble("apc.preload_path: %s/%s is no serialized value that can be read", folder,
                    name);
    }
    if (text != NULL)
        zend_string_release(text);
}

static void preload(struct space *space, const char *path)
{
    DIR *folder = opendir(path);
    if (folder == NULL) {
        log_trouble("apc.preload_path: cannot open %s: %s", path, strerror(errno));
        return;
    }
    for (struct dirent *file; (file = readdir(folder)) != NULL;) {
        const char *suffix = strrchr(file->d_name, '.');
        if (suffix != NULL && strcmp(suffix, PRELOAD_SUFFIX) == 0)
            preload_file(space, path, file->d_name, (size_t)(suffix - file->d_name));
    }
    closedir(folder);
}

/* ---- Once for each run ---------------------------------------------------------------------- */

/* LARDER_CHANGED if it has replaced the primary, and the flight has gone with that. */
static larder_status prepare(struct space *space, const struct launch *launch)
{
    if (launch->outlasts_run && has_wrong_size(space->marks, launch)) {
        larder_stop(space->marks, 0);
        restart_note_primary(space->marks, launch);
        return LARDER_CHANGED;
    }
    larder_status status = restart_clears() ? clear_older(space->cache) : LARDER_OK;
    if (status == LARDER_OK && or_null(LARDER_G(preload_path)) != NULL)
        preload(space, LARDER_G(preload_path));
    return status;
}

static larder_status lead_or_wait(struct space *space, const struct launch *launch,
                                  const char *mark)
{
    larder_flight flight;
    larder_status status = flight_begin_if_version(space->marks, mark, strlen(mark), 0, &flight);
    if (status != LARDER_OK)
        return status;
    if (!flight.leads) {
        void *value;
        size_t len;
        status = larder_flight_wait(space->marks, &flight, LARDER_NEVER, &value, &len, NULL);
        free(value);
        return status;
    }
    status = prepare(space, launch);
    larder_ending ending = {.status = LARDER_CHANGED};
    if (status == LARDER_OK)
        ending = (larder_ending){LARDER_OK, LARDER_EFFECT_STORE, "", 0, &mark_options};
    larder_flight_end(space->marks, &flight, &ending, NULL);
    return status;
}

larder_status restart_begin_run(struct space *space, const struct launch *launch)
{
    if (restart_clears()) {
        space->set_flags = LARDER_NO_DISK;
        ask_master_to_clear(space, launch);
    }
    if (!(launch_is_server() && launch->outlasts_run) && or_null(LARDER_G(preload_path)) == NULL)
        return LARDER_OK;

    char mark[MARK_SIZE];
    snprintf(mark, sizeof mark, "run %d %" PRId64 " %s", run.pid, run.began_ms,
             larder_namespace(space->cache));
    larder_status status = LARDER_CHANGED;
    for (int looks = 0; looks < MOST_LOOKS && status == LARDER_CHANGED; looks++) {
        status = larder_has(space->marks, LARDER_STR(mark)) == LARDER_OK
                     ? LARDER_OK
                     : lead_or_wait(space, launch, mark);
    }
    return status;
}
