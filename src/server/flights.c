#include "server/flights.h"

#include <stdlib.h>

#include "base/random.h"

/* For all flights, seats and outcomes together. One outcome may go beyond it. */
#define BUDGET (64 * MIB)

/* For one worker, so that it cannot leave the others without flights. */
#define SHARE (BUDGET / 2)

void flights_init(struct flights *flights)
{
    TAILQ_INIT(&flights->all);
    /* So that no id from an earlier primary is taken for one of these. */
    flights->last_id = random_id() / 4;
}

static void drop_value(struct flights *flights, struct flight *flight)
{
    flights->bytes -= buffer_len(&flight->value);
    if (flight->value.data != NULL)
        explicit_bzero(flight->value.data, flight->value.end);
    buffer_free(&flight->value);
}

static void flight_free(struct flights *flights, struct flight *flight)
{
    drop_value(flights, flight);
    flights->bytes -= flight->size;
    LIST_REMOVE(flight, of_hash);
    TAILQ_REMOVE(&flights->all, flight, of_all);
    free(flight);
}

void flights_free(struct flights *flights)
{
    struct flight *flight;
    struct flight *next;
    TAILQ_FOREACH_SAFE (flight, &flights->all, of_all, next)
        flight_free(flights, flight);
}

static void free_if_unwanted(struct flights *flights, struct flight *flight)
{
    if (flight->landed && !flight->open && LIST_EMPTY(&flight->seats))
        flight_free(flights, flight);
}

/* Remembered failures and unread outcomes give way, since their callers can load again. */
static bool make_room(struct flights *flights, const struct flyer *flyer, size_t size)
{
    struct flight *flight;
    struct flight *next;
    if (flyer->bytes + size > SHARE)
        return false;
    if (flights->bytes + size <= BUDGET)
        return true;
    TAILQ_FOREACH_SAFE (flight, &flights->all, of_all, next) {
        if (!flight->landed)
            break;
        drop_value(flights, flight);
        flight->status = LARDER_CHANGED;
        flight_close(flights, flight);
    }
    return flights->bytes + size <= BUDGET;
}

struct flight *flight_start(struct flights *flights, struct flyer *leader, const struct name *name,
                            struct bytes tags, const struct store *store)
{
    size_t size = sizeof(struct flight) + name->ns.len + name->key.len + tags.len;
    struct flight *flight = make_room(flights, leader, size) ? malloc(size) : NULL;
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
    LIST_INSERT_HEAD(&flights->chains[name->hash % FLIGHT_CHAINS], flight, of_hash);
    LIST_INSERT_HEAD(&leader->led, flight, of_leader);
    TAILQ_INSERT_TAIL(&flights->all, flight, of_all);
    return flight;
}

static bool is_for(const struct flight *flight, const struct name *name)
{
    return flight->name.hash == name->hash && bytes_equal(flight->name.key, name->key) &&
           bytes_equal(flight->name.ns, name->ns);
}

struct flight *flight_find(struct flights *flights, const struct name *name, uint64_t id)
{
    struct flight *flight;
    LIST_FOREACH (flight, &flights->chains[name->hash % FLIGHT_CHAINS], of_hash) {
        if ((id != 0 ? flight->id == id : flight->open) && is_for(flight, name))
            return flight;
    }
    return NULL;
}

void flight_close(struct flights *flights, struct flight *flight)
{
    flight->open = false;
    free_if_unwanted(flights, flight);
}

void flight_land(struct flights *flights, struct flight *flight, larder_status status,
                 struct bytes value)
{
    flight->landed = true;
    flight->open &= status == LARDER_LOAD_FAILED && flight->until != 0;
    flight->status = status;
    flight->leader->bytes -= flight->size;
    flight->leader = NULL;
    LIST_REMOVE(flight, of_leader);
    flights->stirred = true;
    /* Those that have landed come first, so that making room need not walk the rest. */
    TAILQ_REMOVE(&flights->all, flight, of_all);
    TAILQ_INSERT_HEAD(&flights->all, flight, of_all);

    bool wanted = flight->open || !LIST_EMPTY(&flight->seats);
    if (wanted &&
        (flights->bytes > BUDGET || !buffer_append(&flight->value, value.data, value.len))) {
        flight->status = LARDER_CHANGED;
        flight->open = false;
    }
    flights->bytes += buffer_len(&flight->value);
    free_if_unwanted(flights, flight);
}

bool flight_is_killed(const struct flight *flight, struct bytes tags, uint64_t upto,
                      const struct store *store)
{
    /* A stamp that is gone might have been one of these. */
    if (upto > flight->version && store->stamps.dropped > flight->version)
        return true;
    /* A stamp keeps only its last two versions, so this errs towards "killed". */
    struct trial trial = {.upto = upto};
    struct entry result = {.name = flight->name, .tags = tags, .version = flight->version};
    if (verdict_killed(&store->region, &result, &trial))
        return true;
    result.tags = flight->tags;
    return verdict_killed(&store->region, &result, &trial);
}

void flights_overtake(struct flights *flights, const struct name *name)
{
    struct flight *flight;
    struct flight *next;
    if (TAILQ_EMPTY(&flights->all))
        return;
    LIST_FOREACH_SAFE (flight, &flights->chains[name->hash % FLIGHT_CHAINS], of_hash, next) {
        if (is_for(flight, name)) {
            flight->overtaken = true;
            flight_close(flights, flight);
        }
    }
}

void flights_tick(struct flights *flights, int64_t now)
{
    struct flight *flight;
    struct flight *next;
    TAILQ_FOREACH_SAFE (flight, &flights->all, of_all, next) {
        if (flight->landed && now >= flight->until)
            flight_close(flights, flight);
    }
}

void flights_count(const struct flights *flights, int64_t now, larder_stats *stats)
{
    const struct flight *flight;
    const struct seat *seat;
    TAILQ_FOREACH (flight, &flights->all, of_all) {
        stats->flights += !flight->landed;
        stats->flight_errors += flight->landed && flight->open && now < flight->until;
        LIST_FOREACH (seat, &flight->seats, of_flight)
            stats->flight_waiters++;
    }
}

/* ---- Workers -------------------------------------------------------------------------------- */

void flyer_init(struct flyer *flyer)
{
    flyer->bytes = 0;
    LIST_INIT(&flyer->led);
    TAILQ_INIT(&flyer->seats);
}

bool flight_join(struct flights *flights, struct flight *flight, struct flyer *flyer,
                 const struct store *store)
{
    struct seat *seat = make_room(flights, flyer, sizeof *seat) ? malloc(sizeof *seat) : NULL;
    if (seat == NULL)
        return false;
    *seat = (struct seat){flight, LOAD_RELAXED(store->region.header->last_kill)};
    flights->bytes += sizeof *seat;
    flyer->bytes += sizeof *seat + flight->size;
    LIST_INSERT_HEAD(&flight->seats, seat, of_flight);
    TAILQ_INSERT_TAIL(&flyer->seats, seat, of_worker);
    return true;
}

/* A batch waits in the order in which it joined, so the seat is usually the first. */
struct seat *flyer_seat(struct flyer *flyer, uint64_t id)
{
    struct seat *seat;
    TAILQ_FOREACH (seat, &flyer->seats, of_worker) {
        if (seat->flight->id == id)
            return seat;
    }
    return NULL;
}

void seat_leave(struct flights *flights, struct flyer *flyer, struct seat *seat)
{
    struct flight *flight = seat->flight;
    LIST_REMOVE(seat, of_flight);
    TAILQ_REMOVE(&flyer->seats, seat, of_worker);
    flights->bytes -= sizeof *seat;
    flyer->bytes -= sizeof *seat + flight->size;
    free(seat);
    free_if_unwanted(flights, flight);
}

void flyer_leave(struct flights *flights, struct flyer *flyer)
{
    struct seat *seat;
    struct seat *next_seat;
    struct flight *flight;
    struct flight *next_flight;
    TAILQ_FOREACH_SAFE (seat, &flyer->seats, of_worker, next_seat)
        seat_leave(flights, flyer, seat);
    LIST_FOREACH_SAFE (flight, &flyer->led, of_leader, next_flight)
        flight_land(flights, flight, LARDER_CHANGED, (struct bytes){0});
}
