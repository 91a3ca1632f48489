/* Loading a key: leading its flight or waiting for it. Each call leaves the outcome in the task. */
#ifndef FETCH_ENGINE_LOAD_H
#define FETCH_ENGINE_LOAD_H

#include "fetch/engine/task.h"

/* True if the task now leads or has joined a flight, or is to load without one. */
bool load_begin(struct task *task, bool joins);

/* Stores the answer and ends the flight. Returns whether that took effect. */
bool load_end_flight(struct task *task);

/* The same after a loader has run, which is counted. */
void load_finish(struct task *task, int64_t took_us);

/*
 * The whole of one task's load, or of several with one call of the batch loader that they share.
 * Each is marked `is_done` as soon as it is, and not touched again. Returns how many were loaded.
 */
size_t load_run(struct task *const *tasks, size_t count, larder *cache);

#endif
