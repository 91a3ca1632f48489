#include "systems/memcached.h"

#include <err.h>
#include <libmemcached/memcached.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "harness/mix.h"
#include "harness/process.h"

#define SOCKET "memcached.sock"

static void *memcache_connect(const struct server *server)
{
    memcached_st *client = memcached_create(NULL);
    if (client == NULL ||
        memcached_server_add_unix_socket(client, server->path) != MEMCACHED_SUCCESS)
        errx(1, "memcached: cannot make a client");
    return client;
}

static void memcache_disconnect(void *client)
{
    memcached_free(client);
}

static bool answers(const struct server *server)
{
    memcached_st *client = memcache_connect(server);
    bool has_answered = memcached_flush(client, 0) == MEMCACHED_SUCCESS;
    memcached_free(client);
    return has_answered;
}

struct server memcache_start(void)
{
    struct server server = {SOCKET, process_fork(), memcache_connect, memcache_disconnect};
    if (server.pid == 0) {
        /* It wants a user only from root, and ignores one from anyone else. */
        execlp("memcached", "memcached", "-s", SOCKET, "-u", "root", (char *)NULL);
        warn("cannot run memcached");
        _exit(1);
    }
    for (int64_t deadline = now_ns() + 30 * SECOND; !answers(&server);) {
        if (waitpid(server.pid, NULL, WNOHANG) != 0 || now_ns() > deadline)
            errx(1, "memcached did not start");
        sleep_until(now_ns() + 2 * MILLISECOND);
    }
    return server;
}

void memcache_stop(const struct server *server)
{
    kill(server->pid, SIGKILL);
    waitpid(server->pid, NULL, 0);
    unlink(server->path);
}

static void store(memcached_st *client, const char *key, size_t key_len, const char *value,
                  size_t value_len)
{
    memcached_return_t result = memcached_set(client, key, key_len, value, value_len, 0, 0);
    if (result != MEMCACHED_SUCCESS)
        errx(1, "memcached: set: %s", memcached_strerror(client, result));
}

void memcache_set(void *client, const struct key *keys, size_t count)
{
    for (const struct key *key = keys; key < keys + count; key++) {
        struct value value;
        value_fill(&value, key);
        store(client, key->bytes, KEY_SIZE, value.bytes, VALUE_SIZE);
    }
}

static size_t get_mixed(void *client, const char *key, char value[MIX_VALUE_SIZE])
{
    size_t len = 0;
    uint32_t flags;
    memcached_return_t result;
    char *found = memcached_get(client, key, MIX_KEY_SIZE, &len, &flags, &result);
    if (found == NULL)
        errx(1, "memcached: get: %s", memcached_strerror(client, result));
    memcpy(value, found, len < MIX_VALUE_SIZE ? len : MIX_VALUE_SIZE);
    free(found);
    return len;
}

static void set_mixed(void *client, const char *key, const char *value)
{
    store(client, key, MIX_KEY_SIZE, value, MIX_VALUE_SIZE);
}

void memcache_mix(void *client, const struct key *keys, size_t count)
{
    mix_run(&(struct mix_calls){"memcached", get_mixed, set_mixed}, client, keys, count);
}
