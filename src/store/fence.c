#include "store/fence.h"

#include "base/probe.h"

bool drain_is_empty(const struct store *store)
{
    const struct region *region = &store->region;
    for (uint64_t i = 0; i < LOAD_RELAXED(region->header->rings_allocated); i++) {
        if (LOAD_ACQUIRE(buffer_ring_at(region, i)->head) != LOAD_RELAXED(region->ring_tails[i]))
            return false;
    }
    return true;
}

void drain_request(struct store *store)
{
    if (buffer_is_in_use(&store->region))
        store->drain.wanted = store->drain.begun + 1;
}

bool drain_await(struct store *store, uint64_t *ticket)
{
    if (*ticket == 0 && buffer_is_in_use(&store->region)) {
        drain_fence(store);
        drain_request(store);
        *ticket = store->drain.wanted;
    }
    return store->drain.ended >= *ticket || !buffer_is_in_use(&store->region);
}

bool drain_await_stamp(struct store *store, uint64_t killed)
{
    if (killed <= store->drain.drained || !buffer_is_in_use(&store->region))
        return true;
    drain_request(store);
    return false;
}

void drain_fence(struct store *store)
{
    const struct region *region = &store->region;
    if (!buffer_is_in_use(region))
        return;
    /* With a worker's exchange of `writing`: either this sees it, or it sees what came before. */
    atomic_thread_fence(memory_order_seq_cst);
    for (uint64_t i = 0, count = LOAD_RELAXED(region->header->rings_allocated); i < count; i++) {
        uint64_t slot = LOAD_ACQUIRE(buffer_ring_at(region, i)->writing) - 1;
        if (slot >= region->shape.buffer_slot_count)
            continue;
        uint64_t word = atomic_fetch_or(buffer_slot(region->buffer, slot), SLOT_FROZEN);
        if (word & SLOT_FILTER) {
            store->drain.fenced[i] = slot + 1;
            store->drain.has_fenced = true;
        } else if (!(word & SLOT_FROZEN)) {
            thaw_slot(store, slot);
        }
    }
}

void drain_before_kill(struct store *store, uint64_t version, bool is_flush)
{
    if (!buffer_is_in_use(&store->region))
        return;
    if (is_flush)
        STORE_RELAXED(store->region.header->next_flush, version);
    STORE_RELAXED(store->region.header->next_kill, version);
    PROBE("drain.kill-announced");
    if (!PROBE_FIRES("broken.no-fence"))
        drain_fence(store);
}
