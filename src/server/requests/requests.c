#include "server/requests/requests.h"

#include <inttypes.h>

#include "server/requests/admin.h"
#include "server/requests/dict_requests.h"
#include "server/requests/flight_requests.h"
#include "store/commit.h"
#include "store/dict.h"
#include "store/drain.h"
#include "store/entries.h"
#include "store/fence.h"
#include "store/import.h"
#include "store/limits.h"
#include "store/parts.h"
#include "store/reader.h"
#include "store/records.h"
#include "store/stamps.h"
#include "wire/withdrawal.h"

/* ---- Entries -------------------------------------------------------------------------------- */

static larder_status serve_set(struct call *call)
{
    const struct request *request = call->request;
    struct assignment set = {.ttl_ms = request->ttl_ms,
                             .condition = (enum condition)request->condition,
                             .keeps_expiry = request->flags & LARDER_SET_KEEP_EXPIRY};
    if ((uint64_t)request->condition > IF_VERSION)
        return FAIL(call->error, LARDER_INVALID, "the condition is not known");
    TRY(call_entry(call, &set.entry));
    TRY(limit_entry(&call->store->region.shape, &set.entry, call->error));
    if ((request->flags & LARDER_SET_NO_EVICT) &&
        entries_set_would_evict(call->store, &set, call->current))
        return store_commit(call->store, LARDER_FULL, 0);
    return entries_set(call->store, &set, call->current);
}

static larder_status serve_touch(struct call *call)
{
    larder_status status = entries_touch(call->store, call->request->ttl_ms, call->current);
    if (status != LARDER_TOO_LARGE)
        return status;
    return FAIL(call->error, status,
                "the entry on disk takes %" PRIu64 " bytes; the limit is now %" PRIu64,
                entry_size(&call->current->entry), call->store->region.shape.record_limit);
}

static larder_status serve_delete(struct call *call)
{
    return entries_delete(call->store, call->current);
}

static larder_status serve_incr(struct call *call)
{
    if (call->request->flags & ~(int64_t)LARDER_INCR_IF_PRESENT)
        return FAIL(call->error, LARDER_INVALID, "the flags are not known");
    struct increment increment = {
        .name = call->name,
        .delta = call->request->delta,
        .ttl_if_new_ms = call->request->ttl_ms,
        .idempotency_key = call->request->idempotency_key,
        .if_present = call->request->flags & LARDER_INCR_IF_PRESENT,
    };
    larder_status status = entries_incr(call->store, &increment, call->current);
    if (status != LARDER_TOO_LARGE)
        return status;
    return FAIL(call->error, status,
                "the counter would be %" PRId64 " bytes; the limit is %" PRIu64
                ", or less beside a long key and tags",
                store_outcome(call->store).value, call->store->region.shape.value_limit);
}

static larder_status serve_limit(struct call *call)
{
    const struct request *request = call->request;
    larder_rate rate = {(uint64_t)request->limit, request->ttl_ms,
                        (larder_algorithm)request->condition, (uint64_t)request->burst};
    struct admission admission = {
        .name = call->name,
        .cost = (uint64_t)request->delta,
        .idempotency_key = request->idempotency_key,
        .batch = (uint64_t)request->batch,
        .epoch = (uint64_t)request->version,
    };
    if (!rule_make(&rate, admission.cost, &admission.rule))
        return rule_explain(&rate, admission.cost, call->error);
    larder_status status = entries_limit(call->store, &admission, call->current);
    if (status != LARDER_TOO_LARGE)
        return status;
    return FAIL(call->error, status, "the key is too long for a limiter with this little memory");
}

/* Whatever is on disk now is the key's current value, so this can overwrite nothing newer. */
static larder_status serve_promote(struct call *call)
{
    struct tier *tier = call->tier;
    struct held held;
    larder_status status = tier != NULL ? tier_load(tier, &call->name, &held) : LARDER_MISS;
    PROBE("promote.loaded");
    if (status != LARDER_OK || entry_size(&held.entry) > call->store->region.shape.record_limit)
        return status;
    TRY(import_record(call->store, &held.entry));
    tier_count_promotion(tier);
    return LARDER_OK;
}

static larder_status serve_drain(struct call *call)
{
    drain_request(call->store);
    return LARDER_OK;
}

/* ---- Stamps --------------------------------------------------------------------------------- */

static larder_status explain_stamps(struct call *call, larder_status status)
{
    if (status != LARDER_TOO_LARGE)
        return status;
    return FAIL(call->error, status,
                "recording this takes %" PRId64
                " bytes; with this much memory the limit for one call is %" PRIu64,
                store_outcome(call->store).value, stamps_limit(call->store));
}

static larder_status serve_invalidate(struct call *call)
{
    const struct request *request = call->request;
    struct requests *requests = call->requests;
    if (!(request->flags & INVALIDATE_COUNTED) || call->tag_count == 0)
        return explain_stamps(call, stamps_write(call->store, request->ns, request->tags,
                                                 STAMP_KILL, clock_wall_ms()));

    if (call->store->kill_count.version != 0)
        return park(call);
    TRY(explain_stamps(call,
                       kill_count_begin(call->store, request->ns, request->tags, clock_wall_ms())));
    requests->kill_count_session = call->connection->session;
    requests->kill_count_request = (uint64_t)request->id;
    sessions_retain(requests->sessions, requests->kill_count_session);
    return park(call);
}

static bool awaits_kill_count(const struct requests *requests, uint32_t session, uint64_t request)
{
    return requests->contents->store.kill_count.version != 0 &&
           requests->kill_count_session == session && requests->kill_count_request == request;
}

/* The count goes into the session, where the parked request finds it as any retry would. */
void requests_settle_kill_count(struct requests *requests)
{
    struct store *store = &requests->contents->store;
    if (store->kill_count.version == 0 ||
        (requests->contents->tier != NULL &&
         !tier_await_sweep(requests->contents->tier, store->kill_count.version)) ||
        LOAD_RELAXED(store->region.header->swept) < store->kill_count.version)
        return;
    int64_t killed = (int64_t)kill_count_end(store);
    if (store->region.sessions[requests->kill_count_session].request ==
        requests->kill_count_request) {
        store_begin(store, requests->kill_count_session, requests->kill_count_request);
        store_commit(store, LARDER_OK, killed);
    }
    sessions_release(requests->sessions, requests->kill_count_session);
}

static larder_status serve_record_time(struct call *call)
{
    const struct request *request = call->request;
    if (request->time_ms < 0)
        return FAIL(call->error, LARDER_INVALID, "the time is negative");
    int64_t wall_ms = request->time_ms != 0 ? request->time_ms : clock_wall_ms();
    return explain_stamps(
        call, stamps_write(call->store, request->ns, request->tags, STAMP_TIME_ONLY, wall_ms));
}

static larder_status serve_flush(struct call *call)
{
    const struct request *request = call->request;
    TRY(limit_length("prefix", request->key, 0, LARDER_MAX_KEY_LEN, call->error));
    struct bytes ns = request->op == OP_FLUSH_ALL ? EVERY_NAMESPACE : request->ns;
    return explain_stamps(call, stamps_flush(call->store, ns, request->key, clock_wall_ms()));
}

/* ---- Dispatch ------------------------------------------------------------------------------- */

static const struct handler {
    larder_status (*serve)(struct call *call);
    enum {
        NO_KEY,
        HASH,       /* it names a key by that */
        KEY,        /* it has one */
        KEY_READ,   /* and needs its entry */
        KEY_WRITTEN /* and overtakes its flights */
    } use;
} handlers[OP_COUNT] = {
    [OP_SET] = {serve_set, KEY_WRITTEN},
    [OP_TOUCH] = {serve_touch, KEY_READ},
    [OP_DELETE] = {serve_delete, KEY_WRITTEN},
    [OP_INCR] = {serve_incr, KEY_WRITTEN},
    [OP_INVALIDATE] = {serve_invalidate},
    [OP_RECORD_TIME] = {serve_record_time},
    [OP_FLUSH] = {serve_flush},
    [OP_FLUSH_ALL] = {serve_flush},
    [OP_STATS] = {serve_stats},
    [OP_STOP] = {serve_stop},
    [OP_PROMOTE] = {serve_promote, HASH},
    [OP_SNAPSHOT] = {serve_snapshot},
    [OP_CHECK] = {serve_check},
    [OP_FLIGHT_BEGIN] = {serve_flight_begin, KEY_READ},
    [OP_FLIGHT_WAIT] = {serve_flight_wait, KEY},
    [OP_FLIGHT_SEAL] = {serve_flight_seal, KEY},
    [OP_FLIGHT_END] = {serve_flight_end, KEY_READ},
    [OP_FLIGHT_BAR] = {serve_flight_bar, KEY},
    [OP_FLIGHT_ASK] = {serve_flight_ask, KEY},
    [OP_LIMIT] = {serve_limit, KEY_READ},
    [OP_NOTE] = {serve_note},
    [OP_DRAIN] = {serve_drain},
    [OP_DICT] = {serve_dict, KEY_READ},
    [OP_DICT_WHOLE] = {serve_dict_whole},
};

void requests_prefetch(const struct requests *requests, const struct request *group, size_t count)
{
    const struct region *region = &requests->contents->store.region;
    uint64_t hashes[GROUP_SIZE];
    for (size_t i = 0; i < count; i++) {
        hashes[i] = name_of(region, KIND_ENTRY, group[i].ns, group[i].key).hash;
        if (group[i].op == OP_PROMOTE)
            hashes[i] = (uint64_t)group[i].hash;
        bucket_prefetch(region, hashes[i]);
        if (requests->contents->tier != NULL)
            tier_prefetch(requests->contents->tier, hashes[i]);
    }
    for (size_t i = 0; i < count; i++)
        chain_prefetch(region, hashes[i], 1);
}

/* A field that the operation does not have is empty or zero, and passes. */
static larder_status check_fields(struct call *call)
{
    const struct request *request = call->request;
    TRY(limit_length("namespace", request->ns, 0, LARDER_MAX_NAMESPACE_LEN, call->error));
    if (request->ns.len > 0 && memchr(request->ns.data, '\0', request->ns.len) != NULL)
        return FAIL(call->error, LARDER_INVALID, "the namespace contains a NUL");
    if (store_is_dict(call->store) && bytes_equal(request->ns, PARTS_NAMESPACE))
        return FAIL(call->error, LARDER_INVALID, "that namespace is the dict's own");
    TRY(limit_ttl("TTL", request->ttl_ms, call->error));
    return limit_tags(request->tags, &call->tag_count, call->error);
}

/* A plain set replaces what is on disk unseen, unless a count may need to see it. */
static larder_status find_current(struct call *call, struct held *held)
{
    const struct request *request = call->request;
    struct tier *tier = call->tier;
    if (request->op == OP_DICT ? dict_find(call->store, &call->name, held)
                               : store_find(call->store, &call->name, held)) {
        call->current = held;
        return LARDER_OK;
    }
    bool is_plain_set = request->op == OP_SET && request->condition == IF_ANY &&
                        !(request->flags & LARDER_SET_KEEP_EXPIRY);
    if (tier == NULL || (is_plain_set && call->store->kill_count.version == 0))
        return LARDER_OK;

    larder_status status = tier_load(tier, &call->name, held);
    if (status == LARDER_OK)
        call->current = held;
    if (status == LARDER_NO_MEMORY)
        return FAIL_MEMORY(call->error);
    return status == LARDER_BUSY ? status : LARDER_OK;
}

/* Those that count entries or room, or save them all. */
static bool follows_buffered_writes(const struct request *request)
{
    return request->op == OP_STATS || request->op == OP_SNAPSHOT ||
           (request->op == OP_INVALIDATE && (request->flags & INVALIDATE_COUNTED)) ||
           (request->op == OP_SET && (request->flags & LARDER_SET_NO_EVICT));
}

static larder_status serve_key(struct call *call, const struct handler *handler, struct held *held)
{
    if (handler->use >= KEY_READ)
        TRY(find_current(call, held));
    larder_status status = handler->serve(call);
    /* Deleting an absent key counts: its load may have read what was deleted at the source. */
    if (handler->use == KEY_WRITTEN && (status == LARDER_OK || call->request->op == OP_DELETE))
        flights_overtake(call->flights, &call->name);
    return status;
}

static larder_status attempt(struct call *call, const struct handler *handler, struct held *held)
{
    const struct request *request = call->request;
    TRY(check_fields(call));
    if ((follows_buffered_writes(request) || dict_follows_buffered_writes(call->store, request)) &&
        !drain_await(call->store, &call->connection->ticket.drain))
        return LARDER_BUSY;
    if (handler->use == NO_KEY)
        return handler->serve(call);

    if (handler->use == HASH) {
        call->name = name_by_hash(KIND_ENTRY, (uint64_t)request->hash);
    } else {
        TRY(limit_key(request->key, call->error));
        call->name = name_of(&call->store->region, KIND_ENTRY, request->ns, request->key);
    }
    /* A waiter is woken by its flight alone, and has no use for the key's state. */
    if (request->op == OP_FLIGHT_WAIT)
        return handler->serve(call);
    TRY(drain_hold(call->store, call->name.hash));
    larder_status status = serve_key(call, handler, held);
    drain_release(call->store, call->name.hash);
    return status;
}

/* LARDER_BUSY means that the disk tier has to catch up, and that nothing has changed. */
static larder_status dispatch(struct call *call, const struct handler *handler, struct held *held)
{
    larder_status status = attempt(call, handler, held);
    return status == LARDER_BUSY ? park(call) : status;
}

static struct outcome change(struct call *call, const struct handler *handler, struct held *held)
{
    struct requests *requests = call->requests;
    uint32_t session = call->connection->session;
    uint64_t id = (uint64_t)call->request->id;
    struct outcome outcome = {0};

    if (awaits_kill_count(requests, session, id)) {
        park(call);
    } else if (!sessions_recall(requests->sessions, session, id, &outcome)) {
        bool is_withdrawn =
            call->connection->withdraws && !withdrawal_begin(&call->store->region, session, id);
        PROBE("change.begun");
        larder_status status = is_withdrawn ? LARDER_CANCELLED : dispatch(call, handler, held);
        /* A refusal is recorded too, or its retry might be taken for a success. */
        if (!call->parked && !sessions_recall(requests->sessions, session, id, &outcome))
            outcome.status = store_commit(call->store, status, 0);
        withdrawal_end(&call->store->region);
    }
    return outcome;
}

enum served requests_serve(struct requests *requests, struct connection *connection,
                           const struct request *request)
{
    const struct handler *handler = &handlers[request->op];
    if (handler->serve == NULL || request->id < 0 ||
        (request->id == 0) != op_is_notice(request->op))
        return BROKEN;

    struct buffer detail = {0};
    struct error error;
    error.text[0] = '\0';
    struct call call = {requests,
                        &requests->contents->store,
                        requests->contents->tier,
                        requests->flights,
                        connection,
                        request,
                        .detail = &detail,
                        .error = &error};
    store_begin(&requests->contents->store, connection->session, (uint64_t)request->id);
    struct outcome outcome = {0};
    struct held held;
    if (op_is_change(request->op)) {
        outcome = change(&call, handler, &held);
    } else {
        outcome.status = dispatch(&call, handler, &held);
        outcome.value = call.value;
    }
    drain_thaw(&requests->contents->store);
    if (call.parked)
        return call.sleeps ? ASLEEP : PARKED;
    if (op_is_notice(request->op))
        return SERVED;
    requests->replies->acknowledges |= op_is_change(request->op);

    struct reply reply = {request->id, outcome.status, outcome.value,
                          outcome.status == LARDER_OK ? buffer_bytes(&detail)
                                                      : bytes_of(error.text)};
    if (call.shared.len > 0)
        reply.detail = call.shared;
    bool queued = PROBE_FIRES("reply.drop") ||
                  (call.shared.len > 0 ? replies_add_shared(connection, &reply)
                                       : replies_add(connection, &reply, request->quiet));
    buffer_free(&detail);
    return queued && !PROBE_FIRES("reply.hang-up") ? SERVED : BROKEN;
}
