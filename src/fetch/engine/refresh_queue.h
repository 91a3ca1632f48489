/* The refreshes that stale hits have asked for, one for each key. Its owner does the locking. */
#ifndef FETCH_ENGINE_REFRESH_QUEUE_H
#define FETCH_ENGINE_REFRESH_QUEUE_H

#include "fetch/engine/task.h"

/* A refresh that finds the queue full is asked for again by the next stale hit. */
#define MAX_REFRESHES 1024

/* How long background work may wait for someone to run it before a fetch does. */
#define OVERDUE_MS 1000

TAILQ_HEAD(tasks, task);

struct refresh_queue {
    struct tasks waiting; /* oldest first */
    struct tasks running;
    size_t count; /* of both */
};

void refresh_queue_init(struct refresh_queue *queue);

/* Takes a reference, unless the key has a refresh already or the queue is full. */
void refresh_queue_add(struct refresh_queue *queue, struct task *task, int64_t now_ms);

/*
 * Whether the key's refresh, or in a full queue the oldest, has waited for too long. The key's is
 * then taken out, and its reference passes to *replaced.
 */
bool refresh_queue_is_overdue(struct refresh_queue *queue, const struct task *task, int64_t now_ms,
                              struct task **replaced);

/* When the oldest should start, having given others time to join its batch; or LARDER_NEVER. */
int64_t refresh_queue_ready_at(const struct refresh_queue *queue);

/* Marks as running the oldest, and all that can share a call of its batch loader. */
size_t refresh_queue_take(struct refresh_queue *queue, struct task *tasks[MAX_REFRESHES]);

/* The references pass to the caller. */
void refresh_queue_finish(struct refresh_queue *queue, struct task *const *tasks, size_t count);

#endif
