#include "server/owner.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/claim.h"
#include "base/clock.h"
#include "base/fork.h"
#include "base/hash.h"
#include "base/probe.h"

/* Fields of /proc/PID/stat, counted as proc(5) does. */
#define FIELD_STATE 3
#define FIELD_THREADS 20
#define FIELD_STARTED 22

struct process {
    bool has_ended; /* but has not been reaped */
    uint64_t started;
};

static const char *field_of(const char *stat, int number)
{
    /* The second field is a name in parentheses, which may hold anything. */
    const char *at = strrchr(stat, ')');
    for (int field = 2; at != NULL && field < number; field++)
        at = strchr(at + 1, ' ');
    return at != NULL ? at + 1 : NULL;
}

static bool read_process(pid_t pid, struct process *process)
{
    char text[1024];
    snprintf(text, sizeof text, "/proc/%d/stat", pid);
    int fd = PRIVATE_FD(open(text, O_RDONLY | O_CLOEXEC));
    ssize_t got = fd >= 0 ? read(fd, text, sizeof text - 1) : 0;
    fd_close(&fd);
    text[max_i64(got, 0)] = '\0';
    if (field_of(text, FIELD_STARTED) == NULL)
        return false;
    /* A process whose first thread has exited shows as a zombie while the others run. */
    process->has_ended =
        *field_of(text, FIELD_STATE) == 'Z' && strtol(field_of(text, FIELD_THREADS), NULL, 10) <= 1;
    process->started = strtoull(field_of(text, FIELD_STARTED), NULL, 10);
    return true;
}

static int open_pidfd(pid_t pid)
{
#ifdef SYS_pidfd_open
    if (!PROBE_FIRES("owner.no-pidfd"))
        return PRIVATE_FD((int)syscall(SYS_pidfd_open, pid, 0));
#endif
    (void)pid;
    return -1;
}

static bool is_gone(const struct owner *owner)
{
    if (owner->pid == 0)
        return false;
    if (owner->fd >= 0)
        return poll(&(struct pollfd){.fd = owner->fd, .events = POLLIN}, 1, 0) > 0;
    struct process process;
    if (read_process(owner->pid, &process))
        return process.has_ended || (owner->started != 0 && process.started != owner->started);
    return kill(owner->pid, 0) != 0 && errno == ESRCH;
}

larder_status owner_open(struct owner *owner, pid_t pid, struct error *error)
{
    *owner = OWNER_NONE;
    if (pid == 0)
        return LARDER_OK;
    owner->pid = pid;
    owner->fd = open_pidfd(pid);
    struct process process;
    if (read_process(pid, &process))
        owner->started = process.started;
    if (pid < 0 || is_gone(owner))
        return FAIL(error, LARDER_INVALID, "larder_config.owner_pid is %d, which is not running",
                    pid);
    return LARDER_OK;
}

bool owner_check(const struct owner *owner, const struct logger *logger, enum ending *ending)
{
    if (!is_gone(owner))
        return true;
    if (*ending == RUNNING)
        logger_say(logger, LARDER_LOG_INFO, "stopping: the owner, pid %d, has ended", owner->pid);
    ending_stop(ending);
    return false;
}

bool owner_check_claim(const struct owner *owner, int dir_fd, const struct logger *logger,
                       enum ending *ending)
{
    if (owner->claim == 0 || claim_is_held(dir_fd, owner->claim))
        return true;
    if (*ending == RUNNING)
        logger_say(logger, LARDER_LOG_INFO, "stopping: no process has the dict open");
    ending_stop(ending);
    return false;
}

uint64_t owner_identity(const struct owner *owner)
{
    uint64_t facts[] = {(uint64_t)owner->pid, owner->started, clock_boot_id()};
    return hash_bytes((struct bytes){facts, sizeof facts}, owner->claim);
}

void owner_close(struct owner *owner)
{
    fd_close(&owner->fd);
}
