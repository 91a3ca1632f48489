/*
 * Deletes, invalidations and flushes for the whole fleet.
 *
 * Redis goes first and this host last, to overtake any refill that read Redis before the change.
 * The relay skips this host's own changes, so that it cannot remove what was stored after them.
 */
#include "redis/worker/changes.h"

#include <stdio.h>

#include "redis/net/sweep.h"

/* About 4,000 entries. The caller sweeps that far, and leaves the rest to the relays. */
#define SLICES_FOR_THE_CALLER 128

larder_status change_delete(struct call *call, const void *key, size_t key_len)
{
    struct request *request = call_request(call, SCRIPT_REMOVAL);
    request_key(request, "e:", key, key_len);
    request_key(request, "c:", key, key_len);
    request_operation(request, "delete");
    PASS(call_send(call, TYPE(INTEGER)));
    return call->reply->integer > 0 ? LARDER_OK : LARDER_MISS;
}

/* The request has its whole effect at once, so a failure in the sweep that it begins is none. */
static larder_status send_and_sweep(struct call *call, uint64_t *removed)
{
    struct sweep sweep = {0};
    PASS(call_send(call, TYPE(ARRAY)));
    redisReply *reply = call->reply;
    call->reply = NULL;
    if (!sweep_take(&sweep, &call->link, reply))
        return call_fail(call);
    for (size_t slices = 0;
         !sweep_has_ended(&sweep) && (slices < SLICES_FOR_THE_CALLER || removed != NULL); slices++)
        sweep_step(&sweep, &call->link, call->ns, slices >= SLICES_FOR_THE_CALLER);
    sweep_abandon(&sweep);
    if (removed != NULL)
        *removed = sweep.killed;
    return LARDER_OK;
}

static struct command *begin_request(struct call *call, const char *operation)
{
    request_operation(call_request(call, SCRIPT_REMOVAL), operation);
    return &call->request.command;
}

larder_status change_invalidate(struct call *call, const char *const *tags, size_t count,
                                uint64_t *removed)
{
    struct command *command = begin_request(call, "invalidate");
    command_add_tags(command, tags, count);
    command_add_number(command, removed != NULL);
    return send_and_sweep(call, removed);
}

larder_status change_flush(struct call *call, const void *prefix, size_t prefix_len)
{
    command_add(begin_request(call, "flush"), prefix, prefix_len);
    return send_and_sweep(call, NULL);
}

larder_status change_prune(struct call *call)
{
    begin_request(call, "prune");
    return send_and_sweep(call, NULL);
}

/* ---- For programs --------------------------------------------------------------------------- */

/* How the part in Redis ended, kept while the part on this host is made. */
struct remote {
    larder_status status;
    char cause[512];
};

static void leave(struct call *call, larder_status status, struct remote *remote)
{
    remote->status = call_end(call, status);
    if (status != LARDER_OK && status != LARDER_MISS)
        snprintf(remote->cause, sizeof remote->cause, "%s", larder_errmsg(call->cache));
}

static larder_status conclude(larder *cache, const struct remote *remote, larder_status local)
{
    if (local != LARDER_OK && local != LARDER_MISS)
        return local;
    if (remote->status == LARDER_OK || remote->status == LARDER_MISS)
        return remote->status == LARDER_OK ? LARDER_OK : local;
    return REFUSE(cache, remote->status, "other hosts may not have been told: %s", remote->cause);
}

larder_status larder_redis_delete(larder_redis *redis, larder *cache, const void *key,
                                  size_t key_len)
{
    struct call call;
    struct remote remote;
    PASS(check_key(redis, cache, key, key_len));
    larder_status status = call_begin(&call, redis, cache, larder_namespace(cache));
    leave(&call, status == LARDER_OK ? change_delete(&call, key, key_len) : status, &remote);
    return conclude(cache, &remote, larder_delete(cache, key, key_len));
}

larder_status larder_redis_invalidate(larder_redis *redis, larder *cache, const char *const *tags,
                                      size_t tag_count, uint64_t *removed)
{
    struct call call;
    struct remote remote;
    int64_t unused;
    uint64_t there = 0;
    uint64_t here = 0;
    PASS(check_key(redis, cache, "-", 1));
    /* The cache words the refusal of a malformed list. */
    larder_status status = larder_tag_time(cache, tags, tag_count, &unused);
    if (status == LARDER_INVALID || status == LARDER_TOO_LARGE)
        return status;
    if (tag_count == 0)
        return larder_invalidate(cache, tags, tag_count, removed);

    status = call_begin(&call, redis, cache, larder_namespace(cache));
    if (status == LARDER_OK)
        status = change_invalidate(&call, tags, tag_count, removed != NULL ? &there : NULL);
    leave(&call, status, &remote);
    PASS(conclude(cache, &remote,
                  larder_invalidate(cache, tags, tag_count, removed != NULL ? &here : NULL)));
    if (removed != NULL)
        *removed = there > here ? there : here;
    return LARDER_OK;
}

larder_status larder_redis_flush_prefix(larder_redis *redis, larder *cache, const void *prefix,
                                        size_t prefix_len)
{
    struct call call;
    struct remote remote;
    PASS(check_key(redis, cache, "-", 1));
    if (prefix_len > LARDER_MAX_KEY_LEN || (prefix == NULL && prefix_len > 0))
        return larder_flush_prefix(cache, prefix, prefix_len);
    larder_status status = call_begin(&call, redis, cache, larder_namespace(cache));
    leave(&call, status == LARDER_OK ? change_flush(&call, prefix, prefix_len) : status, &remote);
    return conclude(cache, &remote, larder_flush_prefix(cache, prefix, prefix_len));
}

larder_status larder_redis_flush(larder_redis *redis, larder *cache)
{
    return larder_redis_flush_prefix(redis, cache, "", 0);
}

/* *names is for freeReplyObject(). */
static larder_status list_namespaces(larder_redis *redis, larder *cache, redisReply **names)
{
    struct call call;
    struct command command = {0};
    larder_status status = call_begin(&call, redis, cache, NULL);
    if (status == LARDER_OK) {
        command_add_text(&command, "SMEMBERS");
        command_add_key(&command, &call.backend->settings, NULL, "names", NULL, 0);
        status = call_command(&call, &command, TYPE(ARRAY));
    }
    *names = call.reply;
    call.reply = NULL;
    return call_end(&call, status);
}

/* Keeps the first failure in `remote`. */
static void flush_one_of_all(larder_redis *redis, larder *cache, const char *ns,
                             struct remote *remote)
{
    struct call call;
    struct remote later;
    larder_status status = call_begin(&call, redis, cache, ns);
    leave(&call, status == LARDER_OK ? change_flush(&call, "", 0) : status,
          remote->status == LARDER_OK ? remote : &later);
}

larder_status larder_redis_flush_all(larder_redis *redis, larder *cache)
{
    redisReply *names;
    PASS(check_key(redis, cache, "-", 1));
    struct remote remote = {list_namespaces(redis, cache, &names)};
    if (remote.status != LARDER_OK)
        snprintf(remote.cause, sizeof remote.cause, "%s", larder_errmsg(cache));
    for (size_t i = 0; names != NULL && i < names->elements; i++) {
        const redisReply *name = element_of(names, i, REDIS_REPLY_STRING);
        if (name != NULL && name->len <= LARDER_MAX_NAMESPACE_LEN &&
            strcmp(name->str, EVERY_NAMESPACE) != 0)
            flush_one_of_all(redis, cache, name->str, &remote);
    }
    freeReplyObject(names);
    /* The hosts are told last, so that none refills from a namespace that Redis has yet to lose. */
    if (remote.status == LARDER_OK)
        flush_one_of_all(redis, cache, EVERY_NAMESPACE, &remote);
    return conclude(cache, &remote, larder_flush_all(cache));
}
