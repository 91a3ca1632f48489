#include "redis/worker/call.h"

larder_status check_key(const larder_redis *redis, larder *cache, const void *key, size_t key_len)
{
    if (redis == NULL || cache == NULL)
        return REFUSE(cache, LARDER_INVALID, "the Redis client or the handle is NULL");
    /* The cache words the refusal. */
    return key != NULL && key_len - 1 < LARDER_MAX_KEY_LEN ? LARDER_OK
                                                           : larder_has(cache, key, key_len);
}

static unsigned breaker_slot(const struct call *call)
{
    return call->backend->router.is_cluster ? slot_of(call->ns) : ALL_SLOTS;
}

static larder_status fail_unreachable(struct call *call)
{
    return REFUSE(call->cache, LARDER_UNREACHABLE, "Redis at %s cannot be used: %s",
                  address_of(&call->backend->settings).text, call->link.failure.text);
}

larder_status call_begin(struct call *call, larder_redis *redis, larder *cache, const char *ns)
{
    struct backend *backend = backend_hold(&redis->backend, cache);
    *call = (struct call){backend, cache, ns, {&backend->router, &backend->pool}};
    return breaker_is_open(&backend->breaker, cache, breaker_slot(call), &call->link.failure)
               ? fail_unreachable(call)
               : LARDER_OK;
}

larder_status call_begin_to_cache(struct call *call, const larder_place *place)
{
    host_state_want(place->cache, place->ns);
    return call_begin(call, place->self, place->cache, place->ns);
}

struct request *call_request(struct call *call, enum script script)
{
    request_begin(&call->request, &call->link, script, call->ns);
    return &call->request;
}

larder_status call_fail(struct call *call)
{
    /* A full Redis answers at once, and an open breaker would keep removals from it. */
    if (strstr(call->link.failure.text, "OOM command") == NULL)
        breaker_note_failure(&call->backend->breaker, call->cache, breaker_slot(call),
                             &call->link.failure);
    return fail_unreachable(call);
}

larder_status call_fail_unexpected(struct call *call)
{
    fail(&call->link.failure, UNEXPECTED_REPLY);
    return call_fail(call);
}

static larder_status take_reply(struct call *call, redisReply *reply)
{
    freeReplyObject(call->reply);
    call->reply = reply;
    if (reply == NULL)
        return call_fail(call);
    breaker_note_success(&call->backend->breaker, breaker_slot(call));
    return LARDER_OK;
}

larder_status call_send(struct call *call, unsigned types)
{
    redisReply *reply = request_send(&call->request, types);
    if (call->request.is_unannounced)
        host_state_want(call->cache, call->ns);
    return take_reply(call, reply);
}

larder_status call_command(struct call *call, struct command *command, unsigned types)
{
    redisReply *reply = link_call(&call->link, slot_of(call->ns), command, types);
    command_free(command);
    return take_reply(call, reply);
}

larder_status call_end(struct call *call, larder_status status)
{
    freeReplyObject(call->reply);
    link_release(&call->link);
    backend_release(call->backend);
    return status;
}
