#include "base/thread_table.h"

#include <pthread.h>
#include <stdlib.h>

#include "base/fork.h"

_Thread_local struct thread_name this_thread;

/* These are guarded by fork_hold(). A child never gives out the numbers of its parent's threads. */
static uint64_t taken[MOST_THREADS / 64];
static uint64_t last_serial;
static pthread_key_t at_exit;
static bool has_key;

static void give_back(void *unused)
{
    (void)unused;
    fork_hold();
    taken[this_thread.number / 64] &= ~(UINT64_C(1) << this_thread.number % 64);
    fork_release_with(-1);
    this_thread = (struct thread_name){0};
}

/* A thread may outlive the library. */
__attribute__((destructor)) static void forget_threads(void)
{
    if (has_key)
        pthread_key_delete(at_exit);
}

bool thread_take_number(void)
{
    if (this_thread.serial != 0)
        return true;
    fork_hold();
    has_key = has_key || pthread_key_create(&at_exit, give_back) == 0;
    size_t word = 0;
    while (word < COUNT_OF(taken) && taken[word] == UINT64_MAX)
        word++;
    if (has_key && word < COUNT_OF(taken)) {
        unsigned bit = (unsigned)__builtin_ctzll(~taken[word]);
        taken[word] |= UINT64_C(1) << bit;
        this_thread = (struct thread_name){(uint32_t)(word * 64 + bit), ++last_serial};
        pthread_setspecific(at_exit, &this_thread);
    }
    fork_release_with(-1);
    return this_thread.serial != 0;
}

void **thread_table_place(struct thread_table *table)
{
    if (!thread_take_number())
        return NULL;
    _Atomic(void **) *shared = &table->chunks[this_thread.number / THREAD_CHUNK];
    void **chunk = atomic_load(shared);
    if (chunk == NULL) {
        void **fresh = calloc(THREAD_CHUNK, sizeof *fresh);
        if (fresh == NULL)
            return NULL;
        if (atomic_compare_exchange_strong(shared, &chunk, fresh))
            chunk = fresh;
        else
            free(fresh);
    }
    return &chunk[this_thread.number % THREAD_CHUNK];
}

void thread_table_free(struct thread_table *table, void (*release)(void *))
{
    for (size_t i = 0; i < THREAD_CHUNK; i++) {
        void **chunk = table->chunks[i];
        for (size_t j = 0; chunk != NULL && j < THREAD_CHUNK; j++) {
            if (chunk[j] != NULL)
                release(chunk[j]);
        }
        free(chunk);
    }
}
