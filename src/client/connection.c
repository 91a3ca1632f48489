#include "client/connection.h"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "base/random.h"
#include "client/trust.h"
#include "disk/segment_files.h"
#include "wire/withdrawal.h"

#define RECEIVE_SIZE (16 * KIB)
#define RECONNECT_US 5000

static void set_state(struct link *link, enum link_state state)
{
    link->connection.state = state;
    view_note_connection(&link->view, state != LINK_DOWN || link->is_covered);
}

void link_hang_up(struct link *link)
{
    poll_set_watch(&link->poll, &link->connection.socket, 0);
    private_fd_close(&link->connection.socket);
    link->queue.sent = 0;
    link->queue.has_posted = false;
    buffer_clear(&link->connection.in);
    set_state(link, LINK_DOWN);
}

/* Returns the id of the last request that is, or may yet be, applied. */
static uint64_t withdraw(struct link *link)
{
    const struct region *region = &link->view.region;
    uint64_t last =
        withdrawal_make(region, link->connection.place, (uint64_t)link->connection.session,
                        (uint64_t)link->queue.last_id);
    if (withdrawal_is_late(region, link->connection.place))
        link->settings->late_change = last << 32 | (link->connection.place + 1);
    return last;
}

/* A waiting change that was applied just before it was withdrawn has its outcome in the session. */
static bool deliver_recorded(struct link *link)
{
    const struct region *region = &link->view.region;
    const volatile struct session *known = &region->sessions[link->connection.place];
    if (queue_count(&link->queue) != 1 || queue_oldest(&link->queue)->audience != FOR_CALLER ||
        !op_is_change(queue_oldest(&link->queue)->op) ||
        withdrawal_is_late(region, link->connection.place) ||
        known->request != (uint64_t)link->queue.last_id)
        return false;
    struct reply reply = {.status = known->outcome.status, .value = known->outcome.value};
    atomic_thread_fence(memory_order_acquire);
    if (known->id != (uint64_t)link->connection.session || reply.status == LARDER_CANCELLED)
        return false;
    queue_deliver(&link->queue, &reply);
    return true;
}

/* A greeting under way has carried no request, and may go on. */
larder_status link_give_up(struct link *link, larder_status status)
{
    bool withdraws = (link->settings->options.flags & LARDER_OPEN_WITHDRAW_ON_TIMEOUT) &&
                     link->queue.exposed > 0;
    uint64_t last_in_doubt = withdraws ? withdraw(link) : UINT64_MAX;
    if (link->connection.state == LINK_UP)
        link_hang_up(link);
    if (withdraws && deliver_recorded(link))
        return LARDER_OK;
    /* Any status but these would tell the caller that a request which was sent was not applied. */
    bool admits_doubt =
        status == LARDER_TIMEOUT || status == LARDER_NO_PRIMARY || status == LARDER_INTERRUPTED;
    struct reply reply = {.detail = bytes_of(link->connection.trouble.text)};
    while (queue_count(&link->queue) > 0) {
        const struct pending *oldest = queue_oldest(&link->queue);
        bool is_in_doubt =
            link->queue.exposed > 0 && (!admits_doubt || (withdraws && op_is_change(oldest->op) &&
                                                          (uint64_t)oldest->id <= last_in_doubt));
        reply.status = is_in_doubt ? LARDER_UNCERTAIN : status;
        queue_deliver(&link->queue, &reply);
    }
    return status;
}

/* ---- Using it ------------------------------------------------------------------------------- */

int link_socket(struct link *link)
{
    struct connection_state *connection = &link->connection;
    if (!connection->is_verified)
        private_fd_verify(&connection->socket);
    connection->is_verified = true;
    return connection->socket.fd;
}

bool link_send(struct link *link)
{
    struct queue *queue = &link->queue;
    size_t len = buffer_len(&queue->out);
    if (queue->sent == len)
        return true;
    struct bytes rest = {(uint8_t *)buffer_front(&queue->out) + queue->sent, len - queue->sent};
    ssize_t sent = transport_send(link_socket(link), rest, NULL);
    if (sent < 0)
        return errno == EAGAIN || errno == EINTR;
    queue->sent += (size_t)sent;
    queue->exposed = max_u64(queue->exposed, queue->sent);
    return true;
}

static ssize_t receive(struct link *link, int passed[PASSED_COUNT])
{
    struct buffer *in = &link->connection.in;
    if (!buffer_reserve(in, RECEIVE_SIZE))
        return -1;
    ssize_t got =
        transport_receive(link_socket(link), in->data + in->end, in->capacity - in->end, passed);
    if (got < 0 && (errno == EAGAIN || errno == EINTR))
        return 0;
    if (got <= 0)
        return -1;
    in->end += (size_t)got;
    return got;
}

ssize_t link_receive(struct link *link)
{
    return receive(link, NULL);
}

static void sleep_plainly(int fd, short events, int64_t until_us)
{
    int64_t us = max_i64(until_us - clock_timer_us(), 0);
    ppoll(&(struct pollfd){fd, events}, 1, &(struct timespec){us / 1000000, us % 1000000 * 1000},
          NULL);
}

bool sleep_as_told(const struct settings *settings, int fd, short events, int64_t until_us)
{
    const larder_options *options = &settings->options;
    if (options->wait != NULL)
        return options->wait(fd, events, max_i64(until_us - clock_timer_us(), 0),
                             options->wait_arg) == 0;
    sleep_plainly(fd, events, until_us);
    return true;
}

larder_status link_sleep(struct link *link, int64_t until_us, enum patience patience)
{
    struct connection_state *connection = &link->connection;
    bool unsent = connection->state == LINK_UP && link->queue.sent < buffer_len(&link->queue.out);
    short events = unsent ? POLLIN | POLLOUT : POLLIN;
    int fd = link_socket(link);
    if (fd < 0 && connection->state != LINK_DOWN)
        return LARDER_OK;
    /* Whatever the program did meanwhile could come to a thread's own link, which is in use. */
    if (patience == AS_READER || link->pool != NULL || link->settings->options.wait == NULL) {
        sleep_plainly(fd, events, until_us);
        return LARDER_OK;
    }
    bool goes_on = sleep_as_told(link->settings, fd, events, until_us);
    connection->is_verified = false;
    /* In a child that was forked meanwhile, the session and the ring are the parent's. */
    if (link->view.epoch != fork_epoch) {
        link->view.ring = (struct own_ring){0};
        link->view.token = UINT64_MAX;
        link->queue.exposed = 0;
        goes_on = false;
    }
    return goes_on ? LARDER_OK
                   : FAIL(&connection->trouble, LARDER_INTERRUPTED, INTERRUPTED_SENTENCE);
}

/* ---- Making it ------------------------------------------------------------------------------ */

static larder_status fail_to_connect(struct link *link)
{
    if (errno == ENOENT || errno == ECONNREFUSED)
        return FAIL(&link->connection.trouble, LARDER_NO_PRIMARY, NO_PRIMARY_SENTENCE,
                    link->settings->path);
    if (errno == EAGAIN || errno == EINTR)
        return FAIL(&link->connection.trouble, LARDER_TIMEOUT,
                    "the primary in %s is not accepting workers", link->settings->path);
    return FAIL_ERRNO(&link->connection.trouble, "cannot connect to the primary in %s",
                      link->settings->path);
}

static larder_status connect_in(struct link *link, int dir_fd)
{
    struct stat dir;
    if (dir_fd < 0 || fstat(dir_fd, &dir) != 0)
        return fail_to_connect(link);
    /* Anyone could have put a socket there, and would then choose what this process reads. */
    if (dir.st_mode & S_IWOTH)
        return FAIL(&link->connection.trouble, LARDER_DENIED,
                    "the directory %s is writable by everyone; use one of mode 0700",
                    link->settings->path);
    int fd = transport_connect(dir_fd, link->settings->path);
    if (fd < 0)
        return fail_to_connect(link);
    link->connection.socket = private_fd_keep(fd);
    link->connection.is_verified = true;
    return trust_check(link->settings, fd, &link->connection.trouble);
}

static larder_status say_hello(struct link *link)
{
    int dir_fd = fd_above_streams(open(link->settings->path, O_PATH | O_DIRECTORY | O_CLOEXEC));
    larder_status status = connect_in(link, dir_fd);
    fd_close(&dir_fd);
    TRY(status);

    if (link->connection.session == 0)
        link->connection.session = (int64_t)random_id();
    struct request hello = {
        .op = OP_HELLO,
        .protocol = PROTOCOL_VERSION,
        .session = link->connection.session,
        .flags = link->settings->options.flags &
                 (LARDER_OPEN_OPERATOR | LARDER_OPEN_WITHDRAW_ON_TIMEOUT),
    };
    if (link->settings->options.writes == LARDER_WRITES_BUFFERED)
        hello.ring = link->view.ring.shared != NULL ? (int64_t)link->view.region.id : RING_WANTED;
    if (!buffer_reserve(&link->connection.in, RECEIVE_SIZE) ||
        !request_encode(&link->connection.in, &hello))
        return FAIL_MEMORY(&link->connection.trouble);
    /* If this fails the primary has hung up, and the reason is waiting to be read. */
    transport_send(link->connection.socket.fd, buffer_bytes(&link->connection.in), NULL);
    buffer_clear(&link->connection.in);
    set_state(link, LINK_GREETING);
    return LARDER_OK;
}

static larder_status accept_greeting(struct link *link, const struct reply *reply,
                                     int passed[PASSED_COUNT])
{
    if (reply->status != LARDER_OK)
        return FAIL(&link->connection.trouble, (larder_status)reply->status, "%.*s",
                    (int)reply->detail.len, (const char *)reply->detail.data);
    if (passed[PASSED_CONTROL] < 0)
        return FAIL(&link->connection.trouble, LARDER_IO,
                    "cannot receive the cache's descriptors: too many open files");

    uint64_t seed_before = link->view.region.seed;
    struct attachment *attachment;
    TRY(attachment_get(passed, link->settings->path, &attachment, &link->connection.trouble));
    attachment_store(&link->settings->latest, attachment);
    if (attachment != link->view.attachment)
        link_switch(link, attachment);
    else
        attachment_release(attachment);
    link->connection.place = ((uint32_t)reply->value >> 1) % link->view.region.shape.worker_count;
    if (passed[PASSED_RING] >= 0)
        ring_open(&link->view.ring, &link->view.region, passed[PASSED_RING],
                  ((uint64_t)reply->value >> WELCOME_RING_SHIFT) - 1);
    buffer_clear(&link->connection.in);
    set_state(link, LINK_UP);
    starter_let_go(&link->connection.starter);

    /* With another seed this is a new, empty cache, on which nothing has been applied. */
    if (link->view.region.seed != seed_before)
        link->queue.exposed = 0;
    else if (!(reply->value & 1))
        queue_doubt_exposed(&link->queue);
    return LARDER_OK;
}

/* A greeting that has descriptors is so short that it comes whole. */
static larder_status hear_greeting(struct link *link, int passed[PASSED_COUNT])
{
    if (receive(link, passed) < 0)
        return FAIL(&link->connection.trouble, LARDER_TIMEOUT, "the primary in %s hung up",
                    link->settings->path);

    struct bytes body;
    struct reply reply;
    enum framing framing = frame_split(buffer_bytes(&link->connection.in), FRAME_ALLOWANCE, &body);
    if (framing == FRAME_PARTIAL)
        return LARDER_OK;
    if (framing == FRAME_OVERSIZED || !reply_decode(body, &reply))
        return FAIL(&link->connection.trouble, LARDER_INCOMPATIBLE,
                    "what listens in %s does not speak Larder's protocol version %d",
                    link->settings->path, PROTOCOL_VERSION);
    return accept_greeting(link, &reply, passed);
}

static larder_status step(struct link *link)
{
    int passed[PASSED_COUNT];
    for (int i = 0; i < PASSED_COUNT; i++)
        passed[i] = -1;
    larder_status status = link->connection.state == LINK_DOWN ? say_hello(link) : LARDER_OK;
    if (status == LARDER_OK && link->connection.state == LINK_GREETING)
        status = hear_greeting(link, passed);
    for (int i = 0; i < PASSED_COUNT; i++)
        fd_close(&passed[i]);
    if (status != LARDER_OK) {
        link_hang_up(link);
        link->connection.retry_at_us = clock_timer_us() + RECONNECT_US;
    }
    return status;
}

larder_status link_connect(struct link *link)
{
    larder_status status = step(link);
    /* It may be descriptors that are short. */
    return status == LARDER_IO && segment_files_close(0) ? step(link) : status;
}

larder_status link_start_primary(struct link *link, enum patience patience, int64_t *deadline_us)
{
    struct connection_state *connection = &link->connection;
    bool in_background = patience == AS_EVENT_LOOP || link->settings->options.wait != NULL;
    int64_t began_us = clock_timer_us();
    struct error error;
    larder_status status = starter_run(&connection->starter, link->settings, in_background, &error);
    if (status == LARDER_OK) {
        *deadline_us += clock_timer_us() - began_us;
        connection->retry_at_us = 0;
    }
    if (status == LARDER_OK || status == LARDER_LOADING)
        *deadline_us =
            max_i64(*deadline_us, clock_timer_us() + link->settings->timeout_us / 2 + RECONNECT_US);
    else if (status != LARDER_RUNNING)
        connection->trouble = error;
    return status == LARDER_LOADING || status == LARDER_RUNNING ? LARDER_OK : status;
}

larder_status link_await(struct link *link, int64_t timeout_us, enum patience patience)
{
    struct connection_state *connection = &link->connection;
    int64_t deadline_us = clock_timer_us() + timeout_us;
    for (;;) {
        larder_status status = link_connect(link);
        if (connection->state == LINK_UP)
            return LARDER_OK;
        if (status == LARDER_NO_PRIMARY && patience == AS_WRITER &&
            link->settings->options.start != LARDER_START_NONE)
            TRY(link_start_primary(link, patience, &deadline_us));
        else if (status != LARDER_OK && status != LARDER_TIMEOUT)
            return status;

        if (clock_timer_us() >= deadline_us) {
            if (status != LARDER_OK)
                return status;
            return FAIL(&connection->trouble, LARDER_TIMEOUT,
                        "the primary in %s did not answer within %lld ms", link->settings->path,
                        (long long)timeout_us / 1000);
        }
        TRY(link_sleep(link, connection->state == LINK_DOWN ? connection->retry_at_us : deadline_us,
                       patience));
    }
}
