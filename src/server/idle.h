/*
 * Noticing that no process has had a handle for larder_config.idle_stop_ms.
 *
 * A worker that only reads or buffers may have no connection, so the kernel's locks are asked too.
 * One that connects just too late is hung up on, as at any stop, and starts a primary if it may.
 */
#ifndef SERVER_IDLE_H
#define SERVER_IDLE_H

#include "server/connections/listener.h"
#include "server/contents.h"

struct idle {
    int64_t limit_ms;       /* 0 for none */
    int64_t since_ms;       /* 0 until a look finds no worker */
    uint64_t ever_accepted; /* at the last look */
};

/* Call at every tick. */
bool idle_is_over(struct idle *idle, struct contents *contents, struct listener *listener);

#endif
