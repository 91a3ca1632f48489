/* A ring of stamps or idempotency records, oldest first. */
#ifndef STORE_QUEUE_H
#define STORE_QUEUE_H

#include "store/layout.h"

/* An item is stale if its record has been replaced or removed. */
struct queue {
    struct queued {
        uint64_t hash;
        uint64_t version;
    } * items;
    uint64_t capacity;
    uint64_t front;
    uint64_t len;
};

static inline void queue_push(struct queue *queue, uint64_t hash, uint64_t version)
{
    assert(queue->len < queue->capacity);
    queue->items[(queue->front + queue->len++) % queue->capacity] = (struct queued){hash, version};
}

static inline struct queued queue_front(const struct queue *queue)
{
    assert(queue->len > 0);
    return queue->items[queue->front];
}

static inline struct queued queue_pop(struct queue *queue)
{
    struct queued item = queue_front(queue);
    queue->front = (queue->front + 1) % queue->capacity;
    queue->len--;
    return item;
}

#endif
