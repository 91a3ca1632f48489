#include "redis/lookup.h"

#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

struct lookup {
    atomic_uint holders;
    sem_t done;
    atomic_int code; /* stored after `found` */
    struct addrinfo *found;
    char host[sizeof((struct settings){0}.host)];
    char port[sizeof((struct settings){0}.port)];
};

void lookup_drop(struct lookup *lookup)
{
    if (--lookup->holders > 0)
        return;
    if (lookup->code == 0)
        freeaddrinfo(lookup->found);
    sem_destroy(&lookup->done);
    free(lookup);
}

static int resolve(struct lookup *lookup, int flags)
{
    struct addrinfo wanted = {.ai_flags = flags, .ai_socktype = SOCK_STREAM};
    return getaddrinfo(lookup->host, lookup->port, &wanted, &lookup->found);
}

static void *run(void *arg)
{
    struct lookup *lookup = arg;
    lookup->code = resolve(lookup, 0);
    sem_post(&lookup->done);
    lookup_drop(lookup);
    return NULL;
}

/* The thread takes none of the program's signals. */
static bool start_thread(struct lookup *lookup)
{
    pthread_t thread;
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    bool started = pthread_create(&thread, NULL, run, lookup) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (started)
        pthread_detach(thread);
    return started;
}

struct lookup *lookup_start(const struct settings *settings)
{
    struct lookup *lookup = calloc(1, sizeof *lookup);
    if (lookup == NULL)
        return NULL;
    memcpy(lookup->host, settings->host, sizeof lookup->host);
    memcpy(lookup->port, settings->port, sizeof lookup->port);
    sem_init(&lookup->done, 0, 0);
    bool is_numeric = resolve(lookup, AI_NUMERICHOST) == 0;
    lookup->code = is_numeric ? 0 : EAI_INPROGRESS;
    lookup->holders = is_numeric ? 1 : 2;
    if (is_numeric || start_thread(lookup))
        return lookup;
    sem_destroy(&lookup->done);
    free(lookup);
    return NULL;
}

int lookup_wait(struct lookup *lookup, int64_t until_ms, const struct addrinfo **found)
{
    if (lookup->code == EAI_INPROGRESS)
        sem_clockwait(&lookup->done, CLOCK_MONOTONIC,
                      &(struct timespec){until_ms / 1000, until_ms % 1000 * 1000000});
    int code = lookup->code;
    *found = code == 0 ? lookup->found : NULL;
    return code;
}
