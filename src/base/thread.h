/* The library's own threads, and the signals that a thread takes. */
#ifndef BASE_THREAD_H
#define BASE_THREAD_H

#include <pthread.h>
#include <signal.h>

/* The thread takes none of the program's signals. Returns 0 or an error number. */
static inline int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *arg)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int code = pthread_create(thread, NULL, run, arg);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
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
