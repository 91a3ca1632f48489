/* The short way for one waiting change: there by a mailbox, and back by the bell. */
#include "client/client.h"
#include "wire/mailbox.h"

static bool hear_bell(void *arg)
{
    const struct link *link = arg;
    /* Pairs with the release in replies_send. */
    return LOAD_ACQUIRE(link->view.region.bells[link->place].rung) >> 1 == (uint64_t)link->last_id;
}

/* False if the answer comes by the socket after all. */
static bool take_from_bell(struct link *link)
{
    const volatile struct bell *bell = &link->view.region.bells[link->place];
    if (LOAD_ACQUIRE(bell->rung) != (uint64_t)link->last_id << 1)
        return false;
    struct reply reply = {link->last_id, bell->outcome.status, bell->outcome.value};
    /* Had the primary hung up meanwhile, the place might have gone to another worker. */
    atomic_thread_fence(memory_order_acquire);
    if (bell->session != (uint64_t)link->session)
        return false;
    outcomes_deliver(link, &reply);
    return true;
}

/* The frame stays unsent, to follow by the socket if no bell rings. */
static bool post(struct link *link, const struct request *request)
{
    const volatile struct bell *bell = &link->view.region.bells[link->place];
    /* A send to a primary that has hung up fails, and a letter would use up an attempt. */
    if (!mailbox_takes(request) || view_is_retired(&link->view) ||
        bell->session != (uint64_t)link->session)
        return false;
    enum posting posting = mailbox_post(&link->view.region, link->place, (uint64_t)link->session,
                                        buffer_bytes(&link->out));
    link->has_posted = posting != NOT_POSTED;
    if (link->has_posted)
        link->exposed = buffer_len(&link->out);
    return posting == POSTED;
}

void bell_await(struct link *link, const struct request *request)
{
    struct request wake = {OP_WAKE, link->last_id};
    bool whole =
        post(link, request) || (exchange_send(link) && link->sent == buffer_len(&link->out));
    const _Atomic uint16_t *primary = &link->view.region.header->core;
    if (whole && poller_watch(&link->poller, primary, hear_bell, link) && take_from_bell(link))
        return;

    /* The wake becomes part of the request's frame, so a retry is answered by the socket too. */
    size_t before = buffer_len(&link->out);
    if (!request_encode(&link->out, &wake)) {
        error_format(&link->trouble, "out of memory");
        outcomes_give_up(link, LARDER_NO_MEMORY);
        return;
    }
    ((struct pending *)buffer_front(&link->pending))->frame_len += buffer_len(&link->out) - before;
}
