#include "server/requests/flight_requests.h"

#include "store/commit.h"
#include "store/entries.h"
#include "store/limits.h"

#define DEFAULT_LEASE_MS 30000
#define MOST_MESSAGE 512

static uint64_t last_kill(const struct call *call)
{
    return LOAD_RELAXED(call->store->region.header->last_kill);
}

static bool has_outlived_lease(const struct call *call, const struct flight *flight)
{
    return !flight->finished && call->store->now >= flight->until;
}

static void abandon(struct call *call, struct flight *flight)
{
    flight_finish(call->flights, flight, LARDER_CHANGED, (struct bytes){0}, LARDER_TYPE_NONE);
}

/* The key's flight or remembered failure, if a caller who arrives now may have its outcome. */
static struct flight *find_open(struct call *call)
{
    struct flights *flights = call->flights;
    struct flight *flight = flight_find(flights, &call->name, 0);
    if (flight == NULL)
        return NULL;
    if (has_outlived_lease(call, flight))
        abandon(call, flight);
    else if (call->store->now >= flight->until ||
             flight_is_killed(flight, call->request->tags, last_kill(call), call->store))
        flight_close(flights, flight);
    else
        return flight;
    return NULL;
}

/* The flight that the request names, if it has not ended. */
static struct flight *find_led(struct call *call)
{
    uint64_t id = (uint64_t)call->request->flight;
    struct flight *flight = id != 0 ? flight_find(call->flights, &call->name, id) : NULL;
    return flight != NULL && !flight->finished ? flight : NULL;
}

static larder_status fail_as(struct call *call, const struct flight *flight)
{
    return FAIL(call->error, flight->status, "%.*s", (int)flight->value.len,
                (const char *)flight->value.data);
}

static larder_status fail_no_room(struct call *call)
{
    return FAIL(call->error, LARDER_NO_MEMORY, "the primary has no room for another flight");
}

/* A flight's tags are judged again for its waiters, on the primary's one thread. */
static larder_status check_tag_count(struct call *call)
{
    if (call->tag_count <= LARDER_MAX_TAGS)
        return LARDER_OK;
    return FAIL(call->error, LARDER_TOO_LARGE, "the flight has %u tags; the limit is %d",
                (unsigned)call->tag_count, LARDER_MAX_TAGS);
}

larder_status serve_flight_begin(struct call *call)
{
    TRY(check_tag_count(call));
    const struct request *request = call->request;
    struct flights *flights = call->flights;
    struct flight_member *member = &call->connection->member;
    uint64_t version = call->current != NULL ? call->current->entry.version : 0;
    if ((request->flags & LARDER_FLIGHT_IF_VERSION) && version != (uint64_t)request->version)
        return LARDER_CHANGED;

    struct flight *flight = request->flags & LARDER_FLIGHT_ALONE ? NULL : find_open(call);
    if (flight != NULL && flight->finished)
        return fail_as(call, flight);
    if (flight != NULL && (request->flags & LARDER_FLIGHT_NO_JOIN))
        return FAIL(call->error, LARDER_LOADING, "someone else is loading it");
    if (flight != NULL) {
        call->value = (int64_t)flight->id << 1;
        return flight_join(flights, flight, member, call->store) ? LARDER_OK : fail_no_room(call);
    }

    flight = flight_start(flights, member, &call->name, request->tags, call->store);
    if (flight == NULL)
        return fail_no_room(call);
    int64_t lease_ms = request->ttl_ms != 0 ? request->ttl_ms : DEFAULT_LEASE_MS;
    flight->until = lease_ms == LARDER_NEVER ? LARDER_NEVER : call->store->now + lease_ms;
    flight->open = !(request->flags & LARDER_FLIGHT_ALONE);
    call->value = (int64_t)flight->id << 1 | 1;
    return LARDER_OK;
}

static larder_status sleep_on(struct call *call, struct flight *flight, int64_t deadline_us)
{
    member_stop_reading(call->flights, &call->connection->member);
    member_sleep(call->flights, &call->connection->member, flight, deadline_us);
    call->sleeps = true;
    return park(call);
}

static larder_status give_outcome(struct call *call, const struct waiter *waiter)
{
    struct flight *flight = waiter->flight;
    if (waiter->turned_away)
        return LARDER_CHANGED;
    call->value = (int64_t)flight->stored_version;
    if (flight->value.len == 0)
        return flight->status;
    if (flight->status != LARDER_OK)
        return fail_as(call, flight);
    member_start_reading(call->flights, waiter->member, flight);
    call->shared = flight->value;
    return LARDER_OK;
}

larder_status serve_flight_wait(struct call *call)
{
    struct flights *flights = call->flights;
    struct flight_member *member = &call->connection->member;
    struct waiter *waiter = member_waiter(flights, member, (uint64_t)call->request->flight);
    if (waiter == NULL)
        return LARDER_CHANGED;
    if (has_outlived_lease(call, waiter->flight))
        abandon(call, waiter->flight);
    if ((call->request->flags & WAIT_PEEK) && !waiter->flight->finished &&
        call->request->ttl_ms != 0)
        return LARDER_LOADING;
    if (waiter->flight->leader == member && !(call->request->flags & WAIT_PEEK)) {
        waiter_leave(flights, waiter);
        return FAIL(call->error, LARDER_LOADING,
                    "this handle is loading it, and would wait for itself");
    }

    uint64_t *deadline_us = &call->connection->ticket.count;
    int64_t timeout_ms = call->request->ttl_ms;
    int64_t now_us = clock_timer_us();
    if (*deadline_us == 0)
        *deadline_us =
            timeout_ms == LARDER_NEVER ? INT64_MAX : (uint64_t)(now_us + timeout_ms * 1000);
    if (!waiter->flight->finished && now_us < (int64_t)*deadline_us)
        return sleep_on(call, waiter->flight, (int64_t)*deadline_us);

    larder_status status = waiter->flight->finished
                               ? give_outcome(call, waiter)
                               : FAIL(call->error, LARDER_TIMEOUT, "another's load took too long");
    waiter_leave(flights, waiter);
    return status;
}

larder_status serve_flight_ask(struct call *call)
{
    int64_t question = call->request->flags;
    if (question & ASK_NAMESPACE)
        return flights_close_namespace(call->flights, call->name.ns) ? LARDER_OK
                                                                     : FAIL_MEMORY(call->error);
    struct flight *flight = find_open(call);
    if (flight == NULL || !(question & (flight->finished ? ASK_ERROR : ASK_RUNNING)))
        return LARDER_MISS;
    if (question & ASK_FORGET)
        flight_close(call->flights, flight);
    return LARDER_OK;
}

static bool may_take_effect(const struct call *call, const struct flight *flight)
{
    return flight != NULL && !flight->overtaken &&
           !flight_is_killed(flight, call->request->tags, last_kill(call), call->store);
}

/* ---- Seals and bars ------------------------------------------------------------------------- */

static uint64_t namespace_hash(const struct call *call)
{
    return namespace_seed(&call->store->region, call->name.ns);
}

/* A sealed flight within its lease, other than `own`, on the request's key or in its namespace. */
static struct flight *find_sealed(struct call *call, bool in_namespace, const struct flight *own)
{
    struct flights *flights = call->flights;
    struct hash_node *node = in_namespace ? hashtable_first(&flights->sealed, namespace_hash(call))
                                          : hashtable_first(&flights->by_key, call->name.hash);
    for (; node != NULL; node = hashtable_next(node)) {
        struct flight *other = node->owner;
        if (other != own && other->sealed && !other->finished && !has_outlived_lease(call, other) &&
            (in_namespace ? bytes_equal(other->name.ns, call->name.ns)
                          : flight_is_for(other, &call->name)))
            return other;
    }
    return NULL;
}

/* Whether a bar in `table` holds for the request's key. */
static bool is_barred(struct call *call, struct hashtable *table, uint64_t hash)
{
    for (struct hash_node *node = hashtable_first(table, hash); node != NULL;) {
        struct flight *bar = node->owner;
        node = hashtable_next(node);
        if (bar->finished || !bar->bars_key ||
            !(bar->bars_namespace ? bytes_equal(bar->name.ns, call->name.ns)
                                  : flight_is_for(bar, &call->name)))
            continue;
        if (!has_outlived_lease(call, bar))
            return true;
        /* The holder of a bar that has lapsed finds that out when it ends it. */
        abandon(call, bar);
    }
    return false;
}

larder_status serve_flight_seal(struct call *call)
{
    TRY(check_tag_count(call));
    struct flights *flights = call->flights;
    struct flight *flight = find_led(call);
    if (flight == NULL || flight->bars_key || !may_take_effect(call, flight) ||
        is_barred(call, &flights->by_key, call->name.hash) ||
        is_barred(call, &flights->namespace_bars, namespace_hash(call)))
        return LARDER_CHANGED;
    /* Two writers outside the cache could finish there in one order, and here in the other. */
    if (find_sealed(call, false, flight) != NULL)
        return LARDER_CHANGED;
    /* One that outlived its lease with no one waiting must not look abandoned to a bar. */
    flight->until = max_i64(flight->until, call->store->now + DEFAULT_LEASE_MS);
    if (!flight->sealed)
        hashtable_add(&flights->sealed, &flight->by_namespace, namespace_hash(call), flight);
    flight->sealed = true;
    return LARDER_OK;
}

static struct flight *start_bar(struct call *call)
{
    struct flights *flights = call->flights;
    struct flight *bar = flight_start(flights, &call->connection->member, &call->name,
                                      (struct bytes){0}, call->store);
    if (bar == NULL)
        return NULL;
    bar->bars_key = true;
    bar->bars_namespace = call->request->flags & BAR_NAMESPACE;
    bar->until = LARDER_NEVER;
    if (bar->bars_namespace)
        hashtable_add(&flights->namespace_bars, &bar->by_namespace, namespace_hash(call), bar);
    return bar;
}

larder_status serve_flight_bar(struct call *call)
{
    uint64_t *id = &call->connection->ticket.version;
    struct flight *bar = *id != 0 ? flight_find(call->flights, &call->name, *id) : start_bar(call);
    if (bar == NULL)
        return fail_no_room(call);
    *id = bar->id;

    /* No flight is sealed behind a bar, so it can wait for them one at a time. */
    struct flight *sealed = find_sealed(call, bar->bars_namespace, bar);
    if (sealed != NULL)
        return sleep_on(call, sealed, INT64_MAX);
    bar->until = call->store->now + DEFAULT_LEASE_MS;
    call->value = (int64_t)bar->id;
    return LARDER_OK;
}

/* ---- Ending --------------------------------------------------------------------------------- */

static larder_status check_ending(struct call *call, struct entry *entry)
{
    const struct request *request = call->request;
    int64_t status = request->condition;
    if ((uint64_t)request->effect > LARDER_EFFECT_KEEP || !limit_time(request->time_ms) ||
        (status != LARDER_OK && status != LARDER_MISS && status != LARDER_LOAD_FAILED &&
         status != LARDER_CHANGED))
        return FAIL(call->error, LARDER_INVALID,
                    "the ending's status, effect or time is not valid");
    TRY(limit_ttl("time to remember", request->delta, call->error));
    TRY(call_entry(call, entry));
    if (request->effect != LARDER_EFFECT_STORE) {
        entry->value.len = 0;
        entry->type = LARDER_TYPE_NONE;
    }
    return limit_entry(&call->store->region.shape, entry, call->error);
}

/* The outcome is the version of the entry that was stored or kept. */
static larder_status take_effect(struct call *call, struct entry *entry)
{
    const struct request *request = call->request;
    struct store *store = call->store;
    if (request->effect == LARDER_EFFECT_DELETE && call->current != NULL)
        return entries_delete(store, call->current);
    if (request->effect != LARDER_EFFECT_STORE && request->effect != LARDER_EFFECT_STORE_EMPTY) {
        bool keeps = request->effect == LARDER_EFFECT_KEEP && call->current != NULL;
        uint64_t version = keeps ? call->current->entry.version : 0;
        return store_commit(store, LARDER_OK, (int64_t)version);
    }
    int64_t stored = request->time_ms - LOAD_RELAXED(store->region.header->wall_skew);
    entry->stored = request->time_ms != 0 ? min_i64(max_i64(stored, 0), store->now) : store->now;
    return entries_fill(store, entry, request->ttl_ms, call->current);
}

static void finish(struct call *call, struct flight *flight)
{
    const struct request *request = call->request;
    struct waiter *waiter;
    const struct waiter *previous = NULL;
    LIST_FOREACH (waiter, &flight->waiters, of_flight) {
        waiter->turned_away =
            previous != NULL && previous->arrived == waiter->arrived
                ? previous->turned_away
                : flight_is_killed(flight, request->tags, waiter->arrived, call->store);
        previous = waiter;
        if (waiter->turned_away)
            waiter->member->turned_away_from = flight->id;
    }
    /* Callers that share a connection cannot be told apart, so they all fare as the latest does. */
    LIST_FOREACH (waiter, &flight->waiters, of_flight)
        waiter->turned_away = waiter->member->turned_away_from == flight->id;

    struct bytes value = request->value;
    if (request->condition != LARDER_OK)
        value.len = request->condition != LARDER_CHANGED ? min_u64(value.len, MOST_MESSAGE) : 0;
    flight->until = request->delta == 0 || request->delta == LARDER_NEVER
                        ? request->delta
                        : call->store->now + request->delta;
    flight_finish(call->flights, flight, (larder_status)request->condition, value,
                  (larder_type)request->type);
}

larder_status serve_flight_end(struct call *call)
{
    struct flight *flight = find_led(call);
    struct entry entry;
    larder_status status = check_ending(call, &entry);
    if (flight == NULL)
        return status != LARDER_OK ? status : LARDER_CHANGED;
    if (status != LARDER_OK) {
        abandon(call, flight);
        return status;
    }
    /* A bar is there to be overtaken, by its holder's own change. */
    if (flight->bars_key) {
        abandon(call, flight);
        return LARDER_OK;
    }

    bool effective = may_take_effect(call, flight);
    if (effective) {
        TRY(take_effect(call, &entry));
        flight->stored_version = (uint64_t)store_outcome(call->store).value;
    }
    flight->open &= effective;
    finish(call, flight);
    if (effective && call->request->effect != LARDER_EFFECT_NONE &&
        call->request->effect != LARDER_EFFECT_KEEP)
        flights_overtake(call->flights, &call->name);
    return effective ? LARDER_OK : LARDER_CHANGED;
}
