#include "redis/net/routes.h"

#include <stdio.h>
#include <stdlib.h>

#define MOST_NODES 4096

bool endpoint_make(struct endpoint *endpoint, const char *host, size_t host_len, long long port)
{
    if (host_len - 1 >= sizeof endpoint->host - 1 || port < 1 || port > UINT16_MAX)
        return false;
    for (size_t i = 0; i < host_len; i++) {
        if (host[i] <= ' ' || host[i] > '~')
            return false;
    }
    struct endpoint made = {0};
    memcpy(made.host, host, host_len);
    snprintf(made.port, sizeof made.port, "%u", (unsigned)(uint16_t)port);
    *endpoint = made;
    return true;
}

/* A node leaves out a host that is the one by which it was reached. */
static bool make_relative(struct endpoint *endpoint, const char *host, size_t host_len,
                          long long port, const struct endpoint *asked)
{
    if (host_len > 0)
        return endpoint_make(endpoint, host, host_len, port);
    host = asked->host[0] != '\0' ? asked->host : "localhost";
    return endpoint_make(endpoint, host, strlen(host), port);
}

bool endpoint_of_redirection(struct endpoint *endpoint, const char *error,
                             const struct endpoint *asked)
{
    const char *space = strrchr(error, ' ');
    const char *colon = space != NULL ? strrchr(space, ':') : NULL;
    return colon != NULL && make_relative(endpoint, space + 1, (size_t)(colon - space - 1),
                                          strtoll(colon + 1, NULL, 10), asked);
}

struct node *routes_owner(const struct routes *routes, unsigned slot)
{
    return routes->owners != NULL && routes->owners[slot] != 0
               ? &routes->nodes[routes->owners[slot] - 1]
               : NULL;
}

struct node *routes_find(const struct routes *routes, const struct endpoint *endpoint)
{
    for (size_t i = 0; i < routes->node_count; i++) {
        if (endpoint_equals(&routes->nodes[i].endpoint, endpoint))
            return &routes->nodes[i];
    }
    return NULL;
}

static struct node *add_node(struct routes *routes, const struct endpoint *endpoint)
{
    struct node *node = routes_find(routes, endpoint);
    if (node != NULL || routes->node_count == MOST_NODES)
        return node;
    struct node *nodes = reallocarray(routes->nodes, routes->node_count + 1, sizeof *nodes);
    if (nodes == NULL)
        return NULL;
    routes->nodes = nodes;
    nodes[routes->node_count] = (struct node){*endpoint};
    return &nodes[routes->node_count++];
}

bool routes_assign(struct routes *routes, unsigned first, unsigned last,
                   const struct endpoint *endpoint)
{
    if (routes->owners == NULL)
        routes->owners = calloc(SLOT_COUNT, sizeof *routes->owners);
    const struct node *node = add_node(routes, endpoint);
    if (routes->owners == NULL || node == NULL || first > last || last >= SLOT_COUNT)
        return false;
    for (unsigned slot = first; slot <= last; slot++)
        routes->owners[slot] = (uint16_t)(node - routes->nodes + 1);
    return true;
}

/* A range is its first and last slots, its master, and its replicas. */
static bool read_range(struct routes *routes, const redisReply *range, const struct endpoint *asked)
{
    const redisReply *first = element_of(range, 0, REDIS_REPLY_INTEGER);
    const redisReply *last = element_of(range, 1, REDIS_REPLY_INTEGER);
    if (first == NULL || last == NULL)
        return false;
    for (size_t i = 2; i < range->elements; i++) {
        const redisReply *host = element_of(range->element[i], 0, REDIS_REPLY_STRING);
        const redisReply *port = element_of(range->element[i], 1, REDIS_REPLY_INTEGER);
        struct endpoint endpoint;
        /* A node that cannot be reached leaves only its own slots without an owner. */
        if (port == NULL || !make_relative(&endpoint, host != NULL ? host->str : "",
                                           host != NULL ? host->len : 0, port->integer, asked))
            continue;
        if (i == 2 ? !routes_assign(routes, (unsigned)first->integer, (unsigned)last->integer,
                                    &endpoint)
                   : add_node(routes, &endpoint) == NULL)
            return false;
    }
    return true;
}

bool routes_read_slots(struct routes *routes, const redisReply *reply, const struct endpoint *asked)
{
    for (size_t i = 0; reply->type == REDIS_REPLY_ARRAY && i < reply->elements; i++) {
        if (!read_range(routes, reply->element[i], asked))
            return false;
    }
    return reply->type == REDIS_REPLY_ARRAY;
}

static void write_slots(FILE *out, const uint16_t *owners, size_t owner)
{
    for (unsigned slot = 0; owners != NULL && slot < SLOT_COUNT; slot++) {
        unsigned first = slot;
        if (owners[slot] != owner)
            continue;
        while (slot + 1 < SLOT_COUNT && owners[slot + 1] == owner)
            slot++;
        fprintf(out, " %u-%u", first, slot);
    }
}

char *routes_format(const struct routes *routes)
{
    char *text = NULL;
    size_t len;
    FILE *out = open_memstream(&text, &len);
    if (out == NULL)
        return NULL;
    for (size_t i = 0; i < routes->node_count; i++) {
        fprintf(out, "%s %s", routes->nodes[i].endpoint.host, routes->nodes[i].endpoint.port);
        write_slots(out, routes->owners, i + 1);
        fputc('\n', out);
    }
    bool is_whole = !ferror(out);
    if (fclose(out) == 0 && is_whole)
        return text;
    free(text);
    return NULL;
}

bool routes_parse(struct routes *routes, const char *text)
{
    for (char *end; *text != '\0'; text = end + 1) {
        struct endpoint endpoint;
        size_t host_len = strcspn(text, " ");
        if (!endpoint_make(&endpoint, text, host_len, strtoll(text + host_len, &end, 10)) ||
            add_node(routes, &endpoint) == NULL)
            return false;
        while (*end == ' ') {
            unsigned first = (unsigned)strtoul(end, &end, 10);
            if (*end != '-' ||
                !routes_assign(routes, first, (unsigned)strtoul(end + 1, &end, 10), &endpoint))
                return false;
        }
        if (*end != '\n')
            return false;
    }
    return true;
}

void routes_free(struct routes *routes)
{
    free(routes->nodes);
    free(routes->owners);
    *routes = (struct routes){0};
}
