/* When the records in each stretch of the log expire, so that a sweep can pass over most of it. */
#ifndef STORE_CHUNKS_H
#define STORE_CHUNKS_H

#include "store/layout.h"

/* The sweep's unit of work: the records that begin within this many bytes of the log. */
#define CHUNK_SIZE (32 * KIB)

struct chunk {
    uint64_t first;   /* position of its first record */
    int64_t earliest; /* no record in it expires before this */
};

struct chunks {
    struct chunk *items;
    uint64_t count;
    int64_t earliest; /* of them all */
};

static inline struct chunk *chunk_at(const struct chunks *chunks, uint64_t position)
{
    return &chunks->items[position / CHUNK_SIZE % chunks->count];
}

/* False if no record begins in that stretch, so that the chunk still describes an earlier lap. */
static inline bool chunk_covers(const struct chunk *chunk, uint64_t position)
{
    return chunk->first / CHUNK_SIZE == position / CHUNK_SIZE;
}

static inline void chunks_note(struct chunks *chunks, uint64_t position, int64_t expires)
{
    struct chunk *chunk = chunk_at(chunks, position);
    if (position == 0 || !chunk_covers(chunk, position))
        *chunk = (struct chunk){.first = position, .earliest = LARDER_NEVER};
    chunk->earliest = min_i64(chunk->earliest, expires);
    chunks->earliest = min_i64(chunks->earliest, expires);
}

#endif
