/* A primary that is a child of the process that starts it. */
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/directory.h"
#include "launch/launch.h"
#include "launch/serve.h"
#include "launch/spawn.h"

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
    return spawn_primary(&launch, &primary->pid, error);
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
        spawn_reap(primary->pid);
    }
    config_free(&primary->config);
    free(primary);
}
