#ifndef BASE_RANDOM_H
#define BASE_RANDOM_H

#include <bsd/stdlib.h>
#include <stdint.h>

/* From 1 to INT64_MAX, and different on the two sides of a fork. */
static inline uint64_t random_id(void)
{
    uint64_t id;
    do {
        arc4random_buf(&id, sizeof id);
        id >>= 1;
    } while (id == 0);
    return id;
}

#endif
