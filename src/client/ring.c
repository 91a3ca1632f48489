#include "client/ring.h"

#include <sys/mman.h>

#include "base/fork.h"

/* A child that inherited one would keep the ring from being given to anyone else. */
static void *map_for_this_process(int fd, uint64_t offset, size_t size)
{
    fork_hold();
    void *base = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, (off_t)offset);
    if (base != MAP_FAILED && madvise(base, size, MADV_DONTFORK) != 0) {
        munmap(base, size);
        base = MAP_FAILED;
    }
    fork_release_with(-1);
    if (base == MAP_FAILED)
        return NULL;
    madvise(base, size, MADV_DONTDUMP);
    return base;
}

void ring_open(struct own_ring *ring, const struct region *region, int fd, uint64_t index)
{
    ring_close(ring);
    if (index >= layout_ring_count(&region->shape))
        return;
    struct ring_extent extent = ring_extent(&region->shape, index);
    *ring = (struct own_ring){
        .slots_size = buffer_rings_at(&region->shape), .size = extent.size, .index = index};
    ring->slots = map_for_this_process(fd, 0, ring->slots_size);
    ring->shared = map_for_this_process(fd, extent.offset, extent.size);
    if (ring->slots == NULL || ring->shared == NULL) {
        ring_close(ring);
        return;
    }

    /* Its last owner may have been killed between a swap and moving the head. */
    uint64_t tail = LOAD_ACQUIRE(region->ring_tails[index]);
    uint64_t end = max_u64(LOAD_RELAXED(ring->shared->head), LOAD_RELAXED(ring->shared->reserved));
    STORE_RELAXED(ring->shared->writing, 0);
    ring_advance(ring, end - tail <= ring->size && end % CACHE_LINE == 0 ? end : tail + ring->size);
}

void ring_close(struct own_ring *ring)
{
    if (ring->slots != NULL)
        munmap(ring->slots, ring->slots_size);
    if (ring->shared != NULL)
        munmap(ring->shared, ring->size);
    *ring = (struct own_ring){0};
}

bool ring_reserve(struct own_ring *ring, const struct region *region, uint64_t bytes,
                  uint64_t *position)
{
    uint64_t tail = LOAD_ACQUIRE(region->ring_tails[ring->index]);
    /* Only noise in the shared head can have taken the tail past this one. */
    *position = max_u64(ring->head, tail);
    uint64_t offset = *position & (ring->size - 1);
    if (offset == 0 || offset + bytes > ring->size)
        *position = round_up(*position, ring->size) + CACHE_LINE;
    if (bytes > ring->size / 4)
        return false;
    if (*position + bytes > min_u64(tail + ring->size, LAST_RING_POSITION)) {
        /* In case it is noise that keeps the primary from seeing how far this has got. */
        STORE_RELEASE(ring->shared->head, ring->head);
        return false;
    }
    STORE_RELAXED(ring->shared->reserved, *position + bytes);
    return true;
}

bool ring_wants_draining(struct own_ring *ring, const struct region *region)
{
    uint64_t tail = LOAD_RELAXED(region->ring_tails[ring->index]);
    if (ring->head <= tail + ring->size / 2 || ring->notified_at == tail + 1)
        return false;
    ring->notified_at = tail + 1;
    return true;
}
