#include "wire/poller.h"

#include <inttypes.h>

#include <larder/larder.h>

#include "base/clock.h"

#define DEFAULT_POLL_US 50
#define FAILURES_FORGIVEN 3
#define MOST_DOUBLINGS 6
#define QUICK_YIELD_US 2
#define SPIN_US 5

/* A few writes in a row are not yet a tight loop, and one interruption does not end it. */
#define TIGHT_PAUSE_US 5
#define ENOUGH_CREDIT_US 100
#define MOST_CREDIT_US 400

/* A yield this slow gave a whole time slice away. It is a crowd if over one in five does. */
#define SLOW_YIELD_US 2000
#define CROWDING_A_SLOW_YIELD 4
#define CROWDING_LIMIT (3 * CROWDING_A_SLOW_YIELD)
#define MOST_SKIPS 4096

larder_status poller_check(uint32_t poll_us, struct error *error)
{
    if (poll_us > MOST_POLL_US && poll_us != LARDER_NO_POLLING)
        return FAIL(error, LARDER_INVALID, "poll_us is %" PRIu32 "; the limit is %d", poll_us,
                    MOST_POLL_US);
    return LARDER_OK;
}

struct poller poller_make(uint32_t poll_us)
{
    if (poll_us == LARDER_NO_POLLING)
        return (struct poller){0};
    return (struct poller){.limit_us = poll_us != 0 ? poll_us : DEFAULT_POLL_US};
}

/*
 * Beside processes that compute, a sleeper is woken ahead of them and a yielder goes behind them.
 * So once that keeps happening, this sleeps through enough waits to dwarf the time that it lost.
 */
static void note_yield(struct poller *poller, int64_t took_us)
{
    if (took_us < SLOW_YIELD_US) {
        poller->crowding -= poller->crowding > 0;
        return;
    }
    poller->crowding += CROWDING_A_SLOW_YIELD;
    if (poller->crowding > CROWDING_LIMIT) {
        poller->crowding = CROWDING_LIMIT;
        poller->skips = (uint32_t)min_i64(took_us / 2, MOST_SKIPS);
    }
}

static void show(const struct poller *poller, bool is_running)
{
    if (poller->presence != NULL)
        atomic_store_explicit(poller->presence, is_running ? core_now() : NO_CORE,
                              memory_order_relaxed);
}

int64_t poller_yield(struct poller *poller)
{
    int64_t before = clock_timer_us();
    show(poller, false);
    sched_yield();
    show(poller, true);
    int64_t took_us = clock_timer_us() - before;
    note_yield(poller, took_us);
    return took_us;
}

static bool runs_apart(const _Atomic uint16_t *peer)
{
    return core_is_another(atomic_load_explicit(peer, memory_order_relaxed));
}

/* If no one else wants this core, spinning costs no one anything, whatever the peer is doing. */
static bool spin(const _Atomic uint16_t *peer, bool is_alone, bool (*ready)(void *), void *arg)
{
    for (int64_t stop = clock_timer_us() + SPIN_US;
         (is_alone || runs_apart(peer)) && clock_timer_us() < stop;) {
        if (ready(arg))
            return true;
    }
    return false;
}

static void note_failure(struct poller *poller)
{
    if (poller->failures < FAILURES_FORGIVEN + MOST_DOUBLINGS)
        poller->failures++;
    if (poller->failures > FAILURES_FORGIVEN)
        poller->skips =
            (uint32_t)max_u64(poller->skips, 1U << (poller->failures - FAILURES_FORGIVEN));
}

bool poller_watch(struct poller *poller, const _Atomic uint16_t *peer, bool (*ready)(void *),
                  void *arg)
{
    if (poller->limit_us == 0)
        return false;
    if (poller->skips > 0) {
        poller->skips--;
        return false;
    }

    /* The limit is on this process's own time. In a queue for a core, one yield outlasts it. */
    bool done = peer != NULL && spin(peer, false, ready, arg);
    for (int64_t spent_us = 0; !done && spent_us < poller->limit_us && poller->skips == 0;) {
        int64_t before = clock_timer_us();
        int64_t away_us = poller_yield(poller);
        done = ready(arg) || (peer != NULL && spin(peer, away_us <= QUICK_YIELD_US, ready, arg));
        if (!done)
            spent_us += clock_timer_us() - before - max_i64(away_us - QUICK_YIELD_US - 1, 0);
    }
    if (done)
        poller->failures = 0;
    else
        note_failure(poller);
    return done;
}

bool poller_poll(struct poller *poller, bool (*ready)(void *), void *arg)
{
    return poller_watch(poller, NULL, ready, arg);
}

bool pace_note_request(struct pace *pace, int64_t now_us)
{
    int64_t credit_us = pace->credit_us + TIGHT_PAUSE_US - (now_us - pace->replied_us);
    pace->credit_us = max_i64(0, min_i64(credit_us, MOST_CREDIT_US));
    return pace->credit_us >= ENOUGH_CREDIT_US;
}
