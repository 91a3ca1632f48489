#include "redis/worker/load_lock.h"

#include <bsd/stdlib.h>

#include "redis/worker/call.h"

struct owner {
    char client_id[sizeof((struct connection){0}.client_id)];
    char run_id[sizeof((struct connection){0}.run_id)];
};

static bool park(struct call *call, struct connection *connection)
{
    struct command command = {0};
    command_add_texts(&command, WORDS("XREAD", "BLOCK", "0", "STREAMS"));
    command_add_key(&command, &call->backend->settings, call->ns, "parking", NULL, 0);
    command_add_text(&command, "$");
    bool is_parked = connection_park(connection, &command);
    command_free(&command);
    return is_parked;
}

/* This process as an owner. Its client is "0" if it can have none, and then its locks expire. */
static larder_status identify(struct call *call, struct owner *owner)
{
    struct backend *backend = call->backend;
    struct endpoint server;
    if (!router_locate(&backend->router, slot_of(call->ns), NULL, &server, &call->link.failure))
        return call_fail(call);
    struct connection *connection = pool_take(&backend->parked, &server);
    if (connection == NULL)
        connection = connection_new(&backend->settings, &backend->router.credentials, NULL);
    if (connection != NULL && connection_ensure(connection, &server, PEER_SERVER) &&
        (connection->is_parked || park(call, connection))) {
        memcpy(owner->client_id, connection->client_id, sizeof owner->client_id);
        memcpy(owner->run_id, connection->run_id, sizeof owner->run_id);
    }
    pool_give(&backend->parked, connection);
    return LARDER_OK;
}

/* LARDER_OK if it has died. */
static larder_status check_owner(struct call *call, const char *owner)
{
    struct command command = {0};
    if (owner[0] == '0')
        return LARDER_LOADING;
    command_add_texts(&command, WORDS("CLIENT", "LIST", "ID"));
    command_add(&command, owner, strcspn(owner, ":"));
    redisReply *reply = link_call(&call->link, slot_of(call->ns), &command, TYPE(STRING));
    command_free(&command);
    /* A server that forbids the question leaves the lock to expire. */
    if (reply == NULL)
        return link_was_refused(&call->link, "") ? call_fail(call) : LARDER_LOADING;
    larder_status status = reply->len == 0 ? LARDER_OK : LARDER_LOADING;
    freeReplyObject(reply);
    return status;
}

static struct command *begin_request(struct call *call, const larder_place *place,
                                     const char *operation)
{
    struct request *request = call_request(call, SCRIPT_LAYER);
    request_key(request, place->key != NULL ? "k:" : "prewarm", place->key, place->key_len);
    request_operation(request, operation);
    return &request->command;
}

static larder_status take_ticket(struct call *call, const larder_place *place, int64_t lock_ms,
                                 larder_ticket *ticket)
{
    char gone[64] = "";
    struct owner self = {"0"};
    int64_t nonce = (int64_t)((uint64_t)arc4random() << 31 ^ arc4random());
    PASS(call_begin_to_cache(call, place));
    if (lock_ms != 0)
        PASS(identify(call, &self));
    for (;;) {
        struct command *command = begin_request(call, place, "begin");
        command_add_number(command,
                           lock_ms < LARDER_MAX_DURATION_MS ? lock_ms : LARDER_MAX_DURATION_MS);
        command_add_number(command, nonce);
        command_add_texts(command, WORDS(gone, self.client_id, self.run_id));
        PASS(call_send(call, TYPE(ARRAY) | TYPE(STRING)));
        if (call->reply->type == REDIS_REPLY_ARRAY)
            break;
        if (gone[0] != '\0' || call->reply->len >= sizeof gone)
            return LARDER_LOADING;
        memcpy(gone, call->reply->str, call->reply->len + 1);
        PASS(check_owner(call, gone));
    }

    const redisReply *epoch = element_of(call->reply, 0, REDIS_REPLY_INTEGER);
    const redisReply *number = element_of(call->reply, 1, REDIS_REPLY_INTEGER);
    if (epoch == NULL || number == NULL)
        return call_fail_unexpected(call);
    *ticket =
        (larder_ticket){{(uint64_t)epoch->integer, (uint64_t)number->integer, (uint64_t)nonce}};
    return LARDER_OK;
}

larder_status load_lock_begin(const larder_place *place, int64_t lock_ms, larder_ticket *ticket)
{
    struct call call;
    return call_end(&call, take_ticket(&call, place, lock_ms, ticket));
}

void load_lock_end(const larder_place *place)
{
    struct call call;
    struct endpoint server;
    larder_status status = call_begin(&call, place->self, place->cache, place->ns);
    if (status == LARDER_OK) {
        command_add_number(begin_request(&call, place, "unlock"),
                           (int64_t)place->ticket->words[TICKET_NONCE]);
        status = call_send(&call, TYPE(INTEGER));
    }
    /* Hanging up gives the lock back too, as the owner's death would. */
    if (status != LARDER_OK && router_recall(&call.backend->router, slot_of(place->ns), &server))
        pool_drain(&call.backend->parked, &server);
    call_end(&call, status);
}
