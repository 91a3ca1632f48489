/* Changing a dict: through the write buffer if it can be, and otherwise by the socket. */
#include "base/types.h"
#include "client/buffered.h"
#include "client/exchange.h"
#include "client/follow.h"
#include "client/write.h"
#include "dict/dict.h"
#include "launch/launch.h"
#include "store/budget.h"
#include "wire/dict_request.h"

/* How often a silent primary is looked at for having died, and one that cannot start is tried. */
#define DEATH_LOOK_US 20000
#define START_RETRY_US 500000

/* A large value gets time to travel, on top of the timeout. */
#define BYTES_A_MICROSECOND 20

/* ---- A primary that does not answer --------------------------------------------------------- */

static bool is_trouble(larder_status status)
{
    return status == LARDER_TIMEOUT || status == LARDER_UNCERTAIN || status == LARDER_NO_PRIMARY ||
           status == LARDER_DENIED || status == LARDER_IO || status == LARDER_NO_MEMORY ||
           status == LARDER_BUSY;
}

static void note_trouble(larder_dict *dict, larder_status status)
{
    const struct link *link = dict->cache->link;
    dict->trouble = status == LARDER_UNCERTAIN ? LARDER_TIMEOUT : status;
    dict->cause = link->error;
    dict->region_id = link->view.region.id;
    dict->alive_until = LOAD_RELAXED(link->view.region.header->alive_until);
    dict->look_at_us = clock_timer_us() + (dict->trouble == LARDER_TIMEOUT ? 0 : START_RETRY_US);
}

/* A primary that runs renews its region's lease several times a second. */
static bool trouble_lasts(larder_dict *dict)
{
    const struct link *link = dict->cache->link;
    const struct region *region = &link->view.region;
    int64_t now_us = clock_timer_us();
    if (region->id != dict->region_id ||
        LOAD_RELAXED(region->header->alive_until) != dict->alive_until)
        return false;
    if (now_us < dict->look_at_us)
        return true;
    dict->look_at_us = now_us + DEATH_LOOK_US;
    return dict->trouble == LARDER_TIMEOUT && launch_finds_primary(link->settings->path);
}

static larder_status ask_primary(larder_dict *dict, struct request *request, int64_t *value)
{
    struct link *link = dict->cache->link;
    if (dict->trouble != LARDER_OK && trouble_lasts(dict)) {
        link->error = dict->cause;
        return dict->trouble;
    }
    struct answer answer = {0};
    int64_t travel_us = (int64_t)(request->value.len / BYTES_A_MICROSECOND);
    link->settings->timeout_us += travel_us;
    larder_status status = exchange_call(link, request, &answer);
    link->settings->timeout_us -= travel_us;
    dict->trouble = LARDER_OK;
    if (is_trouble(status))
        note_trouble(dict, status);
    *value = answer.value;
    return status;
}

static larder_status send_request(larder_dict *dict, struct request *request, int64_t *value)
{
    struct link *link = dict->cache->link;
    struct effect effect;
    if (!buffered_change(link, request, &effect))
        return ask_primary(dict, request, value);
    larder_status status = (larder_status)effect.outcome.status;
    *value = effect.outcome.value;
    return status == LARDER_OK ? status : FAIL(&link->error, status, "%s", larder_strerror(status));
}

/* ---- The operations ------------------------------------------------------------------------- */

static larder_status prepare_expiry(struct link *link, const larder_dict_call *call,
                                    struct request *request)
{
    if (call->ttl_ms <= 0)
        return FAIL(&link->error, LARDER_INVALID, "the TTL must be positive, or LARDER_NEVER");
    if (call->ttl_ms != LARDER_NEVER)
        request->expires = request->time_ms + min_i64(call->ttl_ms, MOST_TIME - request->time_ms);
    return LARDER_OK;
}

static larder_status prepare_value(struct link *link, const larder_dict_call *call,
                                   struct bytes value, char digits[DECIMAL_SIZE],
                                   struct request *request)
{
    struct entry entry = {.value = value, .type = call->type};
    if (call->flags & LARDER_DICT_NUMBER) {
        dict_number_encode(call->number, &entry, digits);
    } else {
        if (value.data == NULL && value.len > 0)
            return FAIL_NULL(link, "the value");
        if (value.len > link->view.region.shape.budget && link->view.region.shape.budget != 0)
            return FAIL(&link->error, LARDER_FULL, "the value is larger than the dict");
        TRY(type_check(entry.type, value, &link->error));
    }
    request->value = entry.value;
    request->type = entry.type;
    return LARDER_OK;
}

static larder_status store(larder_dict *dict, struct request *request, struct bytes value,
                           const larder_dict_call *call)
{
    struct link *link = dict->cache->link;
    char digits[DECIMAL_SIZE];
    int64_t ignored;
    if (call->tag_count > LARDER_MAX_TAGS)
        return FAIL(&link->error, LARDER_TOO_LARGE, "the entry has %zu tags; the limit is %d",
                    call->tag_count, LARDER_MAX_TAGS);
    struct request set = *request;
    TRY(prepare_value(link, call, value, digits, &set));
    TRY(prepare_expiry(link, call, &set));
    TRY(write_join_tags(link, call->tags, call->tag_count, &set.tags));
    set.user_flags = call->user_flags;
    set.version = (int64_t)call->version;
    return send_request(dict, &set, &ignored);
}

static larder_status increment(larder_dict *dict, struct request *request, larder_dict_call *call)
{
    int64_t sum = 0;
    if (call->flags & LARDER_DICT_CREATE)
        TRY(prepare_expiry(dict->cache->link, call, request));
    request->delta = bits_of_double(call->number);
    request->initial = bits_of_double(call->initial);
    larder_status status = send_request(dict, request, &sum);
    call->number = double_of_bits(sum);
    return status;
}

static larder_status push(larder_dict *dict, const struct request *request, struct bytes value,
                          larder_dict_call *call)
{
    char digits[DECIMAL_SIZE];
    int64_t len;
    struct request pushing = *request;
    TRY(prepare_value(dict->cache->link, call, value, digits, &pushing));
    TRY(ask_primary(dict, &pushing, &len));
    call->number = (double)len;
    return LARDER_OK;
}

/* The element is read first, so that no reply which is lost with a primary can take it along. */
static larder_status pop(larder_dict *dict, struct request *request, larder_dict_call *call)
{
    larder_status status;
    int64_t ignored;
    do {
        TRY(dict_read_end(dict->cache, request->key, request->condition == LARDER_DICT_POP_FIRST,
                          call));
        request->version = (int64_t)call->version;
        status = ask_primary(dict, request, &ignored);
    } while (status == LARDER_CHANGED);
    return status;
}

static larder_status change_whole(larder_dict *dict, struct request *request,
                                  larder_dict_call *call)
{
    int64_t answer = 0;
    request->op = OP_DICT_WHOLE;
    request->limit = call->number >= 1 && call->number < 0x1p62 ? (int64_t)call->number : 0;
    larder_status status = ask_primary(dict, request, &answer);
    if (status != LARDER_OK && request->condition == LARDER_DICT_FREE_SPACE)
        answer = (int64_t)budget_headroom(&dict->cache->link->view.region);
    call->number = (double)answer;
    return status;
}

static larder_status change_key(larder_dict *dict, larder_dict_op op, struct request *request,
                                struct bytes value, larder_dict_call *call)
{
    int64_t ignored;
    TRY(limit_key(request->key, &dict->cache->link->error));
    switch (op) {
    case LARDER_DICT_INCR:
        return increment(dict, request, call);
    case LARDER_DICT_EXPIRE:
        TRY(prepare_expiry(dict->cache->link, call, request));
        return send_request(dict, request, &ignored);
    case LARDER_DICT_DELETE:
        return send_request(dict, &(struct request){OP_DELETE, .key = request->key}, &ignored);
    case LARDER_DICT_PUSH_FIRST:
    case LARDER_DICT_PUSH_LAST:
        return push(dict, request, value, call);
    case LARDER_DICT_POP_FIRST:
    case LARDER_DICT_POP_LAST:
        return pop(dict, request, call);
    default:
        return store(dict, request, value, call);
    }
}

larder_status larder_dict_change(larder_dict *dict, larder_dict_op op, const void *key,
                                 size_t key_len, const void *value, size_t value_len,
                                 larder_dict_call *call)
{
    if (dict == NULL || call == NULL)
        return FAIL(error_of_thread(), LARDER_INVALID, "the dict or the call is NULL");
    struct link *link = link_of(dict->cache);
    if (!RESERVED_IS_ZERO(call))
        return FAIL_RESERVED(&link->error, "larder_dict_call");
    if ((unsigned)op > LARDER_DICT_FREE_SPACE || call->flags >= 2 * LARDER_DICT_NUMBER)
        return FAIL(&link->error, LARDER_INVALID, "the operation or its flags are not known");

    struct request request = {
        OP_DICT,
        .key = {key, key_len},
        .condition = op,
        .flags = call->flags & (LARDER_NO_DISK | LARDER_DICT_SAFE | LARDER_DICT_CREATE),
        .time_ms = dict_time(link, call->now_ms),
        .expires = LARDER_NEVER,
    };
    larder_status status =
        dict_op_has_key(op) ? change_key(dict, op, &request, (struct bytes){value, value_len}, call)
                            : change_whole(dict, &request, call);
    call->displaced = status == STATUS_DISPLACED;
    return call->displaced ? LARDER_OK : status;
}
