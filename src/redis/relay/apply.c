#include "redis/relay/apply.h"

#include <stdlib.h>

#include <larder/nowait.h>

#include "redis/net/script.h"

bool is_every_namespace(const char *ns)
{
    return strcmp(ns, EVERY_NAMESPACE) == 0;
}

static bool fail_locally(struct host *host, struct failure *failure)
{
    return fail(failure, "its changes cannot be made here: %s", larder_errmsg(host->cache));
}

bool apply_flush(struct host *host, const char *ns, struct failure *failure)
{
    larder *cache;
    larder_status status = larder_open_namespace(host->cache, ns, &cache);
    if (status == LARDER_OK)
        status = is_every_namespace(ns) ? larder_flush_all(cache) : larder_flush(cache);
    larder_close(cache);
    return status == LARDER_OK || fail_locally(host, failure);
}

bool apply_restart(struct host *host, struct follower *follower, struct position position,
                   const char *why, struct failure *failure)
{
    if (!apply_flush(host, follower->ns, failure))
        return false;
    larder_post_log(host->post, LARDER_LOG_WARNING, "flushed the namespace \"%s\": %s",
                    follower->ns, why);
    follower->position = position;
    host->positions.is_dirty = true;
    return true;
}

bool message_read(const redisReply *entry, struct message *message)
{
    const redisReply *id = element_of(entry, 0, REDIS_REPLY_STRING);
    const redisReply *fields = element_of(entry, 1, REDIS_REPLY_ARRAY);
    const redisReply *kind = element_of(fields, 0, REDIS_REPLY_STRING);
    const redisReply *host = element_of(fields, 3, REDIS_REPLY_STRING);
    const redisReply *mark = element_of(fields, 4, REDIS_REPLY_STRING);
    *message =
        (struct message){id != NULL ? id->str : NULL, kind != NULL ? kind->str : "",
                         element_of(fields, 1, REDIS_REPLY_STRING), host != NULL ? host->str : "",
                         mark != NULL && strcmp(mark->str, "repeat") == 0};
    return id != NULL && message->subject != NULL;
}

static larder_status submit_tags(larder *cache, const redisReply *joined)
{
    larder_write write = {LARDER_OP_INVALIDATE};
    const char **tags = calloc(joined->len + 1, sizeof *tags);
    if (tags == NULL)
        return LARDER_NO_MEMORY;
    for (size_t at = 0; at < joined->len; at += strlen(joined->str + at) + 1)
        tags[write.tag_count++] = joined->str + at;
    write.tags = tags;
    larder_status status = larder_submit(cache, &write, 1, 0, NULL);
    free(tags);
    return status;
}

/* A kind from a later release is refused, and so flushes the namespace. */
static larder_status submit(larder *cache, const struct message *message)
{
    const redisReply *subject = message->subject;
    if (strcmp(message->kind, "key") == 0)
        return larder_submit(cache, &(larder_write){LARDER_OP_DELETE, subject->str, subject->len},
                             1, 0, NULL);
    if (strcmp(message->kind, "tags") == 0)
        return submit_tags(cache, subject);
    if (strcmp(message->kind, "prefix") != 0)
        return LARDER_INCOMPATIBLE;
    return is_every_namespace(larder_namespace(cache))
               ? larder_flush_all(cache)
               : larder_flush_prefix(cache, subject->str, subject->len);
}

bool apply_changes(struct host *host, struct follower *follower, const redisReply *entries,
                   struct failure *failure)
{
    larder *cache;
    struct position reached = follower->position;
    const char *trouble = NULL;
    if (larder_open_namespace(host->cache, follower->ns, &cache) != LARDER_OK)
        return fail_locally(host, failure);
    for (size_t i = 0; i < entries->elements; i++) {
        struct message message;
        struct position expected = {reached.epoch, reached.number + 1};
        bool is_whole = message_read(entries->element[i], &message);
        if (message.id == NULL || !position_parse(message.id, &reached))
            break;
        if (reached.epoch != expected.epoch && is_every_namespace(follower->ns))
            expected = (struct position){reached.epoch, 1};
        if (reached.epoch != expected.epoch || reached.number != expected.number)
            trouble = "some of its changes are no longer in Redis";
        else if (trouble == NULL && !message.is_repeat &&
                 strcmp(message.host, host->settings->host_id) != 0 &&
                 (!is_whole || submit(cache, &message) != LARDER_OK))
            trouble = "one of its changes could not be made by itself";
    }
    if (larder_sync(cache, NULL) != LARDER_OK)
        trouble = "one of its changes could not be made by itself";
    larder_close(cache);

    if (trouble != NULL)
        return apply_restart(host, follower, reached, trouble, failure);
    follower->position = reached;
    host->positions.is_dirty = true;
    return true;
}
