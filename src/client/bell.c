#include "client/bell.h"

#include "client/connection.h"
#include "wire/mailbox.h"

static bool hear_bell(void *arg)
{
    const struct link *link = arg;
    /* Pairs with the release in replies_send. */
    return LOAD_ACQUIRE(link->view.region.bells[link->connection.place].rung) >> 1 ==
           (uint64_t)link->queue.last_id;
}

/* False if the answer comes by the socket after all. */
static bool take_from_bell(struct link *link)
{
    const volatile struct bell *bell = &link->view.region.bells[link->connection.place];
    if (LOAD_ACQUIRE(bell->rung) != (uint64_t)link->queue.last_id << 1)
        return false;
    struct reply reply = {link->queue.last_id, bell->outcome.status, bell->outcome.value};
    /* Had the primary hung up meanwhile, the place might have gone to another worker. */
    atomic_thread_fence(memory_order_acquire);
    if (bell->session != (uint64_t)link->connection.session)
        return false;
    queue_deliver(&link->queue, &reply);
    return true;
}

/* The frame stays unsent, to follow by the socket if no bell rings. */
static bool post(struct link *link, const struct request *request)
{
    const volatile struct bell *bell = &link->view.region.bells[link->connection.place];
    /* A send to a primary that has hung up fails, and a letter would use up an attempt. */
    if (!mailbox_takes(request) || view_is_retired(&link->view) ||
        bell->session != (uint64_t)link->connection.session)
        return false;
    enum posting posting =
        mailbox_post(&link->view.region, link->connection.place, (uint64_t)link->connection.session,
                     buffer_bytes(&link->queue.out));
    link->queue.has_posted = posting != NOT_POSTED;
    if (link->queue.has_posted)
        link->queue.exposed = buffer_len(&link->queue.out);
    return posting == POSTED;
}

void bell_await(struct link *link, const struct request *request)
{
    struct request wake = {OP_WAKE, link->queue.last_id};
    bool whole = post(link, request) ||
                 (link_send(link) && link->queue.sent == buffer_len(&link->queue.out));
    const _Atomic uint16_t *primary = &link->view.region.header->core;
    if (whole && poller_watch(&link->poller, primary, hear_bell, link) && take_from_bell(link))
        return;

    /* The wake becomes part of the request's frame, so a retry is answered by the socket too. */
    size_t before = buffer_len(&link->queue.out);
    if (!request_encode(&link->queue.out, &wake)) {
        error_format(&link->connection.trouble, "out of memory");
        link_give_up(link, LARDER_NO_MEMORY);
        return;
    }
    ((struct pending *)buffer_front(&link->queue.pending))->frame_len +=
        buffer_len(&link->queue.out) - before;
}
