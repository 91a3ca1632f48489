/*
 * The loads under way, and who is waiting for each. See <larder/flight.h>.
 *
 * A flight remembers the last version at its beginning. A write to its key marks it directly; an
 * invalidation is found by judging its result as an entry of that version. A waiter remembers the
 * last invalidation at its arrival, and is sent back if the result was dead by then.
 *
 * Nothing walks all flights or all waiters. A waiter sleeps on one flight, and is woken when that
 * finishes, when its lease ends, or at the waiter's own deadline.
 *
 * An outcome is kept once, and every reply is sent from that copy. When room is needed, the outcome
 * that has gone longest without being read is dropped.
 */
#ifndef SERVER_REQUESTS_FLIGHT_TABLE_H
#define SERVER_REQUESTS_FLIGHT_TABLE_H

#include <larder/flight.h>

#include "server/requests/hashtable.h"
#include "server/timers.h"
#include "store/store.h"

/* One member's place among those who wait for one flight. */
struct waiter {
    struct flight *flight;
    struct flight_member *member;
    uint64_t arrived; /* header.last_kill then */
    bool turned_away; /* the result is from before a change that it came after */
    struct hash_node by_id;
    LIST_ENTRY(waiter) of_flight;
    LIST_ENTRY(waiter) of_worker;
};

TAILQ_HEAD(flight_members, flight_member);

/* A connection's part in flights. */
struct flight_member {
    LIST_HEAD(, flight) led;
    LIST_HEAD(, waiter) waiters;
    uint64_t bytes;            /* what its flights and waiters keep from being freed */
    uint64_t turned_away_from; /* the id of the last flight that did so to one of its waiters */

    struct flight_members *queue; /* a flight's sleepers or readers, the woken, or NULL */
    TAILQ_ENTRY(flight_member) link;
    struct timer deadline;
    struct flight *reading; /* whose value is being sent to it; or NULL */
    bool lost_value;        /* that value was dropped meanwhile, and must not be touched */
};

struct flight {
    uint64_t id;
    uint64_t version;
    struct flight_member *leader; /* NULL once it has finished */
    int64_t until; /* the lease's end; once it has finished, how long its failure stands */
    bool finished;
    bool open; /* to newcomers */
    bool overtaken;
    bool sealed;
    bool bars_key;
    bool bars_namespace;
    bool has_outcome; /* it is among flights.outcomes */
    struct name name;
    struct bytes tags; /* those known at the beginning */
    size_t size;

    larder_status status;
    uint64_t stored_version;
    struct bytes value; /* as a reply has it: after LARDER_OK, its last byte is its type */

    LIST_HEAD(, waiter) waiters;
    struct flight_members sleepers;
    struct flight_members readers;
    struct timer timer; /* for `until`, while it has sleepers or is a remembered failure */
    struct hash_node by_key;
    struct hash_node by_namespace;
    LIST_ENTRY(flight) of_leader;
    TAILQ_ENTRY(flight) of_outcomes;
    uint8_t bytes[];
};

struct flights {
    struct hashtable by_key;         /* those that are under way or open */
    struct hashtable sealed;         /* under way, by namespace */
    struct hashtable namespace_bars; /* likewise */
    struct hashtable waiters;        /* by member and id */
    TAILQ_HEAD(, flight) outcomes;   /* least recently finished or read first */
    struct flight *largest;          /* the outcome that may go beyond the budget; or NULL */
    struct timers timers;            /* of flights, in cache time */
    struct timers deadlines;         /* of sleepers, by clock_timer_us() */
    struct flight_members woken;
    uint64_t last_id;
    uint64_t bytes;
    uint64_t running;
    uint64_t failures; /* that are remembered */
};

/* ---- flight_table.c ------------------------------------------------------------------------- */

void flights_init(struct flights *flights);

/* Every member has left. */
void flights_free(struct flights *flights);

void member_init(struct flight_member *member);

/* Abandons what it leads, and leaves what it waits for. */
void member_leave(struct flights *flights, struct flight_member *member);

/* NULL if there is no room. */
struct flight *flight_start(struct flights *flights, struct flight_member *leader,
                            const struct name *name, struct bytes tags, const struct store *store);

bool flight_is_for(const struct flight *flight, const struct name *name);

/* The key's flight with that id; with 0, the one that is open, which may be a remembered failure.
 */
struct flight *flight_find(struct flights *flights, const struct name *name, uint64_t id);

/* False if there is no room. */
bool flight_join(struct flights *flights, struct flight *flight, struct flight_member *member,
                 const struct store *store);

/* Its earliest on that flight, or NULL. */
struct waiter *member_waiter(struct flights *flights, const struct flight_member *member,
                             uint64_t id);

/* Each of these three may free the flight. */
void waiter_leave(struct flights *flights, struct waiter *waiter);
void flight_close(struct flights *flights, struct flight *flight);

/* Closes every flight of a namespace. False without memory. */
bool flights_close_namespace(struct flights *flights, struct bytes ns);
void flight_finish(struct flights *flights, struct flight *flight, larder_status status,
                   struct bytes value, larder_type type);

/* Keeps the flight's value until member_stop_reading(), unless it sets `lost_value` first. */
void member_start_reading(struct flights *flights, struct flight_member *member,
                          struct flight *flight);

/* Some of the value has been sent, so it is the last to be dropped. */
void member_has_read(struct flights *flights, const struct flight_member *member);
void member_stop_reading(struct flights *flights, struct flight_member *member);

/* Whether a result with these tags too was killed by an invalidation up to `upto`. */
bool flight_is_killed(const struct flight *flight, struct bytes tags, uint64_t upto,
                      const struct store *store);

/* The key has been written or deleted. */
void flights_overtake(struct flights *flights, const struct name *name);

/* Forgets the failures whose time is up, and wakes those who sleep on a lease that is. */
void flights_tick(struct flights *flights, int64_t now);

void flights_count(struct flights *flights, int64_t now, larder_stats *stats);

/* ---- flight_waiters.c ----------------------------------------------------------------------- */

/* Moves it to the back of `queue`, or with NULL to none, and cancels its deadline. */
void member_move(struct flights *flights, struct flight_member *member,
                 struct flight_members *queue);

/*
 * Until the flight finishes or outlives its lease, or until `deadline_us`, which may be INT64_MAX.
 * The member must not be reading a value.
 */
void member_sleep(struct flights *flights, struct flight_member *member, struct flight *flight,
                  int64_t deadline_us);

void members_wake(struct flights *flights, struct flight_members *queue);

/* Takes one that has been woken or is past its deadline, or returns NULL. */
struct flight_member *flights_take_woken(struct flights *flights, int64_t now_us);

/* When the next deadline passes or lease ends, by clock_timer_us(); or INT64_MAX. */
int64_t flights_next_us(struct flights *flights, int64_t now, int64_t now_us);

#endif
