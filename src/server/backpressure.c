#include "server/backpressure.h"

/* About how much the request will append to the log. */
static uint64_t bytes_to_write(const struct call *call)
{
    const struct request *request = call->request;
    uint64_t bytes = KIB / 4 + request->key.len + request->value.len + request->tags.len;
    if (request->op != OP_SET)
        bytes += call->tag_count * stamp_size(request->ns, (struct bytes){0}) +
                 (call->current != NULL ? entry_size(&call->current->entry) : 0);
    return bytes;
}

bool must_wait_for_disk(const struct call *call)
{
    struct cold *cold = call->server->cold;
    uint64_t bytes = bytes_to_write(call);
    if (call->name.key.len == 0 && stamps_would_outrun_tier(call->store, bytes) &&
        !cold_await_sweep(cold, LOAD_RELAXED(call->store->region.header->last_kill)) &&
        !cold_is_stalled(cold))
        return true;
    return call->request->op != OP_DELETE && cold_is_congested(cold, bytes);
}
