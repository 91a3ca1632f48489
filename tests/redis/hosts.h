/* Primaries that stand for hosts, each with a worker's handles, and the ways to upset them. */
#ifndef TESTS_REDIS_HOSTS_H
#define TESTS_REDIS_HOSTS_H

#include <stdatomic.h>

#include <larder/redis.h>

#include "hooks.h"
#include "origin.h"
#include "server.h"

#define NS "n"
#define KEY(rest) "larder:{" NS "}:" rest

/* So that a loaded machine is no outage. Tests that want one set their own. */
#define PATIENT_MS 20000

struct host {
    char dir[96];
    char link[96]; /* its way to the server's socket */
    char url[256];
    larder_redis_config settings;
    larder_config config;
    larder_primary *primary;
    larder *cache; /* on NS */
    larder_redis *redis;
    larder_fetcher *fetcher; /* the shared cache, then Redis */
};

extern struct host *const a, *const b, *const c;

/* These two start and end the server too. Criterion leaks if suites differ in their timeouts. */
void fleet_enter_suite(void);
void fleet_leave_suite(void);

#define FLEET_SUITE(name) \
    TestSuite(name, .init = fleet_enter_suite, .fini = fleet_leave_suite, .timeout = 120)

/* With the host's `settings` and `config`. After a stop, the worker's handles are kept. */
void host_start(struct host *host);
void host_stop(struct host *host, int signal);
void hosts_start(size_t count);
void hosts_start_at(size_t count, const char *url);

/* It lasts until the test ends. The namespace, TTL, loader and layers are filled in unless given.
 */
larder_fetcher *fetcher_on(struct host *host, larder_fetcher_config definition);
#define define(host, ...) fetcher_on(host, (larder_fetcher_config){__VA_ARGS__})

/* Every other host has to connect again. */
void host_cut_off(struct host *host);
void host_reconnect(struct host *host);

/* While it is held, the relay gets no reply, and the host's workers notice nothing. */
void relay_hold(const struct host *host, bool holds);

/* Waits until the host can use Redis, and has made every change to NS that is there. */
void settle(struct host *host);

/* Waits until the host's breaker is open, with no help from its workers. */
void await_breaker(struct host *host);

bool has_logged(const struct host *host, const char *part);

/* Why the host cannot use Redis. */
const char *complaint_of(struct host *host);

/* Adds to a counter of NS. */
int64_t count_on(struct host *host, const char *key, int64_t delta);

/* The command that makes the user "larder", with the password "PASSWORD". */
const char *manuals_acl_rule(void);

#endif
