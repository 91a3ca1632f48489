/*
 * What depends on what: directly, as the configurations say, and through chains.
 *
 * Guarantee: invalidating an entity kills whatever depends on it, though the caller knows nothing
 * of those configurations.
 *
 * Why: the writer does the walking. If C depends on B by the parameters S, and B on A by T, then C
 * depends on A by those in both S and T. An entry has one tag for each such *edge*: the target's
 * name, and the entry's values for the edge's parameters. The invalidator does not know which
 * subsets of its parameters are in use, so it invalidates the tag of every one.
 *
 * Limit: that is 2^n tags for an entity with n parameters, which is why n is at most 8.
 */
#ifndef ENTITY_GRAPH_H
#define ENTITY_GRAPH_H

#include "entity/registry.h"

struct edge {
    const struct entity_type *target;
    param_mask by; /* of the dependent's parameters */
    bool is_automatic;
};

struct edges {
    struct edge *items;
    size_t count;
};

/* An entity in one service's graph. */
struct node {
    struct edges direct; /* of all its configurations, and of its scopes */
    struct edges closure;
    enum {
        UNVISITED,
        VISITING,
        VISITED
    } state;
};

/* A configuration of an entity, with the dependencies that its entries have. */
struct dependent {
    const struct entity_type *type;
    char label[2 * MAX_NAME + 2]; /* "Product", or "Product/card" */
    struct edges direct;
    struct edges closure;
};

struct graph {
    const larder_registry *registry;
    larder *cache;      /* for the sentences of failures; or NULL */
    struct node *nodes; /* one for each of the registry's entities */
};

static inline struct node *node_of(const struct graph *graph, const struct entity_type *type)
{
    return &graph->nodes[type - graph->registry->types];
}

/* A graph is built by these four, in this order. The first adds the edges that scopes imply. */
larder_status graph_init(struct graph *graph, const larder_registry *registry, larder *cache);
larder_status graph_add(struct graph *graph, struct dependent *dependent,
                        const larder_entity_config *config);
/* Refuses a cycle. */
larder_status graph_follow_chains(struct graph *graph);
larder_status dependent_follow_chains(const struct graph *graph, struct dependent *dependent);

void graph_free(struct graph *graph);
void dependent_free(struct dependent *dependent);

#endif
