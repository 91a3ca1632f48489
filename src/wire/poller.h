/*
 * When to spin, when to yield and when to sleep.
 *
 * Sleeping and being woken cost far more than a request, so a worker polls briefly for its reply.
 * The primary polls only for a worker in a tight loop: after any other, it would take a core from
 * the work that comes before the next request. When polling keeps failing it is skipped, for twice
 * as many waits each time. It is by yielding, except for a peer that is running on another core:
 * that one's answer comes sooner than a yield returns.
 *
 * What a peer says of its core is a hint. If it is wrong, a wait is slower, and no less bounded.
 */
#ifndef WIRE_POLLER_H
#define WIRE_POLLER_H

#include <sched.h>
#include <stdatomic.h>

#include "base/error.h"

/* Well under the interval at which the primary has to show that it is alive. */
#define MOST_POLL_US 100000

#define NO_CORE 0

/* Names the core that the caller is on, or is NO_CORE if the kernel does not say. */
static inline uint16_t core_now(void)
{
    return (uint16_t)(sched_getcpu() + 1);
}

static inline bool core_is_another(uint16_t core)
{
    return core != NO_CORE && core != core_now();
}

struct poller {
    uint32_t limit_us;
    uint32_t failures;
    uint32_t skips;
    uint32_t crowding;          /* rises with each slow yield, and falls with the others */
    _Atomic uint16_t *presence; /* where this end shows its core between yields; or NULL */
};

/* For both, `poll_us` is as in the public options. */
larder_status poller_check(uint32_t poll_us, struct error *error);
struct poller poller_make(uint32_t poll_us);

static inline bool poller_will_poll(const struct poller *poller)
{
    return poller->limit_us > 0 && poller->skips == 0;
}

/* Lets the others on this core run. Returns how many microseconds they did. */
int64_t poller_yield(struct poller *poller);

/* Yields and calls `ready` until that returns true. False if it is time to sleep. */
bool poller_poll(struct poller *poller, bool (*ready)(void *), void *arg);

/* The same for a `ready` that makes no system call. `peer` is the other end's presence. */
bool poller_watch(struct poller *poller, const _Atomic uint16_t *peer, bool (*ready)(void *),
                  void *arg);

/* How closely a worker's requests follow its replies. All zero at first. */
struct pace {
    int64_t replied_us;
    int64_t credit_us; /* by how much its latest pauses were shorter than a tight loop's can be */
};

/* Called once for each request. Returns whether the worker is in a tight loop. */
bool pace_note_request(struct pace *pace, int64_t now_us);

#endif
