#include "server/connections/parking.h"

void parking_init(struct parking *parking, struct flights *flights)
{
    *parking = (struct parking){.flights = flights};
    TAILQ_INIT(&parking->parked);
    TAILQ_INIT(&parking->awaiting_work);
    TAILQ_INIT(&parking->awaiting_input);
}

static struct connection_list *queue_of(struct parking *parking, enum wait wait)
{
    return wait == AWAITS_WORK    ? &parking->awaiting_work
           : wait == AWAITS_INPUT ? &parking->awaiting_input
                                  : NULL;
}

void parking_set(struct parking *parking, struct connection *connection, enum wait wait)
{
    enum wait before = connection->parked;
    if (wait == before)
        return;
    connection->parked = wait;
    parking->stirred |= wait == AWAITS_WORK || before == AWAITS_WORK;
    if (wait == AWAITS_WORK)
        parking->next_pass_us = 0;
    if (before == AWAITS_FLIGHT && connection->member.reading == NULL)
        member_move(parking->flights, &connection->member, NULL);

    struct connection_list *left = queue_of(parking, before);
    struct connection_list *joined = queue_of(parking, wait);
    if (left != NULL)
        TAILQ_REMOVE(left, connection, queue_link);
    if (joined != NULL)
        TAILQ_INSERT_TAIL(joined, connection, queue_link);
    if (before == NOT_PARKED)
        TAILQ_INSERT_TAIL(&parking->parked, connection, parked_link);
    if (wait == NOT_PARKED)
        TAILQ_REMOVE(&parking->parked, connection, parked_link);
}
