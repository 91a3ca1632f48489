/*
 * The loads under way, and who is waiting for each. See <larder/flight.h>.
 *
 * A flight remembers the last version at its beginning. A write to its key marks it directly; an
 * invalidation is found by judging its result as an entry of that version. A waiter remembers the
 * last invalidation at its arrival, and is sent back if the result was dead by then.
 */
#ifndef SERVER_FLIGHTS_H
#define SERVER_FLIGHTS_H

#include <bsd/sys/queue.h>

#include <larder/flight.h>

#include "store/store.h"

struct seat {
    struct flight *flight;
    uint64_t arrived; /* header.last_kill then */
    bool turned_away; /* the result is from before a change that it came after */
    LIST_ENTRY(seat) of_flight;
    TAILQ_ENTRY(seat) of_worker;
};

/* A connection's part in flights. */
struct flyer {
    LIST_HEAD(, flight) led;
    TAILQ_HEAD(, seat) seats;
    uint64_t bytes; /* what its flights and seats keep from being freed */
};

struct flight {
    uint64_t id;
    uint64_t version;
    struct flyer *leader; /* NULL once it has landed */
    int64_t until;        /* the lease's end; once it has landed, how long its failure stands */
    bool landed;
    bool open; /* to newcomers */
    bool overtaken;
    bool sealed;
    bool bars_key;
    bool bars_namespace;
    struct name name;
    struct bytes tags; /* those known at the beginning */
    size_t size;

    larder_status status;
    uint64_t stored_version;
    struct buffer value;

    LIST_HEAD(, seat) seats;
    LIST_ENTRY(flight) of_hash;
    LIST_ENTRY(flight) of_leader;
    TAILQ_ENTRY(flight) of_all;
    uint8_t bytes[];
};

#define FLIGHT_CHAINS 4096

struct flights {
    LIST_HEAD(, flight) chains[FLIGHT_CHAINS];
    TAILQ_HEAD(, flight) all;
    uint64_t last_id;
    uint64_t bytes;
    bool stirred; /* one has landed since the waiters last looked */
};

void flights_init(struct flights *flights);
void flights_free(struct flights *flights);

void flyer_init(struct flyer *flyer);

/* Abandons what it leads, and leaves what it waits for. */
void flyer_leave(struct flights *flights, struct flyer *flyer);

/* NULL if there is no room. */
struct flight *flight_start(struct flights *flights, struct flyer *leader, const struct name *name,
                            struct bytes tags, const struct store *store);

/* The key's flight with that id; with 0, the one that is open, which may be a remembered failure.
 */
struct flight *flight_find(struct flights *flights, const struct name *name, uint64_t id);

/* False if there is no room. */
bool flight_join(struct flights *flights, struct flight *flight, struct flyer *flyer,
                 const struct store *store);

/* NULL if it has none on that flight. */
struct seat *flyer_seat(struct flyer *flyer, uint64_t id);

/* Each of these three may free the flight. */
void seat_leave(struct flights *flights, struct flyer *flyer, struct seat *seat);
void flight_close(struct flights *flights, struct flight *flight);
void flight_land(struct flights *flights, struct flight *flight, larder_status status,
                 struct bytes value);

/* Whether a result with these tags too was killed by an invalidation up to `upto`. */
bool flight_is_killed(const struct flight *flight, struct bytes tags, uint64_t upto,
                      const struct store *store);

/* The key has been written or deleted. */
void flights_overtake(struct flights *flights, const struct name *name);

/* Forgets the failures whose time is up. */
void flights_tick(struct flights *flights, int64_t now);

void flights_count(const struct flights *flights, int64_t now, larder_stats *stats);

#endif
