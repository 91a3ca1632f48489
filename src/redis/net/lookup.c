#include "redis/net/lookup.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "redis/clock.h"

#define MOST_PAUSE_MS 20

/* The thread may outlive the wait for it, so the last to let go frees this. */
struct query {
    struct endpoint endpoint;
    atomic_uint holders;
    atomic_bool is_done; /* stored after the next two */
    int code;
    struct addrinfo *found;
};

static void release(struct query *query)
{
    if (--query->holders > 0)
        return;
    if (query->code == 0 && query->found != NULL)
        freeaddrinfo(query->found);
    free(query);
}

static int resolve(const struct endpoint *endpoint, int flags, struct addrinfo **found)
{
    struct addrinfo wanted = {.ai_flags = flags, .ai_socktype = SOCK_STREAM};
    return getaddrinfo(endpoint->host, endpoint->port, &wanted, found);
}

static void *run(void *arg)
{
    struct query *query = arg;
    query->code = resolve(&query->endpoint, 0, &query->found);
    query->is_done = true;
    release(query);
    return NULL;
}

/* The thread takes none of the program's signals. */
static struct query *start(const struct endpoint *endpoint)
{
    pthread_t thread;
    sigset_t all;
    sigset_t before;
    struct query *query = calloc(1, sizeof *query);
    if (query == NULL)
        return NULL;
    query->endpoint = *endpoint;
    query->holders = 2;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    bool has_started = pthread_create(&thread, NULL, run, query) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (!has_started) {
        free(query);
        return NULL;
    }
    pthread_detach(thread);
    return query;
}

struct addrinfo *lookup(const struct endpoint *endpoint, const struct waiter *waiter,
                        int64_t deadline_ms, struct failure *failure)
{
    struct addrinfo *found = NULL;
    if (resolve(endpoint, AI_NUMERICHOST, &found) == 0)
        return found;
    struct query *query = start(endpoint);
    if (query == NULL) {
        fail(failure, "there is no memory or thread to look its name up");
        return NULL;
    }
    for (int64_t pause_ms = 1;
         !query->is_done && monotonic_ms() < deadline_ms && wait_a_while(waiter, pause_ms);)
        pause_ms += pause_ms < MOST_PAUSE_MS;

    found = NULL;
    if (!query->is_done) {
        fail(failure, "its name was not found in time");
    } else if (query->code != 0) {
        fail(failure, "%s", gai_strerror(query->code));
    } else {
        found = query->found;
        query->found = NULL;
    }
    release(query);
    return found;
}
