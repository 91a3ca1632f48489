/* Reading the streams, and making their changes in the cache. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <larder/nowait.h>

#include "redis/relay.h"

#define CHANGES_A_READ 512

static bool is_every(const char *ns)
{
    return strcmp(ns, EVERY_NAMESPACE) == 0;
}

static bool confused(struct relay *relay)
{
    return connection_fail(relay->connection, "its reply makes no sense");
}

static bool fail_locally(struct relay *relay)
{
    return connection_fail(relay->connection, "its changes cannot be made here: %s",
                           larder_errmsg(relay->cache));
}

bool follow_flush(struct relay *relay, const char *ns)
{
    larder *cache;
    larder_status status = larder_open_namespace(relay->cache, ns, &cache);
    if (status == LARDER_OK)
        status = is_every(ns) ? larder_flush_all(cache) : larder_flush(cache);
    larder_close(cache);
    return status == LARDER_OK || fail_locally(relay);
}

static bool start_again(struct relay *relay, struct follower *follower, struct position position,
                        const char *why)
{
    if (!follow_flush(relay, follower->ns))
        return false;
    larder_post_log(relay->post, LARDER_LOG_WARNING, "flushed the namespace \"%s\": %s",
                    follower->ns, why);
    follower->position = position;
    relay->positions.is_dirty = true;
    return true;
}

/* ---- Finding the place in each stream ------------------------------------------------------- */

static redisReply *call(struct relay *relay, const struct command *command, int64_t wait_ms)
{
    redisReply *reply =
        connection_call(relay->connection, command, wait_ms + relay->settings->command_timeout_ms);
    if (reply == NULL || reply->type != REDIS_REPLY_ERROR)
        return reply;
    connection_fail(relay->connection, "%s", reply->str);
    freeReplyObject(reply);
    return NULL;
}

/* Whether the stream of namespaces still begins as it did, so that Redis has not been emptied. */
static bool compare_listing(struct relay *relay, bool *is_same)
{
    struct command command = {0};
    command_add_text(&command, "XRANGE");
    command_add_key(&command, relay->settings, NULL, "log", NULL, 0);
    for (const char *const *word = (const char *[]){"-", "+", "COUNT", "1", NULL}; *word; word++)
        command_add_text(&command, *word);
    redisReply *reply = call(relay, &command, 0);
    command_free(&command);
    const redisReply *id =
        element_of(element_of(reply, 0, REDIS_REPLY_ARRAY), 0, REDIS_REPLY_STRING);
    bool is_read = reply != NULL;
    *is_same = id != NULL && strcmp(id->str, relay->listed_first) == 0;
    freeReplyObject(reply);
    return is_read;
}

/* The host may have entries from an epoch that it never read. */
static void distrust_if_new(struct follower *follower)
{
    if (follower->position.epoch == EPOCH_NEW && !is_every(follower->ns))
        follower->position.epoch = EPOCH_LOST;
}

static bool reconcile(struct relay *relay, struct follower *follower, const redisReply *state)
{
    const redisReply *epoch = element_of(state, 0, REDIS_REPLY_INTEGER);
    const redisReply *number = element_of(state, 1, REDIS_REPLY_INTEGER);
    const redisReply *oldest = element_of(state, 2, REDIS_REPLY_STRING);
    if (epoch == NULL || number == NULL || oldest == NULL)
        return confused(relay);
    struct position last = {(uint64_t)epoch->integer, (uint64_t)number->integer};
    struct position first = {last.epoch, last.number + 1};
    struct position *own = &follower->position;
    position_parse(oldest->str, &first);

    bool is_same = true;
    if (own->epoch == EPOCH_NEW && !compare_listing(relay, &is_same))
        return false;
    if (!is_same)
        distrust_if_new(follower);

    /* A restart of Redis is no reason to flush the namespaces that it never knew. */
    if (own->epoch == EPOCH_NEW || (own->epoch != last.epoch && is_every(follower->ns))) {
        *own = (struct position){last.epoch, 0};
        relay->positions.is_dirty = true;
    }
    if (own->epoch != last.epoch || own->number > last.number)
        return start_again(relay, follower, last, "Redis has lost changes, or may have");
    if (own->number + 1 < first.number)
        return start_again(relay, follower, last, "its stream no longer goes back far enough");
    return true;
}

static bool sync_followers(struct relay *relay)
{
    for (size_t i = 0; i < relay->positions.count; i++) {
        struct follower *follower = &relay->positions.items[i];
        struct request request;
        if (follower->is_synced)
            continue;
        request_begin(&request, relay->settings, SCRIPT_SPACE, follower->ns);
        request_operation(&request, "state");
        redisReply *state = request_send(&request, relay->connection);
        bool is_synced = state != NULL && reconcile(relay, follower, state);
        freeReplyObject(state);
        if (!is_synced)
            return false;
        follower->is_synced = true;
    }
    return true;
}

bool follow_begin(struct relay *relay)
{
    struct request request;
    if (!positions_add(&relay->positions, EVERY_NAMESPACE, (struct position){EPOCH_NEW}))
        return connection_fail(relay->connection, "out of memory");
    request_begin(&request, relay->settings, SCRIPT_ANNOUNCE, NULL);
    request_operation(&request, "");
    for (size_t i = 0; i < relay->positions.count; i++) {
        relay->positions.items[i].is_synced = false;
        command_add_text(&request.command, relay->positions.items[i].ns);
    }
    redisReply *first = request_send(&request, relay->connection);
    bool is_begun = first != NULL && (first->type == REDIS_REPLY_STRING || confused(relay));
    snprintf(relay->listed_first, sizeof relay->listed_first, "%s", is_begun ? first->str : "");
    snprintf(relay->listed_last, sizeof relay->listed_last, "0-0");
    relay->is_current = false;
    freeReplyObject(first);

    relay_take_wanted(relay);
    for (size_t i = 0; i < relay->positions.count; i++)
        distrust_if_new(&relay->positions.items[i]);
    return is_begun;
}

bool follow_check(struct relay *relay)
{
    bool is_same;
    relay->positions.items[relay->checks++ % relay->positions.count].is_synced = false;
    return compare_listing(relay, &is_same) && (is_same || follow_begin(relay));
}

/* ---- Making changes ------------------------------------------------------------------------- */

/* An entry of a stream. Its first field says what it is, and its second which host made it. */
struct message {
    const char *id;
    const char *kind;
    const redisReply *subject;
    const char *host;
};

static bool read_message(const redisReply *entry, struct message *message)
{
    const redisReply *id = element_of(entry, 0, REDIS_REPLY_STRING);
    const redisReply *fields = element_of(entry, 1, REDIS_REPLY_ARRAY);
    const redisReply *kind = element_of(fields, 0, REDIS_REPLY_STRING);
    const redisReply *host = element_of(fields, 3, REDIS_REPLY_STRING);
    *message =
        (struct message){id != NULL ? id->str : NULL, kind != NULL ? kind->str : "",
                         element_of(fields, 1, REDIS_REPLY_STRING), host != NULL ? host->str : ""};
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
    return is_every(larder_namespace(cache))
               ? larder_flush_all(cache)
               : larder_flush_prefix(cache, subject->str, subject->len);
}

static bool apply(struct relay *relay, struct follower *follower, const redisReply *entries)
{
    larder *cache;
    struct position reached = follower->position;
    const char *trouble = NULL;
    if (larder_open_namespace(relay->cache, follower->ns, &cache) != LARDER_OK)
        return fail_locally(relay);
    for (size_t i = 0; i < entries->elements; i++) {
        struct message message;
        struct position expected = {reached.epoch, reached.number + 1};
        bool is_whole = read_message(entries->element[i], &message);
        if (message.id == NULL || !position_parse(message.id, &reached))
            break;
        if (reached.epoch != expected.epoch && is_every(follower->ns))
            expected = (struct position){reached.epoch, 1};
        if (reached.epoch != expected.epoch || reached.number != expected.number)
            trouble = "some of its changes are no longer in Redis";
        else if (trouble == NULL && strcmp(message.host, relay->settings->host_id) != 0 &&
                 (!is_whole || submit(cache, &message) != LARDER_OK))
            trouble = "one of its changes could not be made by itself";
    }
    if (larder_sync(cache, NULL) != LARDER_OK)
        trouble = "one of its changes could not be made by itself";
    larder_close(cache);

    if (trouble != NULL)
        return start_again(relay, follower, reached, trouble);
    follower->position = reached;
    relay->positions.is_dirty = true;
    return true;
}

static bool learn_namespaces(struct relay *relay, const redisReply *entries)
{
    struct position start = {EPOCH_NEW};
    for (size_t i = 0; i < entries->elements; i++) {
        struct message message;
        bool is_name = read_message(entries->element[i], &message) &&
                       strlen(message.subject->str) - 1 < LARDER_MAX_NAMESPACE_LEN;
        if (message.id == NULL)
            return confused(relay);
        if (is_name && !positions_add(&relay->positions, message.subject->str, start))
            return connection_fail(relay->connection, "out of memory");
        snprintf(relay->listed_last, sizeof relay->listed_last, "%s", message.id);
    }
    relay->is_current = false;
    return true;
}

/* ---- Reading -------------------------------------------------------------------------------- */

/* The stream of namespaces comes first. Returns the place of its key among the words. */
static size_t write_read(const struct relay *relay, int64_t wait_ms, char (*ids)[48],
                         struct command *command)
{
    const struct positions *positions = &relay->positions;
    command_add_text(command, "XREAD");
    command_add_text(command, "COUNT");
    command_add_number(command, CHANGES_A_READ);
    if (wait_ms > 0) {
        command_add_text(command, "BLOCK");
        command_add_number(command, wait_ms);
    }
    command_add_text(command, "STREAMS");
    size_t first_key = command->count;
    command_add_key(command, relay->settings, NULL, "log", NULL, 0);
    for (size_t i = 0; i < positions->count; i++)
        command_add_key(command, relay->settings, positions->items[i].ns, "log", NULL, 0);
    command_add_text(command, relay->listed_last);
    for (size_t i = 0; i < positions->count; i++) {
        const struct position *position = &positions->items[i].position;
        snprintf(ids[i], sizeof *ids, "%" PRIu64 "-%" PRIu64, position->epoch, position->number);
        command_add_text(command, ids[i]);
    }
    return first_key;
}

static bool take_stream(struct relay *relay, const redisReply *stream, const char **keys,
                        size_t key_count)
{
    const redisReply *key = element_of(stream, 0, REDIS_REPLY_STRING);
    const redisReply *entries = element_of(stream, 1, REDIS_REPLY_ARRAY);
    for (size_t i = 0; key != NULL && entries != NULL && i < key_count; i++) {
        if (strcmp(keys[i], key->str) != 0)
            continue;
        relay->is_current &= entries->elements < CHANGES_A_READ;
        return i == 0 ? learn_namespaces(relay, entries)
                      : apply(relay, &relay->positions.items[i - 1], entries);
    }
    return confused(relay);
}

bool follow_read(struct relay *relay, int64_t wait_ms)
{
    if (!sync_followers(relay))
        return false;
    size_t key_count = relay->positions.count + 1;
    char(*ids)[48] = calloc(key_count, sizeof *ids);
    if (ids == NULL)
        return connection_fail(relay->connection, "out of memory");
    struct command command = {0};
    size_t first_key = write_read(relay, wait_ms, ids, &command);
    redisReply *reply = call(relay, &command, wait_ms);

    bool is_read = reply != NULL;
    relay->is_current = is_read;
    for (size_t i = 0; is_read && reply->type == REDIS_REPLY_ARRAY && i < reply->elements; i++)
        is_read = take_stream(relay, reply->element[i], command.words + first_key, key_count);
    freeReplyObject(reply);
    command_free(&command);
    free(ids);
    return is_read;
}
