/* Putting a connection to sleep on a flight, and waking it. */
#include "server/requests/flight_table.h"

void member_move(struct flights *flights, struct flight_member *member,
                 struct flight_members *queue)
{
    timers_cancel(&flights->deadlines, &member->deadline);
    if (member->queue != NULL)
        TAILQ_REMOVE(member->queue, member, link);
    member->queue = queue;
    if (queue != NULL)
        TAILQ_INSERT_TAIL(queue, member, link);
}

void member_sleep(struct flights *flights, struct flight_member *member, struct flight *flight,
                  int64_t deadline_us)
{
    member_move(flights, member, &flight->sleepers);
    timers_set(&flights->deadlines, &member->deadline, deadline_us, member);
    timers_set(&flights->timers, &flight->timer, flight->until, flight);
}

void members_wake(struct flights *flights, struct flight_members *queue)
{
    while (!TAILQ_EMPTY(queue))
        member_move(flights, TAILQ_FIRST(queue), &flights->woken);
}

struct flight_member *flights_take_woken(struct flights *flights, int64_t now_us)
{
    struct flight_member *member = TAILQ_FIRST(&flights->woken);
    if (member == NULL)
        member = timers_take_due(&flights->deadlines, now_us);
    if (member != NULL)
        member_move(flights, member, NULL);
    return member;
}

int64_t flights_next_us(struct flights *flights, int64_t now, int64_t now_us)
{
    int64_t until = timers_next(&flights->timers);
    return min_i64(timers_next(&flights->deadlines),
                   until != INT64_MAX ? now_us + (until - now) * 1000 : INT64_MAX);
}
