/* A worker's own ring in the write buffer, and its writable view of the slots. */
#ifndef CLIENT_RING_H
#define CLIENT_RING_H

#include "store/write_buffer.h"

/* All zero if it has none. A forked child has neither mapping. */
struct own_ring {
    uint8_t *slots; /* the start of the file, as buffer_slot() takes it */
    size_t slots_size;
    struct ring *shared;
    uint64_t size;
    uint64_t index;
    uint64_t head;
    uint64_t notified_at; /* 1 + the tail, when the primary was last told that it is filling */
    uint64_t last_version;
};

/* If it cannot be mapped, *ring stays all zero. */
void ring_open(struct own_ring *ring, const struct region *region, int fd, uint64_t index);
void ring_close(struct own_ring *ring);

/* The position for a record of that many bytes, head and all. False if there is no room. */
bool ring_reserve(struct own_ring *ring, const struct region *region, uint64_t bytes,
                  uint64_t *position);

static inline uint8_t *ring_bytes(const struct own_ring *ring, uint64_t position)
{
    return (uint8_t *)ring->shared + (position & (ring->size - 1));
}

/* After the record that was reserved last has been swapped in. */
static inline void ring_advance(struct own_ring *ring, uint64_t end)
{
    ring->head = end;
    /* Pairs with the acquire in begin_pass. */
    STORE_RELEASE(ring->shared->head, end);
}

/* True when the ring is over half full, and then not until the primary has emptied some of it. */
bool ring_wants_draining(struct own_ring *ring, const struct region *region);

#endif
