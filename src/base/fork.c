#include "base/fork.h"

#include <errno.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/descriptor.h"

struct registration {
    struct kept_fd kept;
    uint64_t serial; /* tells it from an earlier one of ours with that number */
};

uint32_t fork_epoch;
pid_t fork_pid;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct buffer registry; /* a struct registration for each descriptor number */
static uint64_t last_serial;
static struct buffer mappings; /* of struct iovec */
static bool watching;

void fork_hold(void)
{
    pthread_mutex_lock(&mutex);
}

static void release(void)
{
    pthread_mutex_unlock(&mutex);
}

/* NULL if there has been none with so high a number. */
static struct registration *registration_of(int fd)
{
    struct registration *all = buffer_front(&registry);
    return (size_t)fd < buffer_len(&registry) / sizeof *all ? &all[fd] : NULL;
}

static void in_child(void)
{
    for (int fd = 0; registration_of(fd) != NULL; fd++)
        kept_fd_close(&registration_of(fd)->kept);
    buffer_clear(&registry);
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

static bool make_private(int fd)
{
    while (registration_of(fd) == NULL) {
        if (!buffer_append(&registry, &(struct registration){0}, sizeof(struct registration)))
            return false;
    }
    registration_of(fd)->serial = ++last_serial;
    return kept_fd_note(&registration_of(fd)->kept, fd, true);
}

int fork_release_with(int fd)
{
    fd = fd_above_streams(fd);
    int code = errno;
    if (fd >= 0 && !make_private(fd)) {
        close(fd);
        fd = -1;
        code = ENOMEM;
    }
    release();
    errno = code;
    return fd;
}

struct private_fd private_fd_keep(int fd)
{
    fork_hold();
    const struct registration *known = registration_of(fd);
    struct private_fd kept = {fd, known != NULL ? known->serial : 0};
    release();
    return kept;
}

bool private_fd_verify(struct private_fd *kept)
{
    if (kept->fd < 0)
        return false;
    fork_hold();
    const struct registration *known = registration_of(kept->fd);
    struct kept_fd identity =
        known != NULL && known->serial == kept->serial ? known->kept : (struct kept_fd){0};
    release();
    if (!kept_fd_is_ours(&identity))
        kept->fd = -1;
    return kept->fd >= 0;
}

void private_fd_close(struct private_fd *kept)
{
    if (private_fd_verify(kept))
        fd_close(&kept->fd);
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
    if (registration_of(*fd) != NULL)
        *registration_of(*fd) = (struct registration){0};
    close(*fd);
    release();
    *fd = -1;
    errno = code;
}
