#include "base/fork.h"

#include <errno.h>
#include <pthread.h>
#include <unistd.h>

#include "base/buffer.h"

uint32_t fork_epoch;
pid_t fork_pid;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct buffer is_private; /* one byte for each descriptor number */
static bool watching;

void fork_hold(void)
{
    pthread_mutex_lock(&mutex);
}

static void release(void)
{
    pthread_mutex_unlock(&mutex);
}

static void in_child(void)
{
    for (size_t fd = 0; fd < is_private.end; fd++) {
        if (is_private.data[fd])
            close((int)fd);
    }
    buffer_clear(&is_private);
    fork_epoch++;
    fork_pid = getpid();
    release();
}

static void install(void)
{
    fork_pid = getpid();
    watching = pthread_atfork(fork_hold, release, in_child) == 0;
}

bool fork_watch(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, install);
    return watching;
}

static bool mark_private(size_t fd)
{
    while (is_private.end <= fd) {
        if (!buffer_append(&is_private, "", 1))
            return false;
    }
    is_private.data[fd] = 1;
    return true;
}

int fork_release_with(int fd)
{
    int code = errno;
    if (fd >= 0 && !mark_private((size_t)fd)) {
        close(fd);
        fd = -1;
        code = ENOMEM;
    }
    release();
    errno = code;
    return fd;
}

void fd_close(int *fd)
{
    if (*fd < 0)
        return;
    int code = errno;
    fork_hold();
    if ((size_t)*fd < is_private.end)
        is_private.data[*fd] = 0;
    close(*fd);
    release();
    *fd = -1;
    errno = code;
}
