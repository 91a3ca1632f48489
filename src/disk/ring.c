#include "disk/ring.h"

#include "base/probe.h"

/* The version up to which an entry that is judged live now is known not to be killed. */
static uint64_t verified_up_to(const struct disk_ring *ring)
{
    const struct tier_context *context = ring->context;
    return context->restoring ? context_swept(context) : context_last_kill(context);
}

bool ring_append(struct disk_ring *ring, uint64_t hash, struct bytes record)
{
    uint64_t ring_size = ring->context->index.ring_size;
    uint64_t size = ring_frame_size(record.len);
    uint64_t to_end = ring_size - ring->head % ring_size;
    uint64_t padding = size > to_end ? to_end : 0;

    if (ring->tail == ring->head) {
        ring->tail = ring->head += padding;
        padding = 0;
        ring->swept = ring->swept_at_mark = verified_up_to(ring);
        ring->mark = ring->head;
    }
    if (ring->head + padding + size - ring->tail > ring_size)
        return false;
    /* A reader that sees these bytes change sees that its slot has. Pairs with lookup_entry. */
    atomic_thread_fence(memory_order_release);
    if (padding > 0) {
        *disk_index_frame(&ring->context->index, ring->head) =
            (struct ring_frame){.len = (uint32_t)(padding - sizeof(struct ring_frame)), 1};
        ring->head += padding;
    }

    struct ring_frame *frame = disk_index_frame(&ring->context->index, ring->head);
    *frame = (struct ring_frame){.len = (uint32_t)record.len, .hash = hash};
    bytes_copy(frame + 1, record);
    PROBE("spill.in-ring");
    slots_put(ring->slots, hash, location_in_ring(ring->head, record.len));
    ring->head += size;
    return true;
}

bool ring_advance_swept(struct disk_ring *ring)
{
    if (ring_used(ring) == 0 || ring->tail < ring->mark)
        return false;
    bool changed = ring->swept != ring->swept_at_mark;
    ring->swept = ring->swept_at_mark;
    ring->mark = ring->head;
    ring->swept_at_mark = verified_up_to(ring);
    return changed;
}
