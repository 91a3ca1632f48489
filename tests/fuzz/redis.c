/* Text from outside that the Redis library parses: a URL, routes, and a reply to CLUSTER SLOTS. */
#include "fuzz/fuzz.h"

#include <stdlib.h>

#include "redis/net/routes.h"
#include "redis/url.h"

static void try_url(const char *text)
{
    static struct settings settings;
    const char *warning = NULL;
    const struct endpoint *seed;
    settings = (struct settings){0};
    larder_status status = url_parse(text, NULL, &settings, &warning);
    require(status == LARDER_OK || (status == LARDER_INVALID && larder_errmsg(NULL)[0] != '\0'));
    for (size_t i = 0; status == LARDER_OK && (seed = settings_seed(&settings, i)) != NULL; i++)
        require((seed->host[0] != '\0' && seed->port[0] != '\0') == (settings.path[0] == '\0'));
}

/* What the relay has read, a worker must read the same from its text. */
static void require_same_as_text(const struct routes *routes)
{
    struct routes again = {0};
    char *text = routes_format(routes);
    require(text != NULL && routes_parse(&again, text) && again.node_count == routes->node_count);
    for (unsigned slot = 0; slot < SLOT_COUNT; slot += 61) {
        const struct node *owner = routes_owner(routes, slot);
        const struct node *other = routes_owner(&again, slot);
        require(owner == NULL
                    ? other == NULL
                    : other != NULL && endpoint_equals(&owner->endpoint, &other->endpoint));
    }
    routes_free(&again);
    free(text);
}

static void try_routes(const char *text)
{
    struct routes routes = {0};
    struct endpoint target;
    if (routes_parse(&routes, text))
        require_same_as_text(&routes);
    routes_free(&routes);
    if (endpoint_of_redirection(&target, text, &(struct endpoint){"asked", "1"}))
        require(target.host[0] != '\0' && target.port[0] != '\0');
}

/* hiredis allocates an array as soon as it has read its length. */
static bool has_long_array(const char *text)
{
    for (const char *star = text; (star = strchr(star, '*')) != NULL; star++) {
        if (strspn(star + 1, "0123456789") > 3)
            return true;
    }
    return false;
}

static void try_slots(const char *text)
{
    struct routes routes = {0};
    void *reply = NULL;
    redisReader *reader = redisReaderCreate();
    if (!has_long_array(text) && redisReaderFeed(reader, text, strlen(text)) == REDIS_OK &&
        redisReaderGetReply(reader, &reply) == REDIS_OK && reply != NULL &&
        routes_read_slots(&routes, reply, &(struct endpoint){"asked", "1"}))
        require_same_as_text(&routes);
    freeReplyObject(reply);
    redisReaderFree(reader);
    routes_free(&routes);
}

void target_run(struct bytes input)
{
    char *text = strndup(input.data, input.len);
    require(text != NULL);
    try_url(text);
    try_routes(text);
    try_slots(text);
    free(text);
}

void target_seed(void)
{
    static const char *const texts[] = {
        "rediss://ann:p%40ss@[::1]:7000,other/3?db=3",
        "valkey+sentinel://:word@one,two:26380/main/2",
        "unix://ann:word@/run/redis.sock?db=4",
        "h 1 0-0 5-9\ng 2 1-4 10-16383\nr 3\n",
        "MOVED 3999 ::1:6381",
        "*1\r\n*4\r\n:0\r\n:9\r\n*2\r\n$3\r\n::1\r\n:7\r\n*2\r\n$-1\r\n:8\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct buffer input = {0};
        put_bytes(&input, bytes_of(texts[i]));
        seed_add((char[]){(char)('a' + i), '\0'}, &input);
    }
}
