/* The library's own threads, and the signals that a thread takes. */
#ifndef BASE_THREAD_H
#define BASE_THREAD_H

#include <pthread.h>
#include <signal.h>

/* musl gives a thread 128 KiB, which is too little for a caller's callbacks. */
#define LEAST_THREAD_STACK ((size_t)2 << 20)

/* The thread takes none of the program's signals. Returns 0 or an error number. */
static inline int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *arg)
{
    pthread_attr_t attributes;
    size_t stack_size;
    int code = pthread_attr_init(&attributes);
    if (code != 0)
        return code;
    if (pthread_attr_getstacksize(&attributes, &stack_size) == 0 && stack_size < LEAST_THREAD_STACK)
        pthread_attr_setstacksize(&attributes, LEAST_THREAD_STACK);

    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    code = pthread_create(thread, &attributes, run, arg);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    if (code == 0)
        pthread_setname_np(*thread, name);
    return code;
}

/* Restores the mask, and discards those of the blocked signals that came meanwhile. */
static inline void signals_unblock(const sigset_t *blocked, const sigset_t *before)
{
    while (sigtimedwait(blocked, NULL, &(struct timespec){0}) > 0)
        continue;
    pthread_sigmask(SIG_SETMASK, before, NULL);
}

#endif
