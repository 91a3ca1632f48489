/*
 * A load's ticket, and the lock that gives it to one host at a time.
 *
 * A lock's owner is "CLIENT:EPOCH:NONCE". That client is a connection which the owning process
 * keeps open, so the server knows at once when it has died, and only a lost host has to be waited
 * out. The connection is *parked* in a read that never returns, since Redis's idle `timeout` spares
 * those.
 */
#ifndef REDIS_WORKER_LOAD_LOCK_H
#define REDIS_WORKER_LOAD_LOCK_H

#include <larder/layer.h>

/* A ticket's words. */
enum {
    TICKET_EPOCH,
    TICKET_NUMBER,
    TICKET_NONCE
};

/* A layer's `begin` and `end`. */
larder_status load_lock_begin(const larder_place *place, int64_t lock_ms, larder_ticket *ticket);
void load_lock_end(const larder_place *place);

#endif
