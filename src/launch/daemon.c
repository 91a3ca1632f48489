/*
 * A primary that outlives the process that starts it.
 *
 * When one dies, all of its workers want to start the next. The directory's lock decides which may
 * serve, but a process that is made only to find it taken is wasted. So a worker first looks at the
 * lock, and then takes a *turn*: it binds a name in the abstract socket namespace, which needs no
 * directory and is free again however its holder ends. Nothing but thrift depends on the turn, so
 * one that is not to be had in time is done without.
 */
#include <inttypes.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/directory.h"
#include "base/fork.h"
#include "base/hash.h"
#include "launch/launch.h"
#include "launch/serve.h"
#include "launch/spawn.h"
#include "server/takeover/cache_dir.h"

#define TURN_WAIT_US 1000000
#define TURN_RETRY_US 2000

/* Another worker's look at the lock holds it for a moment. */
#define LOOK_PATIENCE_MS 50

larder_status larder_serve_detached(const char *dir, const larder_config *config, pid_t *pid)
{
    struct error *error = error_of_thread();
    char path[PATH_MAX];
    TRY(directory_resolve(dir, path, error));
    return spawn_primary(&(struct launch){path, config, PATIENCE_MS}, pid, error);
}

/* False only while someone else has it. */
static bool take_turn(int fd, const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int len =
        snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "larder-start-%016" PRIx64,
                 XXH3_64bits_withSeed(path, strlen(path), geteuid()));
    socklen_t size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)len);
    return bind(fd, (struct sockaddr *)&address, size) == 0 || errno != EADDRINUSE;
}

/* False if a primary has the directory. */
static bool await_turn(int fd, const char *path)
{
    int64_t deadline_us = clock_timer_us() + TURN_WAIT_US;
    for (;;) {
        bool may_start = take_turn(fd, path) || clock_timer_us() >= deadline_us;
        if (cache_dir_is_taken(path))
            return false;
        if (may_start)
            return true;
        clock_nap_us(TURN_RETRY_US);
    }
}

bool launch_finds_primary(const char *path)
{
    return cache_dir_is_taken(path);
}

larder_status launch_daemon(const char *dir, const larder_config *config, struct error *error)
{
    char path[PATH_MAX];
    TRY(directory_resolve(dir, path, error));
    if (!fork_watch())
        return FAIL_MEMORY(error);
    int turn_fd = PRIVATE_FD(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
    larder_status status =
        await_turn(turn_fd, path)
            ? spawn_primary(&(struct launch){path, config, LOOK_PATIENCE_MS}, NULL, error)
            : FAIL(error, LARDER_RUNNING, "a primary is already running in %s", path);
    fd_close(&turn_fd);
    return status;
}
