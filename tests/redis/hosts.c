#include "hosts.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define HOSTS 3

static struct host hosts[HOSTS];
struct host *const a = &hosts[0], *const b = &hosts[1], *const c = &hosts[2];

static larder_fetcher *fetchers[32];
static size_t fetcher_count;

/* ---- Between the library and the network ---------------------------------------------------- */

static atomic_bool *held; /* for each host */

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
    larder_test_hooks.owner_checks = shared_memory(sizeof(atomic_uint));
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
    servers_forget();
    sandbox_leave();
}

void host_start(struct host *host)
{
    larder_test_hooks.is_held = &held[host - hosts];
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

void hosts_start_at(size_t count, const char *url)
{
    for (size_t i = 0; i < count; i++)
        snprintf(hosts[i].url, sizeof hosts[i].url, "%s", url);
    hosts_start(count);
}

const char *complaint_of(struct host *host)
{
    assert_status(larder_redis_incr(host->redis, host->cache, TEXT("c"), 1, NULL, NULL),
                  LARDER_UNREACHABLE);
    return larder_errmsg(host->cache);
}

int64_t count_on(struct host *host, const char *key, int64_t delta)
{
    int64_t value;
    check(larder_redis_incr(host->redis, host->cache, TEXT(key), delta, NULL, &value) == LARDER_OK,
          "%s", larder_errmsg(host->cache));
    return value;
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
    eventually(larder_test_is_breaker_open(host->cache));
}

/* The manual's rule runs from its first words to the end of their block. */
const char *manuals_acl_rule(void)
{
    static char page[32768];
    FILE *file = fopen(MANUAL, "re");
    check(file != NULL && fread(page, 1, sizeof page - 1, file) > 0 && fclose(file) == 0);
    char *rule = strstr(page, "ACL SETUSER");
    check(rule != NULL);
    *strchr(rule, '`') = '\0';
    for (char *end; (end = strchr(rule, '\n')) != NULL;)
        *end = ' ';
    return rule;
}
