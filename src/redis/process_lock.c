#include "redis/process_lock.h"

#include <pthread.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t forking = PTHREAD_RWLOCK_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;

static void before_fork(void)
{
    pthread_rwlock_wrlock(&forking);
    pthread_mutex_lock(&mutex);
}

static void in_parent(void)
{
    pthread_mutex_unlock(&mutex);
    pthread_rwlock_unlock(&forking);
}

/* A read-write lock knows its writer by an id that the child does not have. */
static void in_child(void)
{
    pthread_mutex_unlock(&mutex);
    forking = (pthread_rwlock_t)PTHREAD_RWLOCK_INITIALIZER;
}

static void watch_forks(void)
{
    pthread_atfork(before_fork, in_parent, in_child);
}

void process_lock(void)
{
    pthread_once(&once, watch_forks);
    pthread_mutex_lock(&mutex);
}

void process_unlock(void)
{
    pthread_mutex_unlock(&mutex);
}

void forks_hold(void)
{
    pthread_once(&once, watch_forks);
    pthread_rwlock_rdlock(&forking);
}

void forks_release(void)
{
    pthread_rwlock_unlock(&forking);
}
