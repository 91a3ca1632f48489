/*
 * The one lock of every pool and private layer in the process. fork() holds it, so a child never
 * finds their lists half changed. Call nothing of the program's or the client's while holding it.
 */
#ifndef FETCH_PROCESS_LOCK_H
#define FETCH_PROCESS_LOCK_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

void process_lock(void);
void process_unlock(void);

/* Makes a condition for process_wait(). */
void process_condition_init(pthread_cond_t *condition);

/* With the lock held. False once the deadline, on CLOCK_MONOTONIC or LARDER_NEVER, has passed. */
bool process_wait(pthread_cond_t *condition, int64_t deadline_ms);

/* Never 0. Once the lock has been used, it differs in a child from what it was in the parent. */
unsigned fork_count(void);

#endif
