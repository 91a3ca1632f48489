#include "disk/snapshot_budget.h"

#define IDEMPOTENCY_DIVISOR 2
#define STAMPS_DIVISOR 8
#define SESSIONS_DIVISOR 8
#define WATERMARKS_DIVISOR 16

/* The most by which a stamp or idempotency record is larger as an item than in memory. */
#define ITEM_GROWTH 16

static uint64_t size_of_kind(const struct store *store, enum record_kind kind)
{
    return store->kinds[kind].bytes + store->kinds[kind].records * ITEM_GROWTH;
}

uint64_t budget_most_needed(const struct store *store)
{
    const struct shape *shape = &store->region.shape;
    return store->live.bytes + store->live.records * ITEM_GROWTH +
           shape->cell_count * sizeof(struct watermark) +
           shape->worker_count * sizeof(struct session);
}

/* The version is an estimate, from the average size. The count of bytes is what holds the limit. */
static struct quota quota_of(const struct queue *queue, uint64_t needed, uint64_t bytes)
{
    if (needed <= bytes || queue->len == 0)
        return (struct quota){bytes};
    uint64_t kept = max_u64(bytes / (needed / queue->len + 1), 1);
    uint64_t first = queue->front + queue->len - kept;
    return (struct quota){bytes, queue->items[first % queue->capacity].version};
}

struct snapshot_budget budget_of(const struct store *store, uint64_t room)
{
    uint64_t stamps = size_of_kind(store, KIND_TAG) + size_of_kind(store, KIND_PREFIX);
    struct snapshot_budget budget = {
        .stamps = quota_of(&store->stamps.queue, stamps, room / STAMPS_DIVISOR),
        .idempotency_keys =
            quota_of(&store->idempotency_keys, size_of_kind(store, KIND_IDEMPOTENCY),
                     room / IDEMPOTENCY_DIVISOR),
        .cell_count = store->region.shape.cell_count,
        .session_count = room / SESSIONS_DIVISOR / sizeof(struct session),
        .leaves_stamps_out = stamps > room / STAMPS_DIVISOR,
    };
    while (budget.cell_count * sizeof(struct watermark) > room / WATERMARKS_DIVISOR)
        budget.cell_count /= 2;
    return budget;
}

bool budget_admit(struct snapshot_budget *budget, const struct entry *entry)
{
    struct quota *quota =
        entry->name.kind == KIND_IDEMPOTENCY ? &budget->idempotency_keys : &budget->stamps;
    uint64_t size = entry_size(entry) + ITEM_GROWTH;
    if (entry->version < quota->oldest || size > quota->bytes)
        return false;
    quota->bytes -= size;
    return true;
}
