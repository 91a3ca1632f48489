#include "fetch/engine/refresh_queue.h"

#include <string.h>

#define GATHER_MS 5

void refresh_queue_init(struct refresh_queue *queue)
{
    TAILQ_INIT(&queue->waiting);
    TAILQ_INIT(&queue->running);
    queue->count = 0;
}

static struct task *find_key(const struct tasks *tasks, const struct task *task)
{
    struct task *other;
    TAILQ_FOREACH (other, tasks, link) {
        if (other->load.key_len == task->load.key_len &&
            memcmp(other->key, task->key, task->load.key_len) == 0)
            return other;
    }
    return NULL;
}

void refresh_queue_add(struct refresh_queue *queue, struct task *task, int64_t now_ms)
{
    if (queue->count == MAX_REFRESHES || find_key(&queue->waiting, task) != NULL ||
        find_key(&queue->running, task) != NULL)
        return;
    task->queued_at_ms = now_ms;
    task_hold(task);
    TAILQ_INSERT_TAIL(&queue->waiting, task, link);
    queue->count++;
}

bool refresh_queue_is_overdue(struct refresh_queue *queue, const struct task *task, int64_t now_ms,
                              struct task **replaced)
{
    const struct task *oldest = TAILQ_FIRST(&queue->waiting);
    *replaced = NULL;
    if (oldest == NULL || now_ms - oldest->queued_at_ms < OVERDUE_MS)
        return false;
    struct task *own = find_key(&queue->waiting, task);
    if (own == NULL)
        return queue->count == MAX_REFRESHES;
    if (now_ms - own->queued_at_ms < OVERDUE_MS)
        return false;
    TAILQ_REMOVE(&queue->waiting, own, link);
    queue->count--;
    *replaced = own;
    return true;
}

int64_t refresh_queue_ready_at(const struct refresh_queue *queue)
{
    const struct task *oldest = TAILQ_FIRST(&queue->waiting);
    if (oldest == NULL)
        return LARDER_NEVER;
    return oldest->queued_at_ms + (oldest->loaders.batch != NULL ? GATHER_MS : 0);
}

size_t refresh_queue_take(struct refresh_queue *queue, struct task *tasks[MAX_REFRESHES])
{
    struct task *task;
    struct task *next;
    size_t count = 0;
    TAILQ_FOREACH_SAFE (task, &queue->waiting, link, next) {
        if (count > 0 && !task_can_batch_with(tasks[0], task))
            continue;
        TAILQ_REMOVE(&queue->waiting, task, link);
        TAILQ_INSERT_TAIL(&queue->running, task, link);
        tasks[count++] = task;
        if (task->loaders.batch == NULL)
            break;
    }
    return count;
}

void refresh_queue_finish(struct refresh_queue *queue, struct task *const *tasks, size_t count)
{
    for (size_t i = 0; i < count; i++)
        TAILQ_REMOVE(&queue->running, tasks[i], link);
    queue->count -= count;
}
