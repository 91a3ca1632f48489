/*
 * A pointer for each thread, found with no lock. Threads are numbered from 0, and the number of one
 * that has ended goes to a later one, which finds the same pointers.
 */
#ifndef BASE_THREAD_TABLE_H
#define BASE_THREAD_TABLE_H

#include <stdatomic.h>

#include "base/util.h"

struct thread_name {
    uint32_t number;
    uint64_t serial; /* never given twice; 0 until thread_take_number() */
};

extern _Thread_local struct thread_name this_thread __attribute__((visibility("hidden")));

/* Unless this thread has one. False without memory. */
bool thread_take_number(void);

#define THREAD_CHUNK 256
#define MOST_THREADS (THREAD_CHUNK * THREAD_CHUNK)

/* All zero at first. */
struct thread_table {
    _Atomic(void **) chunks[THREAD_CHUNK];
};

static inline void *thread_table_get(const struct thread_table *table, uint32_t number)
{
    void **chunk =
        atomic_load_explicit(&table->chunks[number / THREAD_CHUNK], memory_order_acquire);
    return chunk != NULL ? chunk[number % THREAD_CHUNK] : NULL;
}

/* Where this thread's pointer is. NULL without memory. */
void **thread_table_place(struct thread_table *table);

/* Passes each pointer that is not NULL to `release`. */
void thread_table_free(struct thread_table *table, void (*release)(void *));

#endif
