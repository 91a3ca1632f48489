#include "redis/worker/layer.h"

#include <bsd/stdlib.h>

#include "redis/worker/changes.h"
#include "redis/worker/entry.h"
#include "redis/worker/load_lock.h"

/* Every entry expires, so that the volatile-* policies can evict it. */
#define MOST_LIFETIME_MS LARDER_MAX_DURATION_MS

static struct command *begin_request(struct call *call, const larder_place *place,
                                     const char *operation)
{
    struct request *request = call_request(call, SCRIPT_LAYER);
    request_key(request, "e:", place->key, place->key_len);
    request_operation(request, operation);
    return &request->command;
}

/* ---- Reading -------------------------------------------------------------------------------- */

static larder_status ask(struct call *call, const larder_place *place, larder_metadata *metadata,
                         void **value)
{
    PASS(call_begin_to_cache(call, place));
    command_add_number(begin_request(call, place, "read"), value != NULL);
    PASS(call_send(call, TYPE(ARRAY) | TYPE(NIL)));
    return call->reply->type == REDIS_REPLY_NIL ? LARDER_MISS
                                                : entry_decode(place, call->reply, metadata, value);
}

static larder_status read_entry(const larder_place *place, larder_metadata *metadata, void **value)
{
    struct call call;
    return call_end(&call, ask(&call, place, metadata, value));
}

static larder_status probe_entry(const larder_place *place, larder_metadata *metadata)
{
    return read_entry(place, metadata, NULL);
}

/* ---- Writing -------------------------------------------------------------------------------- */

static int64_t time_left(const larder_place *place, const larder_metadata *metadata)
{
    int64_t now = place->cache != NULL ? larder_now(place->cache) : metadata->stored_at_ms;
    int64_t left = metadata->expires_at_ms - now;
    return left < 1 ? 1 : left < MOST_LIFETIME_MS ? left : MOST_LIFETIME_MS;
}

/* Each write pays for a look at twice the members that it added, so that most stay live. */
static void prune_by_chance(struct call *call, size_t tag_count)
{
    size_t owed = 2 * (tag_count + 1) + arc4random_uniform(MEMBERS_A_PRUNING);
    for (; owed >= MEMBERS_A_PRUNING && change_prune(call) == LARDER_OK; owed -= MEMBERS_A_PRUNING)
        continue;
}

static larder_status put(struct call *call, const larder_place *place,
                         const larder_metadata *metadata, const void *value)
{
    const larder_ticket *ticket = place->ticket != NULL ? place->ticket : &(larder_ticket){0};
    uint64_t facts[FACT_COUNT];
    PASS(call_begin_to_cache(call, place));
    struct command *command = begin_request(call, place, "write");
    command_add_number(command, (int64_t)ticket->words[TICKET_EPOCH]);
    command_add_number(command, (int64_t)ticket->words[TICKET_NUMBER]);
    command_add_number(command, time_left(place, metadata));
    entry_encode(command, place, metadata, value, facts);
    PASS(call_send(call, TYPE(INTEGER)));
    if (call->reply->integer == 0)
        return LARDER_CHANGED;
    prune_by_chance(call, metadata->tag_count);
    return LARDER_OK;
}

static larder_status write_entry(const larder_place *place, const larder_metadata *metadata,
                                 const void *value)
{
    struct call call;
    /* With no ticket there is no telling what has changed since the load began. */
    if (place->ticket != NULL && place->ticket->words[TICKET_EPOCH] == 0)
        return LARDER_OK;
    return call_end(&call, put(&call, place, metadata, value));
}

static larder_status discard(struct call *call, const larder_place *place)
{
    begin_request(call, place, "discard");
    return call_send(call, TYPE(INTEGER));
}

static larder_status remove_entry(const larder_place *place)
{
    struct call call;
    larder_status status = call_begin(&call, place->self, place->cache, place->ns);
    if (status == LARDER_OK)
        status = place->ticket != NULL ? discard(&call, place)
                                       : change_delete(&call, place->key, place->key_len);
    return call_end(&call, status);
}

static larder_status clear_entries(const larder_place *place)
{
    struct call call;
    larder_status status = call_begin(&call, place->self, place->cache, place->ns);
    return call_end(&call, status == LARDER_OK ? change_flush(&call, "", 0) : status);
}

static larder_status invalidate_tags(const larder_place *place, const char *const *tags,
                                     size_t tag_count, uint64_t *removed)
{
    struct call call;
    larder_status status = call_begin(&call, place->self, place->cache, place->ns);
    return call_end(&call, status == LARDER_OK ? change_invalidate(&call, tags, tag_count, removed)
                                               : status);
}

larder_layer layer_of(larder_redis *redis)
{
    return (larder_layer){
        .name = "redis",
        .self = redis,
        .probe = probe_entry,
        .read = read_entry,
        .write = write_entry,
        .remove = remove_entry,
        .clear = clear_entries,
        .invalidate = invalidate_tags,
        .flags = LARDER_LAYER_OPTIONAL,
        .begin = load_lock_begin,
        .end = load_lock_end,
    };
}
