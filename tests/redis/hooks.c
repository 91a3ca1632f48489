#include "hooks.h"

#include <netdb.h>
#include <stdio.h>
#include <unistd.h>

#include <larder/companion.h>

#include "redis/host_state.h"
#include "redis/net/connection.h"
#include "redis/net/routes.h"

struct hooks larder_test_hooks;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
__typeof__(connection_call) __real_connection_call, __wrap_connection_call;
__typeof__(connection_ensure) __real_connection_ensure, __wrap_connection_ensure;
__typeof__(getaddrinfo) __real_getaddrinfo, __wrap_getaddrinfo;

redisReply *__wrap_connection_call(struct connection *connection, const struct command *command)
{
    redisReply *reply = __real_connection_call(connection, command);
    *larder_test_hooks.owner_checks +=
        command->count == 4 && strcmp(command->words[0], "CLIENT") == 0;
    while (connection->socket.waiter != NULL && *larder_test_hooks.is_held)
        usleep(1000);
    return reply;
}

bool __wrap_connection_ensure(struct connection *connection, const struct endpoint *endpoint,
                              enum peer peer)
{
    larder_test_hooks.network_uses++;
    return __real_connection_ensure(connection, endpoint, peer);
}

int __wrap_getaddrinfo(const char *name, const char *port, const struct addrinfo *wanted,
                       struct addrinfo **found)
{
    while (larder_test_hooks.names_hang && !(wanted->ai_flags & AI_NUMERICHOST))
        pause();
    return __real_getaddrinfo(name, port, wanted, found);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

bool larder_test_is_breaker_open(larder *cache)
{
    struct failure cause;
    return host_state_is_down(cache, ALL_SLOTS, &cause) ||
           host_state_is_down(cache, slot_of(larder_namespace(cache)), &cause);
}

void larder_test_open_breaker(larder *cache, int64_t ms)
{
    host_state_set_down(cache, ALL_SLOTS, "for the test", ms);
}

const char *larder_test_describe(const larder_config *config)
{
    static char text[8192];
    const struct settings *settings = config->companion->note;
    const struct endpoint *seed;
    int len = sprintf(text, "%s|%s|%s", settings->user, settings->password, settings->path);
    for (size_t i = 0; !settings->path[0] && (seed = settings_seed(settings, i)) != NULL; i++)
        len += sprintf(text + len, "%s%s port %s", i > 0 ? ", " : "", seed->host, seed->port);
    sprintf(text + len, "|%s|%s|%s", settings->database, settings->master_name,
            settings->uses_tls ? "TLS" : "");
    return text;
}

char *larder_test_routes(const char *text, size_t len)
{
    struct routes routes = {0};
    void *reply = NULL;
    redisReader *reader = redisReaderCreate();
    bool is_read = text[0] != '*'
                       ? routes_parse(&routes, text)
                       : redisReaderFeed(reader, text, len) == REDIS_OK &&
                             redisReaderGetReply(reader, &reply) == REDIS_OK && reply != NULL &&
                             routes_read_slots(&routes, reply, &(struct endpoint){"asked", "1"});
    char *formatted = is_read ? routes_format(&routes) : NULL;
    freeReplyObject(reply);
    redisReaderFree(reader);
    routes_free(&routes);
    return formatted;
}
