#include "hosts.h"

#include <netdb.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "redis/connection.h"
#include "redis/host_state.h"

#define HOSTS 3

static struct host hosts[HOSTS];
struct host *const a = &hosts[0], *const b = &hosts[1], *const c = &hosts[2];

static larder_fetcher *fetchers[32];
static size_t fetcher_count;

/* ---- Between the library and the network ---------------------------------------------------- */

atomic_uint network_uses;
atomic_uint *owner_checks;
bool names_hang;

static atomic_bool *held;  /* for each host */
static ptrdiff_t spawning; /* in a primary: which host it is */

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
__typeof__(connection_call) __real_connection_call, __wrap_connection_call;
__typeof__(connection_ensure) __real_connection_ensure, __wrap_connection_ensure;
__typeof__(getaddrinfo) __real_getaddrinfo, __wrap_getaddrinfo;

redisReply *__wrap_connection_call(struct connection *connection, const struct command *command,
                                   int64_t timeout_ms)
{
    redisReply *reply = __real_connection_call(connection, command, timeout_ms);
    *owner_checks += command->count == 4 && strcmp(command->words[0], "CLIENT") == 0;
    while (connection->watch != NULL && held[spawning])
        pause_briefly(0);
    return reply;
}

bool __wrap_connection_ensure(struct connection *connection, const struct settings *settings)
{
    network_uses++;
    return __real_connection_ensure(connection, settings);
}

int __wrap_getaddrinfo(const char *name, const char *port, const struct addrinfo *wanted,
                       struct addrinfo **found)
{
    while (names_hang && !(wanted->ai_flags & AI_NUMERICHOST))
        pause();
    return __real_getaddrinfo(name, port, wanted, found);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

void relay_hold(const struct host *host, bool holds)
{
    held[host - hosts] = holds;
}

void host_cut_off(struct host *host)
{
    check(unlink(host->link) == 0);
    ask("CLIENT KILL TYPE normal");
    await_breaker(host);
}

void host_reconnect(struct host *host)
{
    check(symlink(SERVER_SOCKET, host->link) == 0);
}

/* ---- Logs ----------------------------------------------------------------------------------- */

static FILE *open_log(const struct host *host, const char *mode)
{
    char path[sizeof host->dir + 8];
    snprintf(path, sizeof path, "%s.log", host->dir);
    return fopen(path, mode);
}

static void write_log(larder_log_level level, const char *line, void *arg)
{
    FILE *log = open_log(arg, "ae");
    if (log == NULL)
        return;
    fprintf(log, "%d %s\n", level, line);
    fclose(log);
}

bool has_logged(const struct host *host, const char *part)
{
    char line[1024];
    bool is_found = false;
    FILE *log = open_log(host, "re");
    check(log != NULL);
    while (!is_found && fgets(line, sizeof line, log) != NULL)
        is_found = strstr(line, part) != NULL;
    fclose(log);
    return is_found;
}

/* ---- Hosts ---------------------------------------------------------------------------------- */

void fleet_enter_suite(void)
{
    sandbox_enter();
    unsetenv("LARDER_REDIS_PASSWORD");
    origin_open();
    owner_checks = shared_memory(sizeof *owner_checks);
    held = shared_memory(HOSTS * sizeof *held);
    for (struct host *host = hosts; host < hosts + HOSTS; host++) {
        snprintf(host->dir, sizeof host->dir, "%s/%c", sandbox_root, (int)('a' + (host - hosts)));
        snprintf(host->link, sizeof host->link, "%.80s.sock", host->dir);
        snprintf(host->url, sizeof host->url, "unix://%s", host->link);
        host->settings = (larder_redis_config){host->url, .connect_timeout_ms = PATIENT_MS,
                                               .command_timeout_ms = PATIENT_MS};
        host->config = (larder_config){.memory = 2 << 20,
                                       .max_workers = 64,
                                       .disk = LARDER_DISK_OFF,
                                       .poll_us = LARDER_NO_POLLING,
                                       .log = write_log,
                                       .log_arg = host};
        host_reconnect(host);
    }
    server_start();
}

void fleet_leave_suite(void)
{
    origin_close();
    while (fetcher_count > 0)
        larder_fetcher_close(fetchers[--fetcher_count]);
    for (struct host *host = hosts; host < hosts + HOSTS; host++) {
        larder_redis_close(host->redis);
        larder_close(host->cache);
        if (host->primary != NULL)
            host_stop(host, SIGKILL);
    }
    server_forget();
    sandbox_leave();
}

void host_start(struct host *host)
{
    spawning = host - hosts;
    check(larder_redis_configure(&host->config, &host->settings) == LARDER_OK &&
              larder_primary_spawn(host->dir, &host->config, &host->primary) == LARDER_OK,
          "%s", larder_errmsg(NULL));
    if (host->cache != NULL) {
        stats_of(host->cache);
        return;
    }
    larder_options options = {NS, .timeout_ms = PATIENT_MS, .poll_us = LARDER_NO_POLLING};
    assert_ok(larder_open(host->dir, &options, &host->cache));
    assert_ok(larder_redis_open(host->cache, &host->redis));
    host->fetcher = define(host, NS);
}

void host_stop(struct host *host, int signal)
{
    process_signal(larder_primary_pid(host->primary), signal);
    larder_primary_close(host->primary);
    larder_redis_unconfigure(&host->config);
    host->primary = NULL;
}

void hosts_start(size_t count)
{
    for (size_t i = 0; i < count; i++)
        host_start(&hosts[i]);
}

larder_fetcher *fetcher_on(struct host *host, larder_fetcher_config definition)
{
    const larder_layer *layers[] = {larder_layer_shared(), larder_redis_layer(host->redis)};
    definition.ns = definition.ns != NULL ? definition.ns : NS;
    definition.ttl_ms = definition.ttl_ms != 0 ? definition.ttl_ms : TTL_MS;
    definition.loader = definition.loader != NULL ? definition.loader : origin_load;
    if (definition.layers == NULL) {
        definition.layers = layers;
        definition.layer_count = 2;
    }
    check(fetcher_count < sizeof fetchers / sizeof(larder_fetcher *));
    check(larder_fetcher_open(host->cache, &definition, &fetchers[fetcher_count]) == LARDER_OK,
          "%s", larder_errmsg(host->cache));
    return fetchers[fetcher_count++];
}

/* The relay makes changes in order, so it has made them all when it has deleted a new key. */
void settle(struct host *host)
{
    static unsigned count;
    char key[32];
    struct host *other = host == a ? b : a;
    snprintf(key, sizeof key, "settle %u", count++);
    eventually(larder_redis_delete(host->redis, host->cache, TEXT(key)) == LARDER_MISS);
    put(host->cache, key, "", 0);
    eventually(larder_redis_delete(other->redis, other->cache, TEXT(key)) == LARDER_MISS);
    eventually(larder_has(host->cache, TEXT(key)) == LARDER_MISS);
}

void await_breaker(struct host *host)
{
    char cause[TROUBLE_SIZE];
    eventually(host_state_is_down(host->cache, cause, sizeof cause));
}
