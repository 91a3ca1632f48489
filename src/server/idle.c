#include "server/idle.h"

#include "base/clock.h"
#include "server/takeover/retire.h"

static bool has_workers(struct contents *contents, struct listener *listener)
{
    /* One that is in the listener's backlog is about to attach. */
    if (listener->connections->count == 0)
        listener_accept(listener);
    return listener->connections->count > 0 ||
           buffer_file_rings_held(&contents->memory.buffer, &contents->store.region) > 0 ||
           retire_has_workers(&contents->cache_dir);
}

bool idle_is_over(struct idle *idle, struct contents *contents, struct listener *listener)
{
    if (idle->limit_ms == 0)
        return false;
    int64_t now_ms = clock_monotonic_ms();
    if (has_workers(contents, listener))
        idle->since_ms = 0;
    else if (idle->since_ms == 0 || idle->ever_accepted != listener->connections->ever_accepted)
        idle->since_ms = now_ms;
    idle->ever_accepted = listener->connections->ever_accepted;
    return idle->since_ms != 0 && now_ms - idle->since_ms >= idle->limit_ms;
}
