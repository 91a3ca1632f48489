#include "launch/spawn.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fork.h"
#include "base/probe.h"
#include "launch/handoff.h"
#include "launch/process.h"
#include "launch/program.h"
#include "launch/report.h"

/* A program that has said nothing for this long is taken for some other. */
#define ACCEPT_TIMEOUT_US 20000000

struct child {
    pid_t pid;
    int fd; /* for its reports */
};

void spawn_reap(pid_t child)
{
    while (waitpid(child, NULL, 0) < 0 && errno == EINTR)
        continue;
}

/* ---- The socket between the two ------------------------------------------------------------- */

/* Clear of the numbers that the new process will have, even if the caller's 0 to 2 are closed. */
static int move_up(int fd)
{
    if (fd > REPORT_FD)
        return fd;
    int moved = fcntl(fd, F_DUPFD_CLOEXEC, REPORT_FD + 1);
    int code = errno;
    close(fd);
    errno = code;
    return moved;
}

/* Returns the child's end. Either end is -1 on failure. */
static int open_socket(int *own_fd)
{
    int fds[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, fds) != 0)
        return -1;
    *own_fd = move_up(fds[0]);
    return move_up(fds[1]);
}

/* ---- As a fork ------------------------------------------------------------------------------ */

static larder_status fork_child(const struct launch *launch, struct child *child,
                                struct error *error)
{
    int report_fd = open_socket(&child->fd);
    if (report_fd >= 0 && child->fd >= 0) {
        /* No handler of the caller's may run in the child. */
        sigset_t all;
        sigset_t before;
        sigfillset(&all);
        pthread_sigmask(SIG_SETMASK, &all, &before);
        child->pid = fork();
        if (child->pid == 0)
            process_become_primary(launch, report_fd);
        pthread_sigmask(SIG_SETMASK, &before, NULL);
    }
    fd_close(&report_fd);
    return child->pid > 0 ? LARDER_OK : FAIL_ERRNO(error, "cannot start the primary");
}

/* ---- As larder-primary ---------------------------------------------------------------------- */

/* A daemon's standard descriptors are /dev/null from the first. Returns 0 or an error number. */
static int arrange_descriptors(posix_spawn_file_actions_t *actions, int report_fd, bool detached)
{
    int code = posix_spawn_file_actions_adddup2(actions, report_fd, REPORT_FD);
    for (int fd = 0; detached && code == 0 && fd < REPORT_FD; fd++)
        code = posix_spawn_file_actions_addopen(actions, fd, "/dev/null", O_RDWR, 0);
    return code;
}

/* This copies no page table and runs no fork handler. Returns 0 or an error number. */
static int run(const char *program, const struct launch *launch, int report_fd, pid_t *pid)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t all;
    sigfillset(&all);
    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &all);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);

    char *arguments[] = {(char *)PROGRAM_NAME, (char *)launch->dir, NULL};
    int code = arrange_descriptors(&actions, report_fd, launch->master == 0);
    if (code == 0)
        code = posix_spawn(pid, program, &actions, &attributes, arguments, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return code;
}

static bool await_acceptance(int fd)
{
    int64_t deadline_us = clock_timer_us() + ACCEPT_TIMEOUT_US;
    struct pollfd watched = {.fd = fd, .events = POLLIN};
    int ready;
    do {
        ready = poll(&watched, 1, (int)(max_i64(deadline_us - clock_timer_us(), 0) / 1000));
    } while (ready < 0 && errno == EINTR);
    struct report report;
    return ready > 0 && report_receive(fd, &report) && report.kind == REPORT_ACCEPTED;
}

/* Once the program has reaped it, the pid may be someone else's. */
static void get_rid_of(pid_t child)
{
    if (waitpid(child, NULL, WNOHANG) == 0) {
        kill(child, SIGKILL);
        spawn_reap(child);
    }
}

static larder_status exec_child(const char *program, const struct launch *launch,
                                struct child *child, struct error *error)
{
    /* If another thread's fork kept the child's end, the child could die unnoticed. */
    int report_fd = PRIVATE_FD(open_socket(&child->fd));
    child->fd = PRIVATE_FD(child->fd);
    pid_t pid = -1;
    bool is_sent = report_fd >= 0 && child->fd >= 0 && handoff_send(child->fd, launch);
    errno = is_sent ? run(program, launch, report_fd, &pid) : errno;
    bool has_begun = is_sent && errno == 0;
    fd_close(&report_fd);
    if (!has_begun)
        return FAIL_ERRNO(error, "cannot run the primary's program %s", program);
    if (await_acceptance(child->fd)) {
        child->pid = pid;
        return LARDER_OK;
    }
    get_rid_of(pid);
    return FAIL(error, LARDER_INCOMPATIBLE,
                "%s is not the " PROGRAM_NAME " of Larder " LARDER_VERSION
                ", or a library that it needs is missing",
                program);
}

/* ---- Either way ----------------------------------------------------------------------------- */

static larder_status make_child(const struct launch *launch, struct child *child,
                                struct error *error)
{
    const larder_config *config = launch->config;
    if (!fork_watch())
        return FAIL_MEMORY(error);
    if (!handoff_can_carry(config))
        return fork_child(launch, child, error);
    if (config != NULL && config->program != NULL)
        return exec_child(config->program, launch, child, error);

    char found[PATH_MAX];
    if (!program_find(found))
        return fork_child(launch, child, error);
    struct error cause;
    if (exec_child(found, launch, child, &cause) == LARDER_OK)
        return LARDER_OK;
    /* It may be a later release's, installed since this process began. */
    fd_close(&child->fd);
    struct launch forked = *launch;
    forked.why_forked = cause.text;
    return fork_child(&forked, child, error);
}

static larder_status await_outcome(int fd, const larder_config *config, pid_t *pid,
                                   struct error *error)
{
    struct report report;
    while (report_receive(fd, &report)) {
        if (report.kind == REPORT_PROGRESS && config != NULL && config->progress != NULL)
            config->progress(report.done, report.total, config->progress_arg);
        if (report.kind != REPORT_OUTCOME)
            continue;
        if (report.status != LARDER_OK)
            *error = report.error;
        else if (pid != NULL)
            *pid = report.pid;
        return report.status;
    }
    return FAIL(error, LARDER_NO_PRIMARY, "the primary died while starting");
}

larder_status spawn_primary(const struct launch *launch, pid_t *pid, struct error *error)
{
    PROBE("launch.spawning");
    struct child child = {.pid = -1, .fd = -1};
    larder_status status = make_child(launch, &child, error);
    /* A daemon is this child's child. */
    if (status == LARDER_OK && launch->master == 0)
        spawn_reap(child.pid);
    if (status == LARDER_OK) {
        status = await_outcome(child.fd, launch->config, pid, error);
        if (status != LARDER_OK && launch->master != 0)
            spawn_reap(child.pid);
    }
    fd_close(&child.fd);
    return status;
}
