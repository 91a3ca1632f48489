/*
 * Single flight: of all the callers in all workers that want one key, one does the work and the
 * rest get its outcome.
 *
 *     void *value;
 *     size_t len;
 *     larder_flight_do(cache, "report", 6, build_report, arg, NULL, &value, &len);
 *
 * <larder/fetch.h> is built on this, and is what most programs want. The steps further down are for
 * those that build something like it.
 *
 * A flight is *overtaken* when its key is written or deleted, or one of its tags is invalidated or
 * its key flushed, after it began. Its result is then not stored, and callers who arrive after the
 * change do not get it. Flights live in the primary's private memory and end with it. They have 64
 * MiB there besides the largest outcome, and one connection half of that. All who wait for an
 * outcome share one copy of it. When room is needed, remembered failures and outcomes are dropped,
 * those longest unread first, and then a new flight is LARDER_NO_MEMORY. A waiter whose outcome is
 * dropped gets LARDER_CHANGED, and has to reconnect if it had received part of it.
 */
#ifndef LARDER_FLIGHT_H
#define LARDER_FLIGHT_H

#include <larder/larder.h>

#ifdef __cplusplus
extern "C" {
#endif

/* For larder_flight_options.flags. */
#define LARDER_FLIGHT_ALONE 1U   /* lead a flight that no one can join, whatever else is running */
#define LARDER_FLIGHT_NO_JOIN 2U /* LARDER_LOADING instead of joining */
#define LARDER_FLIGHT_IF_VERSION 4U /* LARDER_CHANGED unless the key is at `version`; 0: absent */

typedef struct larder_flight_options {
    int64_t lease_ms;   /* after this, a waiter or a newcomer takes over; default 30,000 */
    int64_t timeout_ms; /* for larder_flight_do(): how long to wait for another; default no limit */
    int64_t error_ttl_ms; /* for larder_flight_do(): how long a failure stands, or LARDER_NO_TIME;
                             default 5,000 */
    const char *const *tags;
    size_t tag_count;
    uint64_t version;
    uint32_t flags;
    uint64_t reserved[5];
} larder_flight_options;

/*
 * Leaves memory from malloc() in *value, and returns LARDER_OK with a value there, LARDER_MISS, or
 * LARDER_LOAD_FAILED with a message there.
 */
typedef larder_status larder_flight_fn(void **value, size_t *value_len, void *arg);

/*
 * Runs `work`, or waits for the caller that is running it. Nothing is stored. The caller passes
 * *value to free(). A failure is LARDER_LOAD_FAILED, with its message in larder_errmsg(), for every
 * caller until it is forgotten. A value over the cache's limit is not shared: each does the work.
 */
LARDER_API larder_status larder_flight_do(larder *cache, const void *key, size_t key_len,
                                          larder_flight_fn *work, void *arg,
                                          const larder_flight_options *options, void **value,
                                          size_t *value_len);

/* The next caller starts afresh. Those who are waiting still get the old flight's outcome. */
LARDER_API larder_status larder_flight_forget(larder *cache, const void *key, size_t key_len);
LARDER_API larder_status larder_flight_forget_error(larder *cache, const void *key, size_t key_len);

/* Forgets every flight and every remembered failure of the namespace. */
LARDER_API larder_status larder_flight_forget_all(larder *cache);

/* Each is LARDER_OK for yes and LARDER_MISS for no. larder_get_stats() has the counts. */
LARDER_API larder_status larder_flight_is_running(larder *cache, const void *key, size_t key_len);
LARDER_API larder_status larder_flight_has_error(larder *cache, const void *key, size_t key_len);

/* ---- In steps ------------------------------------------------------------------------------- */

typedef struct larder_flight {
    const void *key; /* the caller's, which must last as long as this */
    size_t key_len;
    uint64_t id;
    int leads; /* non-zero: call larder_flight_end(); zero: call larder_flight_wait() */
} larder_flight;

/*
 * Leads the key's flight or joins it, without waiting for it, or for a primary that is absent. A
 * remembered failure is LARDER_LOAD_FAILED. If the handle is closed, or its process dies or
 * reconnects, a flight that it leads is abandoned.
 */
LARDER_API larder_status larder_flight_begin(larder *cache, const void *key, size_t key_len,
                                             const larder_flight_options *options,
                                             larder_flight *flight);

/*
 * Waits for the leader's status, for at most `timeout_ms` (or LARDER_NEVER), and leaves the flight.
 * With LARDER_OK the caller passes *value, which a NUL follows, to free(), and *version (optional)
 * is the stored entry's, or 0. LARDER_CHANGED means that there is no outcome for this caller: begin
 * again. LARDER_LOADING if the leader is on this same connection, and so could never end it.
 */
LARDER_API larder_status larder_flight_wait(larder *cache, const larder_flight *flight,
                                            int64_t timeout_ms, void **value, size_t *value_len,
                                            uint64_t *version);

/* The same, and gives in *type (optional) the type in the options of the leader's ending. */
LARDER_API larder_status larder_flight_wait_typed(larder *cache, const larder_flight *flight,
                                                  int64_t timeout_ms, void **value,
                                                  size_t *value_len, uint64_t *version,
                                                  larder_type *type);

/* What the end of a flight does to its key, unless it was overtaken. */
typedef enum larder_effect {
    LARDER_EFFECT_NONE = 0,
    LARDER_EFFECT_STORE = 1,
    LARDER_EFFECT_STORE_EMPTY = 2, /* the value goes only to those who are waiting */
    LARDER_EFFECT_DELETE = 3,
    LARDER_EFFECT_KEEP = 4 /* none, but the version reported is that of the entry that is there */
} larder_effect;

typedef struct larder_ending {
    /* For the waiters: LARDER_OK, LARDER_MISS, LARDER_LOAD_FAILED, or LARDER_CHANGED to abandon. */
    larder_status status;
    larder_effect effect;
    const void *value; /* or, unless the status is LARDER_OK, a message */
    size_t value_len;
    const larder_set_options *options; /* its tags count as the flight's, whatever the effect */
    int64_t stored_at_ms;              /* the stored time, from which the TTL runs; 0: now */
    int64_t error_ttl_ms;              /* how long a failure stands; 0: not at all */
    uint64_t reserved[4];
} larder_ending;

/*
 * Ends a flight that the caller leads, through any handle on the same namespace. LARDER_CHANGED if
 * it was overtaken or taken over, and had no effect. *version (optional) is that of the entry that
 * was stored or kept, or 0. If the ending itself is refused, the flight is abandoned.
 */
LARDER_API larder_status larder_flight_end(larder *cache, const larder_flight *flight,
                                           const larder_ending *ending, uint64_t *version);

/*
 * For a result that is also kept outside the cache. The leader seals its flight before it writes
 * there, and gets LARDER_CHANGED if the flight is barred or overtaken, counting `tags` too, or
 * another on its key is sealed.
 */
LARDER_API larder_status larder_flight_seal(larder *cache, const larder_flight *flight,
                                            const char *const *tags, size_t tag_count);

/*
 * Whoever removes things there first bars the key, or with a NULL key the namespace. That waits for
 * the sealed flights to end or outlive their leases, and refuses new seals until *bar is ended like
 * any flight. Change the cache just before ending it, to overtake what began in between. A bar
 * lapses after 30 seconds, and ending it is LARDER_OK only if it held throughout.
 */
LARDER_API larder_status larder_flight_bar(larder *cache, const void *key, size_t key_len,
                                           larder_flight *bar);

#ifdef __cplusplus
}
#endif

#endif
