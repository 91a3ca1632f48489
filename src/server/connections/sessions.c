#include "server/connections/sessions.h"

#include <stdlib.h>

#include "store/plan.h"

bool sessions_init(struct sessions *sessions, const struct region *region)
{
    *sessions = (struct sessions){
        .shared = region->sessions,
        .bells = region->bells,
        .releases = 1,
        .holdings = calloc(region->shape.worker_count, sizeof *sessions->holdings),
        .count = region->shape.worker_count,
        .worker_places = region->shape.worker_count - OPERATOR_PLACES,
    };
    return sessions->holdings != NULL;
}

void sessions_free(struct sessions *sessions)
{
    free(sessions->holdings);
    *sessions = (struct sessions){0};
}

/*
 * Unused places go first. Then, of those inherited from the last primary, the ones that were idle
 * and the ones that were held; then the longest idle.
 */
static uint64_t claim_of(const struct sessions *sessions, uint32_t session)
{
    if (sessions->shared[session].id == 0)
        return 0;
    return 1 + max_u64(sessions->holdings[session].released, sessions->bells[session].session != 0);
}

static uint32_t find(const struct sessions *sessions, uint64_t id)
{
    for (uint32_t i = 0; i < sessions->count; i++) {
        if (sessions->shared[i].id == id)
            return i;
    }
    return NO_SESSION;
}

static uint32_t free_place(const struct sessions *sessions, uint64_t first, uint64_t end)
{
    uint32_t chosen = NO_SESSION;
    for (uint32_t i = (uint32_t)first; i < end; i++) {
        if (sessions->holdings[i].connections == 0 &&
            (chosen == NO_SESSION || claim_of(sessions, i) < claim_of(sessions, chosen)))
            chosen = i;
    }
    return chosen;
}

uint32_t sessions_hold(struct sessions *sessions, uint64_t id, bool is_operator, bool *known)
{
    uint32_t chosen = find(sessions, id);
    /* A restart with a lower max-workers can leave a worker's session in an operator's place. */
    if (chosen != NO_SESSION && chosen >= sessions->worker_places && !is_operator) {
        if (sessions->holdings[chosen].connections > 0)
            return NO_SESSION;
        sessions->shared[chosen].id = 0;
        chosen = NO_SESSION;
    }
    *known = chosen != NO_SESSION;
    if (chosen == NO_SESSION && is_operator)
        chosen = free_place(sessions, sessions->worker_places, sessions->count);
    if (chosen == NO_SESSION)
        chosen = free_place(sessions, 0, sessions->worker_places);
    if (chosen == NO_SESSION)
        return NO_SESSION;

    if (!*known) {
        /* In this order, so that a crash leaves no id with another's history. */
        volatile struct session *session = &sessions->shared[chosen];
        session->id = 0;
        session->request = 0;
        session->last_notable = 0;
        session->id = id;
    }
    sessions_retain(sessions, chosen);
    return chosen;
}

void sessions_retain(struct sessions *sessions, uint32_t session)
{
    sessions->holdings[session].connections++;
}

void sessions_release(struct sessions *sessions, uint32_t session)
{
    sessions->holdings[session].connections--;
    sessions->holdings[session].released = ++sessions->releases;
}

bool sessions_recall(const struct sessions *sessions, uint32_t session, uint64_t request,
                     struct outcome *outcome)
{
    const struct session *known = &sessions->shared[session];
    if (request > known->request)
        return false;
    if (request == known->request)
        *outcome = known->outcome;
    else
        *outcome = (struct outcome){
            .status = request > known->last_notable ? LARDER_OK : LARDER_UNCERTAIN,
        };
    return true;
}
