#include "redis/net/sweep.h"

#include "redis/net/script.h"

enum {
    AT_KILLED,
    AT_NAMES,
    AT_CURSOR
};

void sweep_abandon(struct sweep *sweep)
{
    freeReplyObject(sweep->reply);
    sweep->reply = NULL;
}

bool sweep_take(struct sweep *sweep, struct link *link, redisReply *reply)
{
    const redisReply *killed = element_of(reply, AT_KILLED, REDIS_REPLY_INTEGER);
    const redisReply *names = element_of(reply, AT_NAMES, REDIS_REPLY_ARRAY);
    const redisReply *cursor = element_of(reply, AT_CURSOR, REDIS_REPLY_STRING);
    bool is_sound = killed != NULL && names != NULL && cursor != NULL;
    if (reply != NULL && !is_sound)
        fail(&link->failure, UNEXPECTED_REPLY);
    sweep_abandon(sweep);
    sweep->reply = reply;
    sweep->killed += is_sound ? (uint64_t)killed->integer : 0;
    if (!is_sound || (names->elements == 0 && cursor->len == 0))
        sweep_abandon(sweep);
    return is_sound;
}

bool sweep_step(struct sweep *sweep, struct link *link, const char *ns, bool may_estimate)
{
    struct request request;
    const redisReply *names = sweep->reply->element[AT_NAMES];
    const redisReply *cursor = sweep->reply->element[AT_CURSOR];
    request_begin(&request, link, SCRIPT_REMOVAL, ns);
    for (size_t i = 0; i < names->elements; i++)
        request_key(&request, "", names->element[i]->str, names->element[i]->len);
    request_operation(&request, "sweep");
    command_add(&request.command, cursor->str, cursor->len);
    command_add_number(&request.command, may_estimate);
    return sweep_take(sweep, link, request_send(&request, TYPE(ARRAY)));
}
