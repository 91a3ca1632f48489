/*
 * Deletes, invalidations and flushes for the whole fleet.
 *
 * Redis goes first and this host last, to overtake any refill that read Redis before the change.
 * The relay skips this host's own changes, so that it cannot remove what was stored after them.
 */
#include <stdio.h>
#include <string.h>

#include "redis/client.h"

#define REAPED_AT_ONCE 256

larder_status change_delete(struct visit *visit, const void *key, size_t key_len)
{
    struct request *request = visit_request(visit, SCRIPT_SPACE);
    request_key(request, "e:", key, key_len);
    request_key(request, "c:", key, key_len);
    request_change(request, "delete");
    PASS(visit_send(visit, TYPE(INTEGER)));
    return visit->reply->integer > 0 ? LARDER_OK : LARDER_MISS;
}

static larder_status reap(struct visit *visit, const redisReply *keys)
{
    for (size_t next = 0; next < keys->elements;) {
        struct request *request = visit_request(visit, SCRIPT_SPACE);
        for (size_t i = 0; i < REAPED_AT_ONCE && next < keys->elements; i++) {
            const redisReply *key = element_of(keys, next++, REDIS_REPLY_STRING);
            if (key != NULL)
                request_key(request, "", key->str, key->len);
        }
        request_operation(request, "reap");
        PASS(visit_send(visit, TYPE(INTEGER)));
    }
    return LARDER_OK;
}

/* Sends the request, whose reply is a count and the keys to reap. */
static larder_status kill_and_reap(struct visit *visit, uint64_t *removed)
{
    PASS(visit_send(visit, TYPE(ARRAY)));
    redisReply *reply = visit->reply;
    const redisReply *count = element_of(reply, 0, REDIS_REPLY_INTEGER);
    const redisReply *keys = element_of(reply, 1, REDIS_REPLY_ARRAY);
    if (count == NULL || keys == NULL)
        return visit_confused(visit);
    if (removed != NULL)
        *removed = (uint64_t)count->integer;
    visit->reply = NULL;
    larder_status status = reap(visit, keys);
    freeReplyObject(reply);
    return status;
}

larder_status change_invalidate(struct visit *visit, const char *const *tags, size_t count,
                                uint64_t *removed)
{
    struct request *request = visit_request(visit, SCRIPT_SPACE);
    request_change(request, "invalidate");
    command_add_tags(&request->command, tags, count);
    command_add_number(&request->command, removed != NULL);
    return kill_and_reap(visit, removed);
}

larder_status change_flush(struct visit *visit, const void *prefix, size_t prefix_len)
{
    struct request *request = visit_request(visit, SCRIPT_SPACE);
    request_change(request, "flush");
    command_add(&request->command, prefix, prefix_len);
    return kill_and_reap(visit, NULL);
}

larder_status change_prune(struct visit *visit, size_t count)
{
    request_operation(visit_request(visit, SCRIPT_SPACE), "sample");
    command_add_number(&visit->request.command, (int64_t)count);
    PASS(visit_send(visit, TYPE(ARRAY)));
    redisReply *members = visit->reply;
    visit->reply = NULL;

    size_t sound = 0;
    struct request *request = visit_request(visit, SCRIPT_SPACE);
    for (const redisReply *member; (member = element_of(members, sound, REDIS_REPLY_STRING));
         sound++) {
        size_t tag_len = strlen(member->str);
        size_t skipped = tag_len < member->len ? tag_len + 1 : tag_len;
        request_key(request, "e:", member->str + skipped, member->len - skipped);
    }
    request_operation(request, "prune");
    for (size_t i = 0; i < sound; i++)
        command_add(&request->command, members->element[i]->str, members->element[i]->len);
    larder_status status = visit_send(visit, TYPE(INTEGER));
    freeReplyObject(members);
    return status;
}

/* ---- For programs --------------------------------------------------------------------------- */

/* How the part in Redis ended, kept while the part on this host is made. */
struct remote {
    larder_status status;
    char cause[512];
};

static void leave(struct visit *visit, larder_status status, struct remote *remote)
{
    remote->status = visit_end(visit, status);
    if (status != LARDER_OK && status != LARDER_MISS)
        snprintf(remote->cause, sizeof remote->cause, "%s", larder_errmsg(visit->cache));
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
    struct visit visit;
    struct remote remote;
    PASS(check_key(redis, cache, key, key_len));
    larder_status status = visit_begin(&visit, redis, cache, larder_namespace(cache));
    leave(&visit, status == LARDER_OK ? change_delete(&visit, key, key_len) : status, &remote);
    return conclude(cache, &remote, larder_delete(cache, key, key_len));
}

larder_status larder_redis_invalidate(larder_redis *redis, larder *cache, const char *const *tags,
                                      size_t tag_count, uint64_t *removed)
{
    struct visit visit;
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

    status = visit_begin(&visit, redis, cache, larder_namespace(cache));
    if (status == LARDER_OK)
        status = change_invalidate(&visit, tags, tag_count, removed != NULL ? &there : NULL);
    leave(&visit, status, &remote);
    PASS(conclude(cache, &remote,
                  larder_invalidate(cache, tags, tag_count, removed != NULL ? &here : NULL)));
    if (removed != NULL)
        *removed = there > here ? there : here;
    return LARDER_OK;
}

larder_status larder_redis_flush_prefix(larder_redis *redis, larder *cache, const void *prefix,
                                        size_t prefix_len)
{
    struct visit visit;
    struct remote remote;
    PASS(check_key(redis, cache, "-", 1));
    if (prefix_len > LARDER_MAX_KEY_LEN || (prefix == NULL && prefix_len > 0))
        return larder_flush_prefix(cache, prefix, prefix_len);
    larder_status status = visit_begin(&visit, redis, cache, larder_namespace(cache));
    leave(&visit, status == LARDER_OK ? change_flush(&visit, prefix, prefix_len) : status, &remote);
    return conclude(cache, &remote, larder_flush_prefix(cache, prefix, prefix_len));
}

larder_status larder_redis_flush(larder_redis *redis, larder *cache)
{
    return larder_redis_flush_prefix(redis, cache, "", 0);
}

/* The hosts are told last, so that none refills from a namespace that Redis has yet to lose. */
static larder_status flush_every_namespace(struct visit *visit)
{
    struct command command = {0};
    command_add_text(&command, "SMEMBERS");
    command_add_key(&command, &visit->settings, NULL, "names", NULL, 0);
    PASS(visit_call(visit, &command, TYPE(ARRAY)));
    redisReply *names = visit->reply;
    visit->reply = NULL;

    larder_status status = LARDER_OK;
    for (size_t i = 0; i < names->elements && status == LARDER_OK; i++) {
        const redisReply *name = element_of(names, i, REDIS_REPLY_STRING);
        if (name == NULL || name->len > LARDER_MAX_NAMESPACE_LEN ||
            strcmp(name->str, EVERY_NAMESPACE) == 0)
            continue;
        visit->ns = name->str;
        status = change_flush(visit, "", 0);
    }
    visit->ns = EVERY_NAMESPACE;
    freeReplyObject(names);
    return status == LARDER_OK ? change_flush(visit, "", 0) : status;
}

larder_status larder_redis_flush_all(larder_redis *redis, larder *cache)
{
    struct visit visit;
    struct remote remote;
    PASS(check_key(redis, cache, "-", 1));
    larder_status status = visit_begin(&visit, redis, cache, EVERY_NAMESPACE);
    leave(&visit, status == LARDER_OK ? flush_every_namespace(&visit) : status, &remote);
    return conclude(cache, &remote, larder_flush_all(cache));
}
