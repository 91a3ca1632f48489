#include "fetch/process_lock.h"

#include <time.h>

#include <larder/larder.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static unsigned forks = 1;

static void lock_only(void)
{
    pthread_mutex_lock(&mutex);
}

void process_unlock(void)
{
    pthread_mutex_unlock(&mutex);
}

static void in_child(void)
{
    forks++;
    process_unlock();
}

static void install_fork_handlers(void)
{
    pthread_atfork(lock_only, process_unlock, in_child);
}

void process_lock(void)
{
    pthread_once(&once, install_fork_handlers);
    lock_only();
}

unsigned fork_count(void)
{
    return forks;
}

void process_condition_init(pthread_cond_t *condition)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

bool process_wait(pthread_cond_t *condition, int64_t deadline_ms)
{
    struct timespec deadline = {deadline_ms / 1000, deadline_ms % 1000 * 1000000};
    if (deadline_ms == LARDER_NEVER)
        return pthread_cond_wait(condition, &mutex) == 0;
    return pthread_cond_timedwait(condition, &mutex, &deadline) == 0;
}
