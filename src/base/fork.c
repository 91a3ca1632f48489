#include "base/fork.h"

#include <errno.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/buffer.h"

uint32_t fork_epoch;
pid_t fork_pid;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct buffer is_private; /* one byte for each descriptor number */
static struct buffer mappings;   /* of struct iovec */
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

void fork_note_mapping(void *address, size_t size)
{
    fork_hold();
    buffer_append(&mappings, &(struct iovec){address, size}, sizeof(struct iovec));
    release();
}

void fork_unmap(void *address, size_t size)
{
    fork_hold();
    struct iovec *noted = buffer_front(&mappings);
    for (size_t i = 0, count = buffer_len(&mappings) / sizeof *noted; i < count; i++) {
        if (noted[i].iov_base == address) {
            noted[i] = noted[count - 1];
            mappings.end -= sizeof *noted;
            break;
        }
    }
    munmap(address, size);
    release();
}

void fork_unmap_noted(void)
{
    while (buffer_len(&mappings) > 0) {
        const struct iovec *first = buffer_front(&mappings);
        fork_unmap(first->iov_base, first->iov_len);
    }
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
