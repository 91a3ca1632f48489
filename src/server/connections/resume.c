#include "server/connections/resume.h"

#include "base/clock.h"
#include "base/probe.h"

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

static void resume_awaiting_work(struct serving *serving)
{
    struct connection *connection;
    struct connection *next;
    unsigned count = 0;
    int64_t now_us = TAILQ_EMPTY(&serving->parking.awaiting_work) ? INT64_MAX : clock_timer_us();
    serving->parking.owes_pass = now_us < serving->parking.next_pass_us;
    if (serving->parking.owes_pass)
        return;
    serving->parking.sweep_awaited = false;
    TAILQ_FOREACH_SAFE (connection, &serving->parking.awaiting_work, queue_link, next) {
        PROBE("parked.resuming");
        serving_resume(serving, connection);
        count++;
    }
    if (count > FEW_PARKED && !serving->parking.stirred)
        serving->parking.next_pass_us = now_us + (clock_timer_us() - now_us) * VAIN_PASS_SHARE;
}

static bool has_input_turn(const struct serving *serving)
{
    return !TAILQ_EMPTY(&serving->parking.awaiting_input) && buffers_can_reserve(&serving->buffers);
}

/* Returns whether there may be more. */
static bool resume_woken(struct serving *serving, int64_t now_us)
{
    struct flights *flights = serving->flights;
    if (!RB_EMPTY(&flights->timers))
        flights_tick(flights, region_now(&serving->contents->store.region));
    for (int i = 0; i < WOKEN_A_TURN; i++) {
        char *member = (char *)flights_take_woken(flights, now_us);
        if (member == NULL)
            return false;
        struct connection *connection = (void *)(member - offsetof(struct connection, member));
        /* If unread replies hold its request back, it is then served as any other would be. */
        if (connection->parked == AWAITS_FLIGHT)
            parking_set(&serving->parking, connection, NOT_PARKED);
        PROBE("parked.resuming");
        serving_resume(serving, connection);
    }
    return true;
}

bool resume_parked(struct serving *serving, int64_t now_us)
{
    resume_awaiting_work(serving);
    for (int i = 0; i < WOKEN_A_TURN && has_input_turn(serving); i++)
        serving_resume(serving, TAILQ_FIRST(&serving->parking.awaiting_input));
    return resume_woken(serving, now_us) || has_input_turn(serving);
}

int64_t resume_next_us(struct serving *serving)
{
    int64_t now_us = clock_timer_us();
    int64_t next_us =
        flights_next_us(serving->flights, region_now(&serving->contents->store.region), now_us);
    if (serving->parking.owes_pass)
        return min_i64(next_us, serving->parking.next_pass_us);
    return TAILQ_EMPTY(&serving->parking.awaiting_work) ? next_us
                                                        : min_i64(next_us, now_us + RETRY_US);
}
