#include "server/timers.h"

/* The tree holds no two equal keys, so addresses break ties. */
static int compare(const struct timer *a, const struct timer *b)
{
    if (a->at != b->at)
        return a->at < b->at ? -1 : 1;
    return ((uintptr_t)a > (uintptr_t)b) - ((uintptr_t)a < (uintptr_t)b);
}

/* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): it cannot see the tree's invariants */
RB_GENERATE_INTERNAL(timers, timer, node, compare, __attribute__((unused)) static)

void timers_cancel(struct timers *timers, struct timer *timer)
{
    if (timer->owner != NULL)
        RB_REMOVE(timers, timers, timer);
    timer->owner = NULL;
}

void timers_set(struct timers *timers, struct timer *timer, int64_t at, void *owner)
{
    timers_cancel(timers, timer);
    if (at == INT64_MAX)
        return;
    timer->at = at;
    timer->owner = owner;
    RB_INSERT(timers, timers, timer);
}

int64_t timers_next(struct timers *timers)
{
    const struct timer *first = RB_MIN(timers, timers);
    return first != NULL ? first->at : INT64_MAX;
}

void *timers_take_due(struct timers *timers, int64_t now)
{
    struct timer *first = RB_MIN(timers, timers);
    if (first == NULL || first->at > now)
        return NULL;
    void *owner = first->owner;
    timers_cancel(timers, first);
    return owner;
}
