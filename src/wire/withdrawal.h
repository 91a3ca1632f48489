/*
 * Taking back requests that have been sent, so that a timeout means "not applied".
 *
 * A worker writes the id of its last request to its session's word in the hints, and then reads
 * header.serving. The primary writes header.serving, and then reads that word before it serves a
 * change. So either the primary refuses the change, or the worker learns that it has been begun.
 *
 * The word is masked with the session's id. Noise cannot withdraw a request, though it can undo a
 * withdrawal.
 */
#ifndef WIRE_WITHDRAWAL_H
#define WIRE_WITHDRAWAL_H

#include "store/layout.h"

/* No worker has this many requests unanswered. */
#define MOST_WITHDRAWN (UINT64_C(1) << 20)

/* Whether the primary is in the middle of one of that session's changes. */
static inline bool withdrawal_is_late(const struct region *region, uint64_t place)
{
    return atomic_load(&region->header->serving) == place + 1;
}

/* Withdraws the requests up to `last_id`. Returns the id of the last that is or may be applied. */
static inline uint64_t withdrawal_make(const struct region *region, uint64_t place,
                                       uint64_t session, uint64_t last_id)
{
    const volatile struct session *known = &region->sessions[place];
    if (known->id != session)
        return last_id;
    atomic_store(&region->withdrawals[place], last_id ^ session);
    if (withdrawal_is_late(region, place))
        return last_id;
    uint64_t applied = known->request;
    atomic_thread_fence(memory_order_acquire);
    return known->id == session ? applied : last_id;
}

/* False if that change has been withdrawn. withdrawal_end() follows either way. */
static inline bool withdrawal_begin(const struct region *region, uint64_t place, uint64_t id)
{
    atomic_store(&region->header->serving, place + 1);
    return (atomic_load(&region->withdrawals[place]) ^ region->sessions[place].id) - id >=
           MOST_WITHDRAWN;
}

static inline void withdrawal_end(const struct region *region)
{
    STORE_RELEASE(region->header->serving, 0);
}

#endif
