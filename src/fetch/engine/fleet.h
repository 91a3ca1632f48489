/*
 * A load's dealings with a layer that other hosts share: its ticket, and its lock.
 *
 * Guarantee: a load that began before a change on another host is stored nowhere.
 *
 * Why: the leader takes a ticket before its loader runs, and that layer is written first and
 * refuses a ticket from before the change. If the change comes after the write, the layer brings it
 * to this host like any other, and there it overtakes the flight or kills the entry.
 *
 * A loader may answer with the stale value that it is given. So it gets one only if that layer
 * still has it after the ticket was taken: its removal might be on its way to this host.
 *
 * Only a flight's leader waits for the lock, so each host has one caller in the queue. No one waits
 * while holding a lock, so overlapping batches cannot deadlock.
 */
#ifndef FETCH_ENGINE_FLEET_H
#define FETCH_ENGINE_FLEET_H

#include "fetch/engine/task.h"

enum fleet_step {
    FLEET_LOAD,
    FLEET_WAIT, /* call fleet_wait() */
    FLEET_OVER  /* the flight has ended, and the outcome is in the task */
};

/* These are for a task that leads its flight. */
enum fleet_step fleet_enter(struct task *task, bool waits);
enum fleet_step fleet_wait(struct task *task);
void fleet_leave(struct task *task);

/* Takes the fleet's lock on prewarming for one interval, if the configuration asks for locks. */
bool fleet_may_prewarm(const struct definition *definition, larder *cache, int64_t interval_ms);

#endif
