/* Getting a connection: connecting, greeting, and starting a primary if need be. */
#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/random.h"
#include "client/client.h"
#include "launch/launch.h"

#define RECEIVE_SIZE (16 * KIB)
#define RECONNECT_US 5000

static void close_passed(struct link *link)
{
    for (int i = 0; i < PASSED_COUNT; i++)
        fd_close(&link->passed[i]);
}

void attach_hang_up(struct link *link)
{
    if (link->poll_fd >= 0 && link->poll_events != 0)
        epoll_ctl(link->poll_fd, EPOLL_CTL_DEL, link->fd, NULL);
    link->poll_events = 0;
    fd_close(&link->fd);
    close_passed(link);
    link->state = LINK_DOWN;
    link->sent = 0;
    link->has_posted = false;
    buffer_clear(&link->in);
    view_note_connection(link);
}

ssize_t attach_receive(struct link *link)
{
    struct buffer *in = &link->in;
    if (!buffer_reserve(in, RECEIVE_SIZE))
        return -1;
    ssize_t got = transport_receive(link->fd, in->data + in->end, in->capacity - in->end,
                                    link->state == LINK_GREETING ? link->passed : NULL);
    if (got < 0 && (errno == EAGAIN || errno == EINTR))
        return 0;
    if (got <= 0)
        return -1;
    in->end += (size_t)got;
    return got;
}

void attach_sleep(const struct link *link, int64_t until_us)
{
    bool unsent = link->state == LINK_UP && link->sent < buffer_len(&link->out);
    struct pollfd watched = {.fd = link->fd, .events = unsent ? POLLIN | POLLOUT : POLLIN};
    int64_t us = max_i64(until_us - clock_timer_us(), 0);
    ppoll(&watched, 1, &(struct timespec){us / 1000000, us % 1000000 * 1000}, NULL);
}

static larder_status fail_to_connect(struct link *link)
{
    if (errno == ENOENT || errno == ECONNREFUSED)
        return FAIL(&link->trouble, LARDER_NO_PRIMARY, NO_PRIMARY_SENTENCE, link->path);
    if (errno == EAGAIN || errno == EINTR)
        return FAIL(&link->trouble, LARDER_TIMEOUT, "the primary in %s is not accepting workers",
                    link->path);
    return FAIL_ERRNO(&link->trouble, "cannot connect to the primary in %s", link->path);
}

static larder_status connect_in(struct link *link, int dir_fd)
{
    struct stat dir;
    if (dir_fd < 0 || fstat(dir_fd, &dir) != 0)
        return fail_to_connect(link);
    /* Anyone could have put a socket there, and would then choose what this process reads. */
    if (dir.st_mode & S_IWOTH)
        return FAIL(&link->trouble, LARDER_DENIED,
                    "the directory %s is writable by everyone; use one of mode 0700", link->path);
    link->fd = transport_connect(dir_fd, link->path);
    return link->fd >= 0 ? LARDER_OK : fail_to_connect(link);
}

static larder_status say_hello(struct link *link)
{
    int dir_fd = open(link->path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    larder_status status = connect_in(link, dir_fd);
    fd_close(&dir_fd);
    TRY(status);

    if (link->session == 0)
        link->session = (int64_t)random_id();
    struct request hello = {
        .op = OP_HELLO,
        .protocol = PROTOCOL_VERSION,
        .session = link->session,
        .flags = link->flags,
    };
    if (link->writes == LARDER_WRITES_BUFFERED)
        hello.ring = link->view.ring.shared != NULL ? (int64_t)link->view.region.id : RING_WANTED;
    if (!buffer_reserve(&link->in, RECEIVE_SIZE) || !request_encode(&link->in, &hello))
        return FAIL_MEMORY(&link->trouble);
    /* If this fails the primary has hung up, and the reason is waiting to be read. */
    transport_send(link->fd, buffer_bytes(&link->in), NULL);
    buffer_clear(&link->in);
    link->state = LINK_GREETING;
    view_note_connection(link);
    return LARDER_OK;
}

static larder_status accept_greeting(struct link *link, const struct reply *reply)
{
    if (reply->status != LARDER_OK)
        return FAIL(&link->trouble, (larder_status)reply->status, "%.*s", (int)reply->detail.len,
                    (const char *)reply->detail.data);
    if (link->passed[PASSED_CONTROL] < 0)
        return FAIL(&link->trouble, LARDER_IO,
                    "cannot receive the cache's descriptors: too many open files");

    uint64_t seed_before = link->view.region.seed;
    TRY(view_attach(link, &link->trouble));
    link->place = ((uint32_t)reply->value >> 1) % link->view.region.shape.worker_count;
    if (link->passed[PASSED_RING] >= 0)
        ring_open(&link->view.ring, &link->view.region, link->passed[PASSED_RING],
                  ((uint64_t)reply->value >> WELCOME_RING_SHIFT) - 1);
    close_passed(link);
    buffer_clear(&link->in);
    link->state = LINK_UP;
    view_note_connection(link);

    /* With another seed this is a new, empty cache, on which nothing has been applied. */
    if (link->view.region.seed != seed_before)
        link->exposed = 0;
    else if (!(reply->value & 1))
        outcomes_doubt_exposed(link);
    return LARDER_OK;
}

static larder_status hear_greeting(struct link *link)
{
    if (attach_receive(link) < 0)
        return FAIL(&link->trouble, LARDER_TIMEOUT, "the primary in %s hung up", link->path);

    struct bytes body;
    struct reply reply;
    enum framing framing = frame_split(buffer_bytes(&link->in), FRAME_ALLOWANCE, &body);
    if (framing == FRAME_PARTIAL)
        return LARDER_OK;
    if (framing == FRAME_OVERSIZED || !reply_decode(body, &reply))
        return FAIL(&link->trouble, LARDER_INCOMPATIBLE,
                    "what listens in %s does not speak Larder's protocol version %d", link->path,
                    PROTOCOL_VERSION);
    return accept_greeting(link, &reply);
}

larder_status attach_step(struct link *link)
{
    larder_status status = link->state == LINK_DOWN ? say_hello(link) : LARDER_OK;
    if (status == LARDER_OK && link->state == LINK_GREETING)
        status = hear_greeting(link);
    if (status != LARDER_OK) {
        attach_hang_up(link);
        link->connect_at_us = clock_timer_us() + RECONNECT_US;
    }
    return status;
}

larder_status attach_start_primary(struct link *link)
{
    larder_status status = LARDER_RUNNING;
    if (link->thread != NULL && primary_thread_is_gone(link->thread)) {
        primary_thread_close(link->thread);
        link->thread = NULL;
    }
    struct error error;
    if (link->start == LARDER_START_DAEMON)
        status = launch_daemon(link->path, &link->config, &error);
    else if (link->start == LARDER_START_THREAD && link->thread == NULL)
        status = launch_thread(link->path, &link->config, &link->thread, &error);

    /* One that died while starting may do better the next time. */
    if (status == LARDER_RUNNING || status == LARDER_NO_PRIMARY)
        return LARDER_OK;
    if (status == LARDER_OK)
        link->connect_at_us = 0;
    else
        link->trouble = error;
    return status;
}

larder_status attach_wait(struct link *link, int64_t timeout_us, bool may_start)
{
    int64_t deadline_us = clock_timer_us() + timeout_us;
    for (;;) {
        larder_status status = attach_step(link);
        if (link->state == LINK_UP)
            return LARDER_OK;
        if (status == LARDER_NO_PRIMARY && may_start && link->start != LARDER_START_NONE) {
            /* The time that restoring a snapshot takes is not held against whoever waits for it. */
            int64_t began_us = clock_timer_us();
            TRY(attach_start_primary(link));
            if (link->connect_at_us == 0)
                deadline_us += clock_timer_us() - began_us;
        } else if (status != LARDER_OK && status != LARDER_TIMEOUT) {
            return status;
        }

        if (clock_timer_us() >= deadline_us) {
            if (status != LARDER_OK)
                return status;
            return FAIL(&link->trouble, LARDER_TIMEOUT,
                        "the primary in %s did not answer within %lld ms", link->path,
                        (long long)timeout_us / 1000);
        }
        attach_sleep(link, link->state == LINK_DOWN ? link->connect_at_us : deadline_us);
    }
}
