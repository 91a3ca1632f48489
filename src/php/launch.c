#include "launch.h"

#include <dirent.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/stat.h>

#include <SAPI.h>
#include <php_ini.h>

#define MIB (UINT64_C(1) << 20)

/* How long a primary that has no server to end with stays after its last process has gone. */
#define SHARED_IDLE_MS 600000
#define ORPHAN_IDLE_MS 60000
#define SCRIPT_IDLE_MS 2000

/* An empty directory that is younger may be about to get its primary. */
#define ABANDONED_AFTER_S 60
#define RUN_LABEL "php_run_"

static struct {
    pid_t pid; /* FPM's master is its child if that has become a daemon */
    uint64_t id;
    char *env_dir; /* FPM clears its workers' environment */
    char *command; /* FPM writes over its arguments */
    bool has_forked;
    char own_dir[PATH_MAX]; /* if this process has used a directory that is the run's alone */
} run;

/* ---- The run -------------------------------------------------------------------------------- */

static bool sapi_is(const char *name)
{
    return strcmp(sapi_module.name, name) == 0;
}

bool launch_is_server(void)
{
    return !sapi_is("cli") && !sapi_is("phpdbg");
}

pid_t launch_master(void)
{
    if (sapi_is("fpm-fcgi"))
        return getppid();
    return kill(run.pid, 0) == 0 || errno == EPERM ? run.pid : 0;
}

static char *read_command(void)
{
    char text[4096] = "";
    int fd = open("/proc/self/cmdline", O_RDONLY | O_CLOEXEC);
    ssize_t len = fd >= 0 ? read(fd, text, sizeof text - 1) : 0;
    if (fd >= 0)
        close(fd);
    for (ssize_t i = 0; i < len; i++) {
        if (text[i] == '\0')
            text[i] = ' ';
    }
    return pestrdup(text, true);
}

static void note_fork(void)
{
    run.has_forked = true;
}

void launch_startup(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    const char *env_dir = or_null(getenv("LARDER_DIR"));
    run.pid = getpid();
    run.id = (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
    run.env_dir = env_dir != NULL ? pestrdup(env_dir, true) : NULL;
    run.command = launch_is_server() ? read_command() : NULL;
    pthread_atfork(NULL, note_fork, NULL);
}

/* A script that has no children leaves nothing behind. Otherwise the primary stops when idle. */
void launch_shutdown(void)
{
    larder *cache;
    if (run.own_dir[0] != '\0' && run.pid == getpid() && !run.has_forked &&
        larder_open(run.own_dir, NULL, &cache) == LARDER_OK) {
        larder_stop(cache, LARDER_STOP_DISCARD);
        larder_close(cache);
        rmdir(run.own_dir);
    }
    pefree(run.env_dir, true);
    pefree(run.command, true);
    memset(&run, 0, sizeof run);
}

/* ---- Directories ---------------------------------------------------------------------------- */

const char *launch_configured_dir(void)
{
    const char *dir = or_null(LARDER_G(dir));
    if (dir == NULL)
        dir = or_null(getenv("LARDER_DIR"));
    return dir != NULL ? dir : run.env_dir;
}

/* The library puts $LARDER_DIR first, which here is set only for a pool that has been denied it. */
static larder_status directory_of(const char *application, char dir[PATH_MAX])
{
    char *denied = or_null(getenv("LARDER_DIR")) != NULL ? estrdup(getenv("LARDER_DIR")) : NULL;
    if (denied != NULL)
        unsetenv("LARDER_DIR");
    larder *cache;
    larder_options options = {.flags = LARDER_OPEN_LAZY, .application = application};
    larder_status status = larder_open(NULL, &options, &cache);
    if (status == LARDER_OK)
        strlcpy(dir, larder_directory(cache), PATH_MAX);
    larder_close(cache);
    if (denied != NULL) {
        setenv("LARDER_DIR", denied, true);
        efree(denied);
    }
    return status;
}

/* The same for each run of one server or script. */
static larder_status lasting_directory(char dir[PATH_MAX])
{
    char path[PATH_MAX];
    const char *name = run.command;
    if (name == NULL) {
        const char *script = SG(request_info).path_translated;
        name = script != NULL ? realpath(script, path) : NULL;
    }
    if (name == NULL)
        name = getcwd(path, sizeof path);
    char *application;
    spprintf(&application, 0, "php %s", name != NULL ? name : "");
    larder_status status = directory_of(application, dir);
    efree(application);
    return status;
}

/* A primary that stops by itself leaves its directory, empty, beside the next run's. */
static void remove_abandoned(const char *dir)
{
    const char *name = strrchr(dir, '/') + 1;
    const char *label = strstr(name, RUN_LABEL);
    char parent[PATH_MAX];
    snprintf(parent, sizeof parent, "%.*s", (int)(name - dir), dir);
    DIR *folder = label != NULL ? opendir(parent) : NULL;
    if (folder == NULL)
        return;
    for (struct dirent *entry; (entry = readdir(folder)) != NULL;) {
        struct stat file;
        if (strncmp(entry->d_name, name, (size_t)(label - name) + strlen(RUN_LABEL)) == 0 &&
            fstatat(dirfd(folder), entry->d_name, &file, AT_SYMLINK_NOFOLLOW) == 0 &&
            file.st_uid == geteuid() && file.st_mtime < time(NULL) - ABANDONED_AFTER_S)
            unlinkat(dirfd(folder), entry->d_name, AT_REMOVEDIR);
    }
    closedir(folder);
}

static larder_status run_directory(char dir[PATH_MAX])
{
    char application[64];
    snprintf(application, sizeof application, RUN_LABEL "%d %" PRIx64, run.pid, run.id);
    larder_status status = directory_of(application, dir);
    if (status != LARDER_OK)
        return status;
    remove_abandoned(dir);
    if (run.pid == getpid())
        strlcpy(run.own_dir, dir, sizeof run.own_dir);
    return LARDER_OK;
}

/* ---- Settings ------------------------------------------------------------------------------- */

static larder_status read_size(larder_config *config)
{
    const char *text = or_null(zend_ini_string_ex(ZEND_STRL("apc.shm_size"), false, NULL));
    if (larder_parse_size(text != NULL ? text : DEFAULT_SHM_SIZE, &config->memory) != LARDER_OK ||
        config->memory == 0)
        return larder_fail(NULL, LARDER_INVALID, "apc.shm_size is \"%s\"; give a size such as 64M",
                           text);
    /* APCu takes a small number to mean megabytes. */
    if (config->memory < MIB && text != NULL && text[strspn(text, "0123456789")] == '\0')
        config->memory *= MIB;
    /* APCu has no limit on a value, but room for the largest is held back from the other entries.
     */
    if (config->memory >= 8 * MIB)
        config->max_value =
            MIN(MIN(config->memory / 4, MAX(config->memory / 8, 8 * MIB)), 1024 * MIB);
    return LARDER_OK;
}

larder_status launch_plan(const char *dir, struct launch *launch)
{
    larder_config *config = &launch->config;
    bool is_transient = dir == NULL && !LARDER_G(persist);
    /* Two of these with one command line would want the same port, so that names one. */
    bool has_name = sapi_is("fpm-fcgi") || sapi_is("apache2handler");
    *launch = (struct launch){.outlasts_run = !is_transient || has_name};
    larder_status status = read_size(config);
    if (status != LARDER_OK)
        return status;

    if (launch_is_server() || (is_transient && run.pid != getpid()))
        config->owner_pid = launch_master();
    if (config->owner_pid == 0 && !is_transient)
        config->idle_stop_ms = SHARED_IDLE_MS;
    else if (config->owner_pid == 0)
        config->idle_stop_ms = run.pid == getpid() ? SCRIPT_IDLE_MS : ORPHAN_IDLE_MS;
    config->flags = is_transient ? LARDER_CONFIG_TRANSIENT : LARDER_CONFIG_AS_DIRECTORY_USER;
    config->disk = is_transient ? LARDER_DISK_OFF : 0;

    if (dir == NULL)
        return launch->outlasts_run ? lasting_directory(launch->dir) : run_directory(launch->dir);
    if (strlcpy(launch->dir, dir, PATH_MAX) >= PATH_MAX)
        return larder_fail(NULL, LARDER_TOO_LARGE, "the directory's path is too long");
    return LARDER_OK;
}

/* ---- Opening -------------------------------------------------------------------------------- */

/* Permissions keep every other user out of a pool's cache, but not a pool that runs as root. */
static bool is_another_pools(const char *dir)
{
    struct stat folder;
    return launch_is_server() && geteuid() == 0 && or_null(LARDER_G(trusted_user)) == NULL &&
           stat(dir, &folder) == 0 && folder.st_uid != 0;
}

larder_status launch_open(const struct launch *launch, larder **cache, bool *has_started)
{
    if (is_another_pools(launch->dir))
        return larder_fail(NULL, LARDER_DENIED,
                           "%s is another user's, and larder.trusted_user is not set", launch->dir);
    *has_started =
        launch->outlasts_run && larder_open(launch->dir, NULL, cache) == LARDER_NO_PRIMARY;
    if (launch->outlasts_run)
        larder_close(*cache);

    larder_options options = {
        .config = &launch->config,
        .start = LARDER_START_DAEMON,
        .flags = LARDER_OPEN_CHECK_OWNER,
        .writes = LARDER_WRITES_BUFFERED,
        .trusted_user = or_null(LARDER_G(trusted_user)),
    };
    /* Where there is no larder-primary, the primary is a fork. */
    bool had_forked = run.has_forked;
    larder_status status = larder_open(launch->dir, &options, cache);
    run.has_forked = had_forked;
    return status;
}
