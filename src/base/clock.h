/* The three clocks: one for lifetimes, one for people, one for timeouts. */
#ifndef BASE_CLOCK_H
#define BASE_CLOCK_H

#include <stdatomic.h>
#include <stdint.h>
#include <time.h>

#ifdef LARDER_TESTING
/* Kept in shared memory, it replaces the first two clocks in a test and every process it forks. */
struct injected_clock {
    _Atomic int64_t monotonic_ms;
    _Atomic int64_t wall_ms;
    _Atomic uint64_t reboots;
};
extern struct injected_clock *clock_injected;
#endif

/* Coarse: it advances once a kernel tick, and reading it never enters the kernel. */
static inline int64_t clock_monotonic_ms(void)
{
#ifdef LARDER_TESTING
    if (clock_injected != NULL)
        return clock_injected->monotonic_ms;
#endif
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    /* Divides by a million, exactly for anything up to a billion. */
    return (int64_t)now.tv_sec * 1000 + ((int64_t)now.tv_nsec * 1125899907 >> 50);
}

int64_t clock_wall_ms(void);

/* Precise, monotonic and never injected. */
int64_t clock_timer_us(void);

/* Names this boot of the machine, within which the monotonic clock is one clock. 0 if unknown. */
uint64_t clock_boot_id(void);

/* Sleeps at most that long: a signal cuts it short. */
void clock_nap_us(int64_t us);

#endif
