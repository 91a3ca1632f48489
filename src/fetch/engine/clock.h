/* The clock for timeouts and pauses. Entries age by larder_now(). */
#ifndef FETCH_ENGINE_CLOCK_H
#define FETCH_ENGINE_CLOCK_H

#include <stdint.h>
#include <time.h>

static inline int64_t timer_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static inline int64_t timer_ms(void)
{
    return timer_us() / 1000;
}

#endif
