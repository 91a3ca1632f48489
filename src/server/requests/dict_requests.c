#include "server/requests/dict_requests.h"

#include "base/types.h"
#include "store/commit.h"
#include "store/dict.h"
#include "store/limits.h"
#include "store/reap.h"
#include "wire/dict_request.h"

static bool is_push(int64_t op)
{
    return op == LARDER_DICT_PUSH_FIRST || op == LARDER_DICT_PUSH_LAST;
}

static bool is_pop(int64_t op)
{
    return op == LARDER_DICT_POP_FIRST || op == LARDER_DICT_POP_LAST;
}

bool dict_follows_buffered_writes(const struct store *store, const struct request *request)
{
    if (request->op == OP_DICT_WHOLE)
        return true;
    if (request->op != OP_DICT || is_pop(request->condition) || budget_is_settled(store))
        return false;
    return !is_push(request->condition) ||
           budget_headroom(&store->region) < request->key.len + request->value.len + KIB;
}

static larder_status check_request(struct call *call)
{
    if (!store_is_dict(call->store))
        return FAIL(call->error, LARDER_INVALID, "the cache is not a dict");
    if (!limit_time(call->request->time_ms) || call->request->time_ms <= EXPIRED_BY_FLUSH)
        return FAIL(call->error, LARDER_INVALID, "the time is out of range");
    return LARDER_OK;
}

static larder_status check_change(struct call *call)
{
    const struct request *request = call->request;
    int64_t known = LARDER_NO_DISK | LARDER_DICT_SAFE | LARDER_DICT_CREATE;
    if (!dict_op_has_key(request->condition) || request->condition == LARDER_DICT_DELETE ||
        (request->flags & ~known) || (uint64_t)request->user_flags > UINT32_MAX ||
        (uint64_t)request->type > UINT8_MAX)
        return FAIL(call->error, LARDER_INVALID, "the operation or its flags are not known");
    if (request->expires != LARDER_NEVER &&
        (!limit_time(request->expires) || request->expires <= EXPIRED_BY_FLUSH))
        return FAIL(call->error, LARDER_INVALID, "the expiry is out of range");
    if (call->tag_count > LARDER_MAX_TAGS)
        return FAIL(call->error, LARDER_TOO_LARGE, "the entry has too many tags");
    return type_check((larder_type)request->type, request->value, call->error);
}

larder_status serve_dict(struct call *call)
{
    TRY(check_request(call));
    TRY(check_change(call));
    struct dict_change change = dict_change_of(call->request, &call->name);
    larder_status status = is_push(change.op)  ? dict_push(call->store, &change, call->current)
                           : is_pop(change.op) ? dict_pop(call->store, &change, call->current)
                                               : dict_write(call->store, &change, call->current);
    if ((status == LARDER_OK || status == STATUS_DISPLACED) && change.op != LARDER_DICT_EXPIRE)
        flights_overtake(call->flights, &call->name);
    return status;
}

larder_status serve_dict_whole(struct call *call)
{
    const struct request *request = call->request;
    struct store *store = call->store;
    uint64_t budget = store->region.shape.budget;
    uint64_t most = request->limit > 0 ? (uint64_t)request->limit : UINT64_MAX;
    TRY(check_request(call));
    switch (request->condition) {
    case LARDER_DICT_EXPIRE_ALL:
        return budget_expire_all(store);
    case LARDER_DICT_REAP:
        return store_commit(store, LARDER_OK, (int64_t)budget_reap(store, most, request->time_ms));
    case LARDER_DICT_FREE_SPACE:
        return store_commit(store, LARDER_OK,
                            (int64_t)(budget - min_u64(store->budget.charged, budget)));
    default:
        return FAIL(call->error, LARDER_INVALID, "the operation is not known");
    }
}
