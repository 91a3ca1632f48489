#include "redis/worker/breaker.h"

#include <stdlib.h>

#include "redis/clock.h"
#include "redis/process_lock.h"

#define FAILURES_TO_OPEN 3
#define OPEN_MS 1000

/* This process's failures in a row. */
struct streak {
    unsigned slot;
    unsigned failures;
    int64_t open_until_ms;
    struct failure cause;
    SLIST_ENTRY(streak) of_breaker;
};

static struct streak *find(struct breaker *breaker, unsigned slot)
{
    struct streak *streak;
    SLIST_FOREACH (streak, &breaker->streaks, of_breaker) {
        if (streak->slot == slot)
            break;
    }
    return streak;
}

bool breaker_is_open(struct breaker *breaker, larder *cache, unsigned slot, struct failure *cause)
{
    process_lock();
    const struct streak *streak = find(breaker, slot);
    bool is_open = streak != NULL && monotonic_ms() < streak->open_until_ms;
    if (is_open)
        *cause = streak->cause;
    process_unlock();
    return is_open || host_state_is_down(cache, slot, cause);
}

static unsigned count_failure(struct breaker *breaker, unsigned slot)
{
    process_lock();
    struct streak *streak = find(breaker, slot);
    if (streak == NULL && (streak = calloc(1, sizeof *streak)) != NULL) {
        streak->slot = slot;
        SLIST_INSERT_HEAD(&breaker->streaks, streak, of_breaker);
    }
    unsigned failures = streak != NULL ? ++streak->failures : 0;
    process_unlock();
    return failures;
}

void breaker_note_failure(struct breaker *breaker, larder *cache, unsigned slot,
                          const struct failure *cause)
{
    struct failure shared;
    if (count_failure(breaker, slot) < FAILURES_TO_OPEN)
        return;
    host_state_add_down(cache, slot, cause->text, OPEN_MS);
    if (host_state_is_down(cache, slot, &shared))
        return;
    /* With no primary to hold the state, this process has a breaker of its own. */
    process_lock();
    struct streak *streak = find(breaker, slot);
    if (streak != NULL) {
        streak->open_until_ms = monotonic_ms() + OPEN_MS;
        streak->cause = *cause;
    }
    process_unlock();
}

void breaker_note_success(struct breaker *breaker, unsigned slot)
{
    process_lock();
    struct streak *streak = find(breaker, slot);
    if (streak != NULL)
        SLIST_REMOVE(&breaker->streaks, streak, streak, of_breaker);
    process_unlock();
    free(streak);
}

void breaker_free(struct breaker *breaker)
{
    struct streak *next;
    for (struct streak *streak = SLIST_FIRST(&breaker->streaks); streak != NULL; streak = next) {
        next = SLIST_NEXT(streak, of_breaker);
        free(streak);
    }
}
