/* The ways to run a primary: on the caller's thread, in a child, as a daemon. */
#include "launch/launch.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/directory.h"
#include "base/fork.h"
#include "base/thread.h"
#include "server/server.h"

/* A primary that was just killed holds the lock until the kernel has torn it down. */
#define PATIENCE_MS 300

#define REPORT_FD 3

/* ---- On the calling thread ------------------------------------------------------------------ */

/* The last has a pid; any before it are progress. */
struct report {
    uint64_t done;
    uint64_t total;
    larder_status status;
    pid_t pid;
    struct error error;
};

/* A report is smaller than PIPE_BUF, so it arrives whole. */
static void send_report(int *fd, larder_status status, const struct error *error)
{
    if (*fd < 0)
        return;
    struct report report = {.status = status, .pid = getpid()};
    if (error != NULL)
        error_format(&report.error, "%s", error->text);
    /* If it cannot be sent, no one is waiting for it. */
    (void)!write(*fd, &report, sizeof report);
    fd_close(fd);
}

static void send_progress(uint64_t done, uint64_t total, void *arg)
{
    (void)arg;
    struct report report = {.done = done, .total = total};
    (void)!write(REPORT_FD, &report, sizeof report);
}

/* The usual soft limit of 1,024 descriptors would not admit as many workers. */
static void raise_descriptor_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

struct starter {
    const larder_config *config;
    int report_fd;
};

static void tell_starter(void *arg, bool serves)
{
    static const struct error stopped = {"the primary was stopped while starting"};
    struct starter *starter = arg;
    if (serves)
        launch_tell_ready(starter->config);
    send_report(&starter->report_fd, serves ? LARDER_OK : LARDER_NO_PRIMARY,
                serves ? NULL : &stopped);
}

static larder_status serve(const struct launch *launch, int report_fd, struct error *error)
{
    sigset_t stopping;
    sigemptyset(&stopping);
    sigaddset(&stopping, SIGTERM);
    sigaddset(&stopping, SIGINT);
    /* With these two held back, a closed log and a file size limit are only failed writes. */
    sigset_t blocked = stopping;
    sigaddset(&blocked, SIGPIPE);
    sigaddset(&blocked, SIGXFSZ);
    sigset_t before;
    pthread_sigmask(SIG_BLOCK, &blocked, &before);
    raise_descriptor_limit();

    struct server *server = NULL;
    int stop_fd = signalfd(-1, &stopping, SFD_CLOEXEC);
    larder_status status = stop_fd < 0 ? FAIL_ERRNO(error, "cannot watch for signals")
                                       : server_open(launch, &server, error);
    struct starter starter = {launch->config, report_fd};
    if (status == LARDER_OK)
        status = server_announce(server, tell_starter, &starter, error);
    if (status == LARDER_OK)
        status = server_run(server, stop_fd, error);
    else
        send_report(&starter.report_fd, status, error);

    fd_close(&stop_fd);
    signals_unblock(&blocked, &before);
    return status;
}

larder_status larder_serve(const char *dir, const larder_config *config)
{
    struct launch launch = {.dir = dir, .config = config, .patience_ms = PATIENCE_MS};
    return serve(&launch, -1, error_of_thread());
}

/* ---- In a new process ----------------------------------------------------------------------- */

/* The caller's handlers, reloads and descriptors are none of the primary's business. */
static bool shed_inheritance(int report_fd, bool detached)
{
    for (int number = 1; number < NSIG; number++)
        signal(number, number == SIGHUP || number == SIGPIPE ? SIG_IGN : SIG_DFL);
    sigset_t mask;
    sigemptyset(&mask);
    sigaddset(&mask, SIGTERM);
    sigaddset(&mask, SIGINT);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    prctl(PR_SET_NAME, "larder");
    fork_unmap_noted();

    if (dup2(report_fd, REPORT_FD) < 0 || chdir("/") != 0)
        return false;
    closefrom(REPORT_FD + 1);
    for (int fd = 0; fd < REPORT_FD; fd++) {
        if (detached || fd == report_fd || fcntl(fd, F_GETFD) < 0) {
            close(fd);
            if (open("/dev/null", O_RDWR) != fd)
                return false;
        }
    }
    return true;
}

static _Noreturn void become_primary(const struct launch *launch, int report_fd)
{
    bool detached = launch->master == 0;
    if (detached && (setsid() < 0 || fork() != 0))
        _exit(EXIT_SUCCESS);
    struct error error;
    bool served =
        shed_inheritance(report_fd, detached) && serve(launch, REPORT_FD, &error) == LARDER_OK;
    _exit(served ? EXIT_SUCCESS : EXIT_FAILURE);
}

static void reap(pid_t child)
{
    while (waitpid(child, NULL, 0) < 0 && errno == EINTR)
        continue;
}

static pid_t fork_primary(const struct launch *launch, const int pipe_fds[2])
{
    /* No handler of the caller's may run in the child. */
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pid_t child = fork();
    if (child == 0) {
        close(pipe_fds[0]);
        become_primary(launch, pipe_fds[1]);
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return child;
}

/* Leaves *report alone if the child ends without one. */
static void await_report(int fd, const larder_config *config, struct report *report)
{
    struct report next;
    ssize_t got;
    while ((got = read(fd, &next, sizeof next)) == (ssize_t)sizeof next ||
           (got < 0 && errno == EINTR)) {
        if (got > 0 && next.pid != 0) {
            *report = next;
            return;
        }
        if (got > 0 && config != NULL && config->progress != NULL)
            config->progress(next.done, next.total, config->progress_arg);
    }
}

static larder_status spawn(struct launch launch, pid_t *pid, struct error *error)
{
    char path[PATH_MAX];
    TRY(directory_resolve(launch.dir, path, error));
    launch.dir = path;
    launch.progress = send_progress;
    launch.log_to_file = launch.master == 0;

    int fds[2];
    if (pipe2(fds, O_CLOEXEC) != 0)
        return FAIL_ERRNO(error, "cannot start the primary");
    struct report report = {.status = LARDER_NO_PRIMARY,
                            .error = {"the primary died while starting"}};
    pid_t child = fork_primary(&launch, fds);
    if (child < 0)
        report.status = FAIL_ERRNO(&report.error, "cannot start the primary");
    close(fds[1]);
    await_report(fds[0], launch.config, &report);
    close(fds[0]);

    if (child > 0 && (launch.master == 0 || report.status != LARDER_OK))
        reap(child);
    if (report.status != LARDER_OK)
        *error = report.error;
    else if (pid != NULL)
        *pid = report.pid;
    return report.status;
}

larder_status larder_serve_detached(const char *dir, const larder_config *config, pid_t *pid)
{
    return spawn((struct launch){dir, config, .patience_ms = PATIENCE_MS}, pid, error_of_thread());
}

larder_status launch_daemon(const char *dir, const larder_config *config, struct error *error)
{
    return spawn((struct launch){dir, config}, NULL, error);
}

struct larder_primary {
    pid_t pid; /* 0 after a respawn that failed */
    pid_t master;
    larder_config config;
    char path[PATH_MAX];
};

static larder_status spawn_child(larder_primary *primary, struct error *error)
{
    struct launch launch = {primary->path, &primary->config, PATIENCE_MS,
                            .master = primary->master};
    primary->pid = 0;
    return spawn(launch, &primary->pid, error);
}

/* Once the master has reaped it, the pid may be someone else's. */
static bool child_is_alive(const larder_primary *primary)
{
    return primary->master == getpid() && primary->pid != 0 &&
           waitpid(primary->pid, NULL, WNOHANG) == 0;
}

larder_status larder_primary_spawn(const char *dir, const larder_config *config,
                                   larder_primary **primary)
{
    struct error *error = error_of_thread();
    if (primary == NULL)
        return FAIL(error, LARDER_INVALID, "the place for the primary is NULL");
    *primary = NULL;
    larder_primary *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL)
        return FAIL_MEMORY(error);

    fresh->master = getpid();
    larder_status status = config_copy(&fresh->config, config, error);
    if (status == LARDER_OK)
        status = directory_resolve(dir, fresh->path, error);
    if (status == LARDER_OK)
        status = spawn_child(fresh, error);
    if (status == LARDER_OK)
        *primary = fresh;
    else
        larder_primary_close(fresh);
    return status;
}

larder_status larder_primary_respawn(larder_primary *primary)
{
    struct error *error = error_of_thread();
    if (primary == NULL || primary->master != getpid())
        return FAIL(error, LARDER_INVALID, "the primary is NULL, or another process spawned it");
    /* One that was killed a moment ago may not have finished dying. */
    int64_t deadline_us = clock_timer_us() + (int64_t)PATIENCE_MS * 1000;
    while (child_is_alive(primary)) {
        if (clock_timer_us() >= deadline_us)
            return FAIL(error, LARDER_RUNNING, "the primary is still running, with pid %d",
                        primary->pid);
        clock_nap_us(1000);
    }
    return spawn_child(primary, error);
}

pid_t larder_primary_pid(const larder_primary *primary)
{
    return primary != NULL ? primary->pid : 0;
}

void larder_primary_close(larder_primary *primary)
{
    if (primary == NULL)
        return;
    if (child_is_alive(primary)) {
        kill(primary->pid, SIGTERM);
        kill(primary->pid, SIGCONT);
        reap(primary->pid);
    }
    config_free(&primary->config);
    free(primary);
}
