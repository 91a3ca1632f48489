/* Locks that fork() takes too, so that a child finds nothing half changed. */
#ifndef REDIS_PROCESS_LOCK_H
#define REDIS_PROCESS_LOCK_H

/* For all that threads share. Hold it briefly, and never while waiting. */
void process_lock(void);
void process_unlock(void);

/* Puts off any fork(), around code with locks of its own. It excludes no thread. Take it first. */
void forks_hold(void);
void forks_release(void);

#endif
