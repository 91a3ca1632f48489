/*
 * Criterion's runner has threads, and allocates between fork() and exec(). Before Clang 18, ASan
 * does not hold its allocator across a fork, so the child could wait forever for a lock that
 * another thread had.
 */
#include <pthread.h>
#include <stddef.h>

#if defined(__clang__) && __clang_major__ < 18
void lock_allocator(void) __asm__("_ZN6__asan18asan_mz_force_lockEv") __attribute__((weak));
void unlock_allocator(void) __asm__("_ZN6__asan20asan_mz_force_unlockEv") __attribute__((weak));

/* Registered first, so that other handlers run while the allocator is free. */
__attribute__((constructor(101))) static void hold_allocator_across_forks(void)
{
    if (lock_allocator != NULL)
        pthread_atfork(lock_allocator, unlock_allocator, unlock_allocator);
}
#endif
