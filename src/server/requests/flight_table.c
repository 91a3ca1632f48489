#include "server/requests/flight_table.h"

#include <stdlib.h>

#include "base/random.h"
#include "store/liveness.h"

/* For all flights, waiters and outcomes together. One outcome may go beyond it. */
#define BUDGET (64 * MIB)

/* For one worker, so that it cannot leave the others without flights. */
#define SHARE (BUDGET / 2)

#define WAITER_SIZE (sizeof(struct waiter) + HASHTABLE_GROWTH)

void flights_init(struct flights *flights)
{
    TAILQ_INIT(&flights->outcomes);
    TAILQ_INIT(&flights->woken);
    /* So that no id from an earlier primary is taken for one of these. */
    flights->last_id = random_id() / 4;
}

/* ---- Memory --------------------------------------------------------------------------------- */

static void drop_outcome(struct flights *flights, struct flight *flight)
{
    struct flight_member *reader;
    if (!flight->has_outcome)
        return;
    flight->has_outcome = false;
    flight->status = LARDER_CHANGED;
    TAILQ_REMOVE(&flights->outcomes, flight, of_outcomes);
    if (flights->largest == flight)
        flights->largest = NULL;
    TAILQ_FOREACH (reader, &flight->readers, link) {
        reader->reading = NULL;
        reader->lost_value = true;
    }
    members_wake(flights, &flight->readers);

    flights->bytes -= flight->value.len;
    if (flight->value.len > 0)
        explicit_bzero((void *)flight->value.data, flight->value.len);
    free((void *)flight->value.data);
    flight->value = (struct bytes){0};
}

static void free_if_unwanted(struct flights *flights, struct flight *flight)
{
    if (!flight->finished || flight->open)
        return;
    hashtable_remove(&flights->by_key, &flight->by_key);
    timers_cancel(&flights->timers, &flight->timer);
    if (!LIST_EMPTY(&flight->waiters) || !TAILQ_EMPTY(&flight->readers))
        return;
    drop_outcome(flights, flight);
    flights->bytes -= flight->size;
    free(flight);
}

static bool drop_oldest_outcome(struct flights *flights)
{
    struct flight *oldest = TAILQ_FIRST(&flights->outcomes);
    if (oldest == NULL)
        return false;
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): a flight is off the list before it is freed */
    drop_outcome(flights, oldest);
    flight_close(flights, oldest);
    return true;
}

void flights_free(struct flights *flights)
{
    while (drop_oldest_outcome(flights))
        continue;
}

static size_t largest_len(const struct flights *flights)
{
    return flights->largest != NULL ? flights->largest->value.len : 0;
}

/* Remembered failures and unread outcomes give way, since their callers can load again. */
static bool make_room(struct flights *flights, size_t size, size_t value_len)
{
    while (flights->bytes + size + value_len > BUDGET + max_u64(largest_len(flights), value_len)) {
        if (!drop_oldest_outcome(flights))
            return false;
    }
    return true;
}

static void *allocate(struct flights *flights, const struct flight_member *member, size_t size)
{
    return member->bytes + size <= SHARE && make_room(flights, size, 0) ? malloc(size) : NULL;
}

static bool keep_outcome(struct flights *flights, struct flight *flight, struct bytes given,
                         larder_type type)
{
    uint8_t *copy = NULL;
    size_t len = given.len + (flight->status == LARDER_OK);
    if (len > 0 && (!make_room(flights, 0, len) || (copy = malloc(len)) == NULL))
        return false;
    if (copy != NULL) {
        copy[len - 1] = (uint8_t)type;
        bytes_copy(copy, given);
    }
    flight->value = (struct bytes){copy, len};
    flight->has_outcome = true;
    flights->bytes += len;
    if (len > largest_len(flights))
        flights->largest = flight;
    TAILQ_INSERT_TAIL(&flights->outcomes, flight, of_outcomes);
    return true;
}

/* ---- Flights -------------------------------------------------------------------------------- */

struct flight *flight_start(struct flights *flights, struct flight_member *leader,
                            const struct name *name, struct bytes tags, const struct store *store)
{
    size_t size =
        sizeof(struct flight) + name->ns.len + name->key.len + tags.len + 2 * HASHTABLE_GROWTH;
    struct flight *flight = allocate(flights, leader, size);
    if (flight == NULL)
        return NULL;
    *flight = (struct flight){
        .id = ++flights->last_id,
        .version = store->region.header->last_version,
        .leader = leader,
        .name = *name,
        .tags.len = tags.len,
        .size = size,
    };
    uint8_t *key = bytes_copy(flight->bytes, name->ns);
    uint8_t *rest = bytes_copy(key, name->key);
    bytes_copy(rest, tags);
    flight->name.ns.data = flight->bytes;
    flight->name.key.data = key;
    flight->tags.data = rest;

    flights->bytes += size;
    leader->bytes += size;
    flights->running++;
    TAILQ_INIT(&flight->sleepers);
    TAILQ_INIT(&flight->readers);
    hashtable_add(&flights->by_key, &flight->by_key, name->hash, flight);
    LIST_INSERT_HEAD(&leader->led, flight, of_leader);
    return flight;
}

bool flight_is_for(const struct flight *flight, const struct name *name)
{
    return bytes_equal(flight->name.key, name->key) && bytes_equal(flight->name.ns, name->ns);
}

struct flight *flight_find(struct flights *flights, const struct name *name, uint64_t id)
{
    struct hash_node *node = hashtable_first(&flights->by_key, name->hash);
    for (; node != NULL; node = hashtable_next(node)) {
        struct flight *flight = node->owner;
        if ((id != 0 ? flight->id == id : flight->open) && flight_is_for(flight, name))
            return flight;
    }
    return NULL;
}

void flight_close(struct flights *flights, struct flight *flight)
{
    flights->failures -= flight->finished && flight->open;
    flight->open = false;
    free_if_unwanted(flights, flight);
}

bool flights_close_namespace(struct flights *flights, struct bytes ns)
{
    struct buffer list = {0};
    bool is_listed = hashtable_list(&flights->by_key, &list);
    void **all = buffer_front(&list);
    for (size_t i = 0; is_listed && i < buffer_len(&list) / sizeof *all; i++) {
        struct flight *flight = all[i];
        if (bytes_equal(flight->name.ns, ns))
            flight_close(flights, flight);
    }
    buffer_free(&list);
    return is_listed;
}

void flight_finish(struct flights *flights, struct flight *flight, larder_status status,
                   struct bytes value, larder_type type)
{
    flight->finished = true;
    flight->open &= status == LARDER_LOAD_FAILED && flight->until != 0;
    flight->status = status;
    flight->leader->bytes -= flight->size;
    flight->leader = NULL;
    flights->running--;
    LIST_REMOVE(flight, of_leader);
    hashtable_remove(flight->sealed ? &flights->sealed : &flights->namespace_bars,
                     &flight->by_namespace);
    members_wake(flights, &flight->sleepers);

    bool wanted = flight->open || !LIST_EMPTY(&flight->waiters);
    if (wanted && !keep_outcome(flights, flight, value, type)) {
        flight->status = LARDER_CHANGED;
        flight->open = false;
    }
    if (flight->open) {
        flights->failures++;
        timers_set(&flights->timers, &flight->timer, flight->until, flight);
    }
    free_if_unwanted(flights, flight);
}

bool flight_is_killed(const struct flight *flight, struct bytes tags, uint64_t upto,
                      const struct store *store)
{
    /* A stamp that is gone might have been one of these. */
    if (upto > flight->version && store->stamps.dropped > flight->version)
        return true;
    /* A stamp keeps only its last two versions, so this errs towards "killed". */
    struct stamp_range range = {.upto = upto};
    struct entry result = {.name = flight->name, .tags = tags, .version = flight->version};
    if (liveness_killed(&store->region, &result, &range))
        return true;
    result.tags = flight->tags;
    return liveness_killed(&store->region, &result, &range);
}

void flights_overtake(struct flights *flights, const struct name *name)
{
    for (struct hash_node *node = hashtable_first(&flights->by_key, name->hash); node != NULL;) {
        struct flight *flight = node->owner;
        node = hashtable_next(node);
        if (flight_is_for(flight, name)) {
            flight->overtaken = true;
            flight_close(flights, flight);
        }
    }
}

void flights_tick(struct flights *flights, int64_t now)
{
    for (struct flight *flight; (flight = timers_take_due(&flights->timers, now)) != NULL;) {
        if (flight->finished)
            flight_close(flights, flight);
        else
            members_wake(flights, &flight->sleepers);
    }
}

void flights_count(struct flights *flights, int64_t now, larder_stats *stats)
{
    flights_tick(flights, now);
    stats->flights = flights->running;
    stats->flight_errors = flights->failures;
    stats->flight_waiters = flights->waiters.count;
}

/* ---- Workers -------------------------------------------------------------------------------- */

void member_init(struct flight_member *member)
{
    *member = (struct flight_member){0};
}

static uint64_t waiter_hash(const struct flight_member *member, uint64_t id)
{
    return hash_bytes((struct bytes){&id, sizeof id}, (uintptr_t)member);
}

bool flight_join(struct flights *flights, struct flight *flight, struct flight_member *member,
                 const struct store *store)
{
    struct waiter *waiter = allocate(flights, member, WAITER_SIZE);
    if (waiter == NULL)
        return false;
    *waiter = (struct waiter){flight, member, LOAD_RELAXED(store->region.header->last_kill)};
    flights->bytes += WAITER_SIZE;
    member->bytes += WAITER_SIZE + flight->size;
    hashtable_add(&flights->waiters, &waiter->by_id, waiter_hash(member, flight->id), waiter);
    LIST_INSERT_HEAD(&flight->waiters, waiter, of_flight);
    LIST_INSERT_HEAD(&member->waiters, waiter, of_worker);
    return true;
}

struct waiter *member_waiter(struct flights *flights, const struct flight_member *member,
                             uint64_t id)
{
    struct waiter *earliest = NULL;
    struct hash_node *node = hashtable_first(&flights->waiters, waiter_hash(member, id));
    for (; node != NULL; node = hashtable_next(node)) {
        struct waiter *waiter = node->owner;
        if (waiter->member == member && waiter->flight->id == id &&
            (earliest == NULL || waiter->arrived < earliest->arrived))
            earliest = waiter;
    }
    return earliest;
}

void waiter_leave(struct flights *flights, struct waiter *waiter)
{
    struct flight *flight = waiter->flight;
    hashtable_remove(&flights->waiters, &waiter->by_id);
    LIST_REMOVE(waiter, of_flight);
    LIST_REMOVE(waiter, of_worker);
    flights->bytes -= WAITER_SIZE;
    waiter->member->bytes -= WAITER_SIZE + flight->size;
    free(waiter);
    free_if_unwanted(flights, flight);
}

void member_start_reading(struct flights *flights, struct flight_member *member,
                          struct flight *flight)
{
    member_stop_reading(flights, member);
    member_move(flights, member, &flight->readers);
    member->reading = flight;
}

void member_has_read(struct flights *flights, const struct flight_member *member)
{
    if (member->reading == NULL)
        return;
    TAILQ_REMOVE(&flights->outcomes, member->reading, of_outcomes);
    TAILQ_INSERT_TAIL(&flights->outcomes, member->reading, of_outcomes);
}

void member_stop_reading(struct flights *flights, struct flight_member *member)
{
    struct flight *flight = member->reading;
    member->lost_value = false;
    if (flight == NULL)
        return;
    member->reading = NULL;
    member_move(flights, member, NULL);
    free_if_unwanted(flights, flight);
}

void member_leave(struct flights *flights, struct flight_member *member)
{
    struct waiter *waiter;
    struct waiter *next_waiter;
    struct flight *flight;
    struct flight *next_flight;
    member_stop_reading(flights, member);
    member_move(flights, member, NULL);
    LIST_FOREACH_SAFE (waiter, &member->waiters, of_worker, next_waiter)
        waiter_leave(flights, waiter);
    LIST_FOREACH_SAFE (flight, &member->led, of_leader, next_flight)
        flight_finish(flights, flight, LARDER_CHANGED, (struct bytes){0}, LARDER_TYPE_NONE);
}
