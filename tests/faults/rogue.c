#include "faults/rogue.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/sockios.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/fork.h"

/* Only keeps a failure from hanging. */
#define PATIENCE_MS 30000

struct rogue rogue_connect(void)
{
    int dir = open(sandbox_cache, O_PATH | O_DIRECTORY | O_CLOEXEC);
    struct rogue rogue = {transport_connect(dir, sandbox_cache), {-1, -1, -1}};
    check(rogue.fd >= 0, "%s", strerror(errno));
    close(dir);
    return rogue;
}

struct rogue rogue_greet(void)
{
    static int64_t sessions;
    struct rogue rogue = rogue_connect();
    struct request hello = {OP_HELLO, .protocol = PROTOCOL_VERSION, .session = ++sessions};
    struct reply reply;
    check(rogue_send(&rogue, rogue_frame(&rogue, hello)));
    check(rogue_receive(&rogue, &reply) && reply.status == LARDER_OK);
    return rogue;
}

void rogue_close(struct rogue *rogue)
{
    fd_close(&rogue->fd);
    for (int i = 0; i < PASSED_COUNT; i++)
        fd_close(&rogue->passed[i]);
}

static void await(const struct rogue *rogue, short event)
{
    check(poll(&(struct pollfd){rogue->fd, event}, 1, PATIENCE_MS) == 1);
}

ssize_t rogue_offer(const struct rogue *rogue, struct bytes bytes)
{
    ssize_t sent = transport_send(rogue->fd, bytes, NULL);
    return sent < 0 && errno == EAGAIN ? 0 : sent;
}

bool rogue_send(const struct rogue *rogue, struct bytes bytes)
{
    while (bytes.len > 0) {
        ssize_t sent = rogue_offer(rogue, bytes);
        if (sent < 0)
            return false;
        if (sent == 0)
            await(rogue, POLLOUT);
        bytes = bytes_after(bytes, (size_t)sent);
    }
    return true;
}

struct bytes rogue_frame(struct rogue *rogue, struct request request)
{
    static struct buffer frame;
    request.id = request.op == OP_HELLO ? 0 : ++rogue->last_id;
    buffer_clear(&frame);
    check(request_encode(&frame, &request));
    return buffer_bytes(&frame);
}

static bool receive_exactly(struct rogue *rogue, void *buf, size_t len)
{
    for (size_t done = 0; done < len;) {
        ssize_t got = transport_receive(rogue->fd, (char *)buf + done, len - done, rogue->passed);
        if (got > 0)
            done += (size_t)got;
        else if (got < 0 && errno == EAGAIN)
            await(rogue, POLLIN);
        else
            return false;
    }
    return true;
}

bool rogue_receive(struct rogue *rogue, struct reply *reply)
{
    static char body[FRAME_ALLOWANCE];
    uint32_t len;
    do {
        if (!receive_exactly(rogue, &len, sizeof len))
            return false;
        check(len <= sizeof body && receive_exactly(rogue, body, len));
        check(reply_decode((struct bytes){body, len}, reply));
    } while (reply->status == STATUS_WORKING);
    return true;
}

void rogue_await_read(const struct rogue *rogue)
{
    int unread;
    eventually(ioctl(rogue->fd, SIOCOUTQ, &unread) == 0 && unread == 0);
}

/* ---- The primary ---------------------------------------------------------------------------- */

static struct {
    atomic_bool is_wanted;
    atomic_size_t bytes;
} * heap;

static void measure_heap(const char *name)
{
    if (heap->is_wanted && strcmp(name, "reply.drop") == 0) {
        heap->bytes = heap_in_use();
        heap->is_wanted = false;
    }
}

void serve_watched(void)
{
    heap = shared_memory(sizeof *heap);
    probe_observer = measure_heap;
    serve();
    stock();
}

size_t primary_heap(void)
{
    heap->is_wanted = true;
    assert_status(larder_delete(cache, TEXT("never stored")), LARDER_MISS);
    return heap->bytes;
}

void assert_others_are_unharmed(void)
{
    int64_t first;
    int64_t second;
    larder *newcomer = attach(NULL);
    assert_ok(larder_incr(cache, TEXT("others"), 1, NULL, &first));
    assert_ok(larder_incr(newcomer, TEXT("others"), 1, NULL, &second));
    assert_number(second, first + 1);
    larder_close(newcomer);
    assert_stock_is_whole();
}
