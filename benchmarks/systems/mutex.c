#include "systems/mutex.h"

#include <err.h>
#include <pthread.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "harness/process.h"

#define ROWS 1024

struct table {
    pthread_mutex_t lock;
    struct value rows[ROWS];
};

static void *mutex_connect(const struct server *server)
{
    return server->state;
}

static void mutex_disconnect(void *client)
{
    (void)client;
}

struct server mutex_create(void)
{
    struct table *table = shared_alloc(sizeof *table);
    pthread_mutexattr_t shared;
    if (pthread_mutexattr_init(&shared) != 0 ||
        pthread_mutexattr_setpshared(&shared, PTHREAD_PROCESS_SHARED) != 0 ||
        pthread_mutex_init(&table->lock, &shared) != 0)
        errx(1, "cannot make a shared mutex");
    pthread_mutexattr_destroy(&shared);
    return (struct server){
        .connect = mutex_connect, .disconnect = mutex_disconnect, .state = table};
}

void mutex_remove(const struct server *server)
{
    shared_free(server->state, sizeof(struct table));
}

void mutex_set(void *client, const struct key *keys, size_t count)
{
    struct table *table = client;
    for (const struct key *key = keys; key < keys + count; key++) {
        struct value value;
        value_fill(&value, key);
        struct value *row = &table->rows[XXH3_64bits(key, KEY_SIZE) % ROWS];
        pthread_mutex_lock(&table->lock);
        *row = value;
        pthread_mutex_unlock(&table->lock);
    }
}
