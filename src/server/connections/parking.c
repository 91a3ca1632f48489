#include "server/connections/parking.h"

#include "base/probe.h"
#include "server/connections/buffers.h"

/* Each may be sent a socket's worth of a value, and other workers get their turn in between. */
#define WOKEN_A_TURN 8

/*
 * Only serving a request tells whether the background work that it waits for is done. Beyond a few
 * of them, passes in which none gets further take at most one part in this many of the time.
 */
#define VAIN_PASS_SHARE 20
#define FEW_PARKED 4

/* No event says that the disk has stalled, so those requests are also tried this often. */
#define RETRY_US 10000

void parking_init(struct server *server)
{
    TAILQ_INIT(&server->awaiting_work);
    TAILQ_INIT(&server->awaiting_input);
}

static struct connections *queue_of(struct server *server, enum parking parking)
{
    return parking == AWAITS_WORK    ? &server->awaiting_work
           : parking == AWAITS_INPUT ? &server->awaiting_input
                                     : NULL;
}

void parking_set(struct server *server, struct connection *connection, enum parking parking)
{
    enum parking before = connection->parked;
    if (parking == before)
        return;
    connection->parked = parking;
    server->stirred |= parking == AWAITS_WORK || before == AWAITS_WORK;
    if (parking == AWAITS_WORK)
        server->next_pass_us = 0;
    if (before == AWAITS_FLIGHT && connection->member.reading == NULL)
        member_move(&server->flights, &connection->member, NULL);

    struct connections *left = queue_of(server, before);
    struct connections *joined = queue_of(server, parking);
    if (left != NULL)
        TAILQ_REMOVE(left, connection, queue_link);
    if (joined != NULL)
        TAILQ_INSERT_TAIL(joined, connection, queue_link);
    if (before == NOT_PARKED)
        TAILQ_INSERT_TAIL(&server->parked, connection, parked_link);
    if (parking == NOT_PARKED)
        TAILQ_REMOVE(&server->parked, connection, parked_link);
}

static void resume_awaiting_work(struct server *server)
{
    struct connection *connection;
    struct connection *next;
    unsigned count = 0;
    int64_t now_us = TAILQ_EMPTY(&server->awaiting_work) ? INT64_MAX : clock_timer_us();
    server->owes_pass = now_us < server->next_pass_us;
    if (server->owes_pass)
        return;
    server->sweep_awaited = false;
    TAILQ_FOREACH_SAFE (connection, &server->awaiting_work, queue_link, next) {
        PROBE("parked.resuming");
        connection_resume(server, connection);
        count++;
    }
    if (count > FEW_PARKED && !server->stirred)
        server->next_pass_us = now_us + (clock_timer_us() - now_us) * VAIN_PASS_SHARE;
}

static bool has_input_turn(const struct server *server)
{
    return !TAILQ_EMPTY(&server->awaiting_input) && buffers_can_reserve(server);
}

/* Returns whether there may be more. */
static bool resume_woken(struct server *server, int64_t now_us)
{
    struct flights *flights = &server->flights;
    if (!RB_EMPTY(&flights->timers))
        flights_tick(flights, region_now(&server->store.region));
    for (int i = 0; i < WOKEN_A_TURN; i++) {
        char *member = (char *)flights_take_woken(flights, now_us);
        if (member == NULL)
            return false;
        struct connection *connection = (void *)(member - offsetof(struct connection, member));
        /* If unread replies hold its request back, it is then served as any other would be. */
        if (connection->parked == AWAITS_FLIGHT)
            parking_set(server, connection, NOT_PARKED);
        PROBE("parked.resuming");
        connection_resume(server, connection);
    }
    return true;
}

bool parking_resume(struct server *server, int64_t now_us)
{
    resume_awaiting_work(server);
    for (int i = 0; i < WOKEN_A_TURN && has_input_turn(server); i++)
        connection_resume(server, TAILQ_FIRST(&server->awaiting_input));
    return resume_woken(server, now_us) || has_input_turn(server);
}

int64_t parking_next_us(struct server *server)
{
    int64_t now_us = clock_timer_us();
    int64_t next_us = flights_next_us(&server->flights, region_now(&server->store.region), now_us);
    if (server->owes_pass)
        return min_i64(next_us, server->next_pass_us);
    return TAILQ_EMPTY(&server->awaiting_work) ? next_us : min_i64(next_us, now_us + RETRY_US);
}
