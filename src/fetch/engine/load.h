/* Loading a key: leading its flight or waiting for it. Each call leaves the outcome in the task. */
#ifndef FETCH_ENGINE_LOAD_H
#define FETCH_ENGINE_LOAD_H

#include "fetch/engine/task.h"

/* True if the task now leads or has joined a flight, or is to load without one. */
bool load_begin(struct task *task, bool joins);

void load_wait(struct task *task);

/* Stores the answer and ends the flight. Returns whether that took effect. */
bool load_end_flight(struct task *task);

/* The same after a loader has run, which is counted. */
void load_finish(struct task *task, int64_t took_us);

/* Runs the batch loader for tasks that lead, and finishes each. */
void load_in_batch(larder_load *const *loads, size_t count);

/* For a task that leads: waits for the fleet's lock if it must, then loads if it still has to. */
void load_lead(struct task *task);

/* The whole of a load, on task->cache. */
void load_run(struct task *task);

#endif
