#include "server/requests/admin.h"

#include "store/check.h"
#include "store/sweep.h"
#include "wire/stats.h"

/* Statistics wait for a sweep of the disk tier only if it is this small. */
#define QUICK_SWEEP (32 * MIB)
#define SNAPSHOT_TRIES 4

larder_status serve_stats(struct call *call)
{
    const struct sweep *sweep = &call->store->sweep;
    struct tier *tier = call->tier;
    struct ticket *ticket = &call->connection->ticket;
    if (ticket->count == 0) {
        ticket->count = sweep->passes + 1 + sweep->active;
        ticket->version = LOAD_RELAXED(call->store->region.header->last_kill);
    }
    if (sweep_is_due(call->store) && sweep->passes < ticket->count) {
        call->requests->parking->sweep_awaited = true;
        return park(call);
    }
    if (tier != NULL && tier_segment_bytes(tier) <= QUICK_SWEEP &&
        !tier_await_sweep(tier, ticket->version) && !tier_is_stalled(tier))
        return park(call);

    larder_stats stats;
    statistics_gather(&call->requests->statistics, &stats);
    return stats_encode(call->detail, &stats) ? LARDER_OK : FAIL_MEMORY(call->error);
}

/* The reply is sent once the primary has shut down. */
larder_status serve_stop(struct call *call)
{
    bool discard = call->request->flags & LARDER_STOP_DISCARD;
    if (*call->requests->ending == RUNNING || *call->requests->ending == STOPPING)
        *call->requests->ending = discard ? DISCARDING : STOPPING;
    call->connection->stopper = true;
    return park(call);
}

larder_status serve_snapshot(struct call *call)
{
    struct tier *tier = call->tier;
    struct ticket *ticket = &call->connection->ticket;
    if (tier == NULL)
        return FAIL(call->error, LARDER_INVALID, "the disk tier is off, and snapshots with it");

    /* What was evicted before the request is written first, so that the snapshot's index has it. */
    if (ticket->version == 0)
        ticket->version = tier_ring_head(tier) + 1;
    if (!tier_await_written(tier, ticket->version - 1))
        return park(call);
    if (ticket->count == 0 ||
        (tier_snapshot_was_outrun(tier, ticket->count) && ticket->tries < SNAPSHOT_TRIES)) {
        ticket->count = tier_request_snapshot(tier);
        ticket->tries++;
    }
    larder_status status;
    return tier_snapshot_is_over(tier, ticket->count, &status, call->error) ? status : park(call);
}

larder_status serve_check(struct call *call)
{
    struct audit *audit = &call->connection->ticket.audit;
    TRY(store_audit(call->store, audit, call->error));
    if (!audit->finished) {
        call->requests->parking->stirred = true;
        return park(call);
    }
    return call->tier != NULL ? tier_audit(call->tier, call->error) : LARDER_OK;
}

larder_status serve_note(struct call *call)
{
    const larder_companion *companion = call->requests->companion;
    if (companion == NULL || companion->note_len == 0)
        return FAIL(call->error, LARDER_MISS, "the primary has no companion with a note");
    call->shared = (struct bytes){companion->note, companion->note_len};
    return LARDER_OK;
}
