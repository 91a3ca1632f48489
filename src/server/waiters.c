/* Putting a connection to sleep on a flight, and waking it. */
#include "server/flights.h"

void flyer_move(struct flights *flights, struct flyer *flyer, struct flyers *queue)
{
    timers_cancel(&flights->deadlines, &flyer->deadline);
    if (flyer->queue != NULL)
        TAILQ_REMOVE(flyer->queue, flyer, link);
    flyer->queue = queue;
    if (queue != NULL)
        TAILQ_INSERT_TAIL(queue, flyer, link);
}

void flyer_sleep(struct flights *flights, struct flyer *flyer, struct flight *flight,
                 int64_t deadline_us)
{
    flyer_stop_reading(flights, flyer);
    flyer_move(flights, flyer, &flight->sleepers);
    timers_set(&flights->deadlines, &flyer->deadline, deadline_us, flyer);
    timers_set(&flights->timers, &flight->timer, flight->until, flight);
}

void flyers_wake(struct flights *flights, struct flyers *queue)
{
    while (!TAILQ_EMPTY(queue))
        flyer_move(flights, TAILQ_FIRST(queue), &flights->woken);
}

struct flyer *flights_take_woken(struct flights *flights, int64_t now_us)
{
    struct flyer *flyer = TAILQ_FIRST(&flights->woken);
    if (flyer == NULL)
        flyer = timers_take_due(&flights->deadlines, now_us);
    if (flyer != NULL)
        flyer_move(flights, flyer, NULL);
    return flyer;
}

int64_t flights_next_us(struct flights *flights, int64_t now, int64_t now_us)
{
    int64_t until = timers_next(&flights->timers);
    return min_i64(timers_next(&flights->deadlines),
                   until != INT64_MAX ? now_us + (until - now) * 1000 : INT64_MAX);
}
