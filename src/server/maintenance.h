/* What the primary does on a timer: it shows that it is alive, and mends its surroundings. */
#ifndef SERVER_MAINTENANCE_H
#define SERVER_MAINTENANCE_H

#include "server/connections/listener.h"
#include "server/connections/serving.h"
#include "server/idle.h"
#include "server/owner.h"

#define TICK_US 200000

struct maintenance {
    struct contents *contents;
    struct serving *serving;
    struct listener *listener;
    struct complaints *complaints;
    const struct owner *owner;
    enum ending *ending;
    pid_t master; /* stop when this is no longer the parent; or 0 */
    struct idle idle;
    uint64_t ticks;
    int64_t next_tick_us;
    int64_t next_reap_us;
    int64_t next_tidy_us;
};

void maintenance_tick(struct maintenance *maintenance, int64_t now_us);

#endif
