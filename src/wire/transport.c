#include "wire/transport.h"

#include <errno.h>
#include <sched.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <larder/larder.h>

#include "base/clock.h"
#include "base/fork.h"

#define DEFAULT_POLL_US 50
#define FAILURES_FORGIVEN 3
#define MOST_DOUBLINGS 6
#define QUICK_YIELD_US 2
#define SPIN_US 5
#define FIRST_SPIN_US 3
#define FIRST_SPIN_SKIPS 64

/* A yield this slow gave a whole time slice away. It is a crowd if over one in five does. */
#define SLOW_YIELD_US 2000
#define CROWDING_A_SLOW_YIELD 4
#define CROWDING_LIMIT (3 * CROWDING_A_SLOW_YIELD)
#define MOST_SKIPS 4096

static int open_socket(int dir_fd, const char *path, struct sockaddr_un *address)
{
    size_t size = sizeof address->sun_path;
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    if ((size_t)snprintf(address->sun_path, size, "%s/" SOCKET_NAME, path) >= size)
        snprintf(address->sun_path, size, "/proc/self/fd/%d/" SOCKET_NAME, dir_fd);
    return PRIVATE_FD(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

int transport_listen(int dir_fd, const char *path)
{
    struct sockaddr_un address;
    int fd = open_socket(dir_fd, path, &address);
    if (fd >= 0 &&
        (bind(fd, (struct sockaddr *)&address, sizeof address) != 0 || listen(fd, INT32_MAX) != 0))
        fd_close(&fd);
    return fd;
}

int transport_connect(int dir_fd, const char *path)
{
    struct sockaddr_un address;
    int fd = open_socket(dir_fd, path, &address);
    if (fd >= 0 && connect(fd, (struct sockaddr *)&address, sizeof address) != 0)
        fd_close(&fd);
    return fd;
}

int transport_accept(int listener)
{
    return PRIVATE_FD(accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC));
}

union passed {
    struct cmsghdr header;
    char space[CMSG_SPACE(PASSED_COUNT * sizeof(int))];
};

ssize_t transport_send(int fd, struct bytes bytes, const int fds[PASSED_COUNT])
{
    if (fds == NULL)
        return send(fd, bytes.data, bytes.len, MSG_NOSIGNAL);

    union passed passed = {.space = {0}};
    struct iovec vector = {(void *)bytes.data, bytes.len};
    struct msghdr message = {
        .msg_iov = &vector,
        .msg_iovlen = 1,
        .msg_control = &passed,
        .msg_controllen = sizeof passed,
    };
    passed.header.cmsg_level = SOL_SOCKET;
    passed.header.cmsg_type = SCM_RIGHTS;
    passed.header.cmsg_len = CMSG_LEN(PASSED_COUNT * sizeof(int));
    memcpy(passed.space + CMSG_LEN(0), fds, PASSED_COUNT * sizeof(int));
    return sendmsg(fd, &message, MSG_NOSIGNAL);
}

ssize_t transport_receive(int fd, void *buf, size_t size, int fds[PASSED_COUNT])
{
    if (fds == NULL)
        return recv(fd, buf, size, 0);

    union passed passed;
    struct iovec vector = {buf, size};
    struct msghdr message = {
        .msg_iov = &vector,
        .msg_iovlen = 1,
        .msg_control = &passed,
        .msg_controllen = sizeof passed,
    };
    ssize_t got = recvmsg(fd, &message, MSG_CMSG_CLOEXEC);
    struct cmsghdr *header = got > 0 ? CMSG_FIRSTHDR(&message) : NULL;
    if (header == NULL || header->cmsg_level != SOL_SOCKET || header->cmsg_type != SCM_RIGHTS)
        return got;

    for (size_t i = 0; CMSG_LEN((i + 1) * sizeof(int)) <= header->cmsg_len; i++) {
        int received;
        memcpy(&received, passed.space + CMSG_LEN(i * sizeof(int)), sizeof received);
        if (i < PASSED_COUNT && fds[i] < 0)
            fds[i] = received;
        else
            close(received);
    }
    return got;
}

struct poller poller_make(uint32_t poll_us)
{
    if (poll_us == LARDER_NO_POLLING)
        return (struct poller){0};
    return (struct poller){.limit_us = poll_us != 0 ? poll_us : DEFAULT_POLL_US};
}

/*
 * Beside processes that compute, a sleeper is woken ahead of them and a yielder goes behind them.
 * So once that keeps happening, this sleeps through enough waits to dwarf the time that it lost.
 */
static void note_yield(struct poller *poller, int64_t took_us)
{
    if (took_us < SLOW_YIELD_US) {
        poller->crowding -= poller->crowding > 0;
        return;
    }
    poller->crowding += CROWDING_A_SLOW_YIELD;
    if (poller->crowding > CROWDING_LIMIT) {
        poller->crowding = CROWDING_LIMIT;
        poller->skips = (uint32_t)min_i64(took_us / 2, MOST_SKIPS);
    }
}

static bool spin(bool (*ready)(void *), void *arg, int64_t us)
{
    for (int64_t stop = clock_timer_us() + us; clock_timer_us() < stop;) {
        if (ready(arg))
            return true;
    }
    return false;
}

/* An answer from another core comes sooner than a yield returns. From this core it never comes. */
static bool spin_first(struct poller *poller, bool (*ready)(void *), void *arg)
{
    if (poller->first_spin_skips > 0) {
        poller->first_spin_skips--;
        return false;
    }
    if (spin(ready, arg, FIRST_SPIN_US))
        return true;
    poller->first_spin_skips = FIRST_SPIN_SKIPS;
    return false;
}

static bool poll_or_spin(struct poller *poller, bool (*ready)(void *), void *arg, bool may_spin)
{
    if (poller->limit_us == 0)
        return false;
    if (poller->skips > 0) {
        poller->skips--;
        return false;
    }

    /* The limit is on this process's own time: in a queue for a core, a yield takes many times it.
     */
    bool done = may_spin && spin_first(poller, ready, arg);
    for (int64_t spent_us = 0; !done && spent_us < poller->limit_us && poller->skips == 0;) {
        int64_t before = clock_timer_us();
        sched_yield();
        int64_t yielded = clock_timer_us();
        note_yield(poller, yielded - before);
        done = ready(arg);
        /* A yield that comes straight back shows that no one else wants this core. */
        if (!done && may_spin && yielded - before <= QUICK_YIELD_US)
            done = spin(ready, arg, SPIN_US);
        if (!done)
            spent_us += min_i64(yielded - before, QUICK_YIELD_US + 1) + clock_timer_us() - yielded;
    }
    if (done) {
        poller->failures = 0;
        return true;
    }

    if (poller->failures < FAILURES_FORGIVEN + MOST_DOUBLINGS)
        poller->failures++;
    if (poller->failures > FAILURES_FORGIVEN)
        poller->skips =
            (uint32_t)max_u64(poller->skips, 1U << (poller->failures - FAILURES_FORGIVEN));
    return false;
}

bool poller_poll(struct poller *poller, bool (*ready)(void *), void *arg)
{
    return poll_or_spin(poller, ready, arg, false);
}

bool poller_watch(struct poller *poller, bool (*ready)(void *), void *arg)
{
    return poll_or_spin(poller, ready, arg, true);
}
