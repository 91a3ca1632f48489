/*
 * The tests' way into the library. This is linked with it, and both then hide every name but
 * larder_*, since the core's insides are in the same program.
 */
#ifndef TESTS_REDIS_HOOKS_H
#define TESTS_REDIS_HOOKS_H

#include <stdatomic.h>
#include <stdbool.h>

#include <larder/primary.h>

struct hooks {
    atomic_uint network_uses;   /* by this process: how often it has turned to the network */
    atomic_uint *owner_checks;  /* counts the questions whether a lock's owner lives */
    const atomic_bool *is_held; /* while it is true, this process's relay gets no reply */
    bool names_hang;            /* looking a name up takes for ever */
};

extern struct hooks larder_test_hooks;

bool larder_test_is_breaker_open(larder *cache);
void larder_test_open_breaker(larder *cache, int64_t ms);

/* "USER|PASSWORD|HOSTS|DATABASE|MASTER|TLS", until the next call. */
const char *larder_test_describe(const larder_config *config);

/* A reply to CLUSTER SLOTS, or the routes' own text, as that text. For free(); NULL if refused. */
char *larder_test_routes(const char *text, size_t len);

#endif
