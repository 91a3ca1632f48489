#include "store/setup.h"

#include <stdlib.h>

#include "store/commit.h"
#include "store/drain.h"

static bool queue_init(struct queue *queue, uint64_t capacity)
{
    *queue = (struct queue){.capacity = capacity, .items = calloc(capacity, sizeof *queue->items)};
    return queue->items != NULL;
}

bool store_init(struct store *store, const struct region *region, const struct plan *plan)
{
    *store = (struct store){.region = *region, .plan = *plan};
    store_begin(store, NO_SESSION, 0);
    STORE_RELAXED(region->header->growth_limit, region->shape.budget);

    /* The log can touch one more chunk than it fills. */
    store->chunks.count = region->shape.arena_size / CHUNK_SIZE + 1;
    store->chunks.items = calloc(store->chunks.count, sizeof *store->chunks.items);
    store->chunks.earliest = LARDER_NEVER;
    uint64_t most_stamps = plan->stamp_budget / (sizeof(struct record) + sizeof(struct stamp));
    if (store->chunks.items != NULL && queue_init(&store->stamps.queue, most_stamps) &&
        queue_init(&store->idempotency_keys, plan->idempotency_limit) &&
        drain_init(&store->drain, &region->shape) &&
        (!store_has_queues(store) ||
         s3fifo_init(&store->s3fifo, region->shape.bucket_count * BUCKET_SLOTS, plan->max_entries)))
        return true;
    store_free(store);
    return false;
}

void store_free(struct store *store)
{
    free(store->chunks.items);
    free(store->stamps.queue.items);
    free(store->idempotency_keys.items);
    free(store->kill_count.tags);
    drain_free(&store->drain);
    s3fifo_free(&store->s3fifo);
    *store = (struct store){0};
}
