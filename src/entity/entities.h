/*
 * Entities, on the public API alone.
 *
 * Guarantee: invalidating an entity kills whatever depends on it, though the caller knows nothing
 * of those configurations.
 *
 * Why: the writer does the walking. If C depends on B by the parameters S, and B on A by T, then C
 * depends on A by those in both S and T. An entry has one tag for each such *link*: the target's
 * name, and the entry's values for the link's parameters. The invalidator does not know which
 * subsets of its parameters are in use, so it invalidates the tag of every one.
 *
 * Limit: that is 2^n tags for an entity with n parameters, which is why n is at most 8.
 */
#ifndef ENTITY_ENTITIES_H
#define ENTITY_ENTITIES_H

#include <stdbool.h>
#include <stdio.h>

#include <larder/entity.h>

#include "fetch/checks.h"

#define MOST_NAME 64
#define MOST_PREFIX 128

/* Some of one entity's parameters: a bit for each. */
typedef unsigned param_mask;

struct slice {
    const char *data;
    size_t len;
};

/* What the registry knows of an entity. */
struct kind {
    larder_entity row;
    size_t scope;
    /* Those of the outermost scope first; within a scope, and among unique keys, by name. */
    struct slice params[LARDER_MAX_PARAMS];
    unsigned param_count;
    param_mask instance; /* those that name its scope instance */
};

struct larder_registry {
    larder_scope *scopes;
    size_t scope_count;
    struct kind *kinds;
    size_t kind_count;
    struct text *texts; /* every string above */
    bool is_built;
};

struct dependence {
    const struct kind *target;
    param_mask by; /* of the dependent's parameters */
    bool is_automatic;
};

struct dependences {
    struct dependence *items;
    size_t count;
};

/* An entity in one service's graph. */
struct node {
    struct dependences direct; /* of all its configurations, and of its scopes */
    struct dependences closure;
    enum {
        UNVISITED,
        VISITING,
        VISITED
    } state;
};

struct larder_entity_cache {
    larder_service *service;
    const struct kind *kind;
    larder_entity_config config; /* with its defaults filled in, and no strings but `name` */
    char name[MOST_NAME + 1];
    struct dependences direct;
    struct dependences closure;
    larder_fetcher *fetcher;
    char head[MOST_PREFIX + 2 * MOST_NAME + 16]; /* of its keys, up to the parameters */
    size_t head_len;
};

struct larder_service {
    const larder_registry *registry;
    larder *cache;           /* the fetcher's; or NULL */
    larder_fetcher *fetcher; /* for invalidating; or NULL */
    bool is_plain;           /* a fresh entry in the shared cache is all that a hit needs */
    char prefix[MOST_PREFIX + 1];
    struct node *nodes; /* one for each of the registry's entities */
    larder_entity_cache *caches;
    size_t cache_count;
    char key[LARDER_MAX_KEY_LEN + 1]; /* good until a function of the program's is called */
};

static inline param_mask all_params(const struct kind *kind)
{
    return (1U << kind->param_count) - 1;
}

static inline struct node *node_of(const larder_service *service, const struct kind *kind)
{
    return &service->nodes[kind - service->registry->kinds];
}

/* ---- registry.c ----------------------------------------------------------------------------- */

larder_status check_name(larder *cache, const char *what, const char *name);

larder_status kind_find(const larder_registry *registry, larder *cache, const char *name,
                        const struct kind **kind);

/* The parameter's bit, or 0. */
param_mask kind_param(const struct kind *kind, const char *name);

/* Those parameters of `from` that `to` has too, as bits of `to`. */
param_mask kind_translate(const struct kind *from, param_mask mask, const struct kind *to);

/* ---- params.c ------------------------------------------------------------------------------- */

/* A call's values, in the entity's order. */
struct values {
    struct slice of[LARDER_MAX_PARAMS];
    param_mask given;
};

larder_status values_bind(larder *cache, const struct kind *kind, larder_params params,
                          param_mask needed, struct values *values);

/* Fails, naming the first of `needed` that is not given. */
larder_status values_require(larder *cache, const struct kind *kind, const struct values *values,
                             param_mask needed);

/* The same values in the order of `to`. */
struct values values_translate(const struct kind *from, const struct values *values,
                               const struct kind *to);

/* Parameters that have passed values_bind(), in one allocation, with a NUL after each value. */
struct copied_params {
    const larder_entity_cache *owner;
    larder_params params;
    larder_param items[];
};

struct copied_params *params_copy(larder_params params);

/* ---- keys.c: each writes a C string of at most the limit, and returns its length ------------ */

size_t key_head(char *head, const char *prefix, const struct kind *kind, const char *name);

size_t key_of_entry(char key[LARDER_MAX_KEY_LEN + 1], struct slice head, const struct kind *kind,
                    const struct values *values);

/* With `is_wide`, the one that stands for every value of the unique keys. */
size_t key_of_dependency(char tag[LARDER_MAX_TAG_LEN + 1], const char *prefix,
                         const struct kind *kind, const struct values *values, param_mask by,
                         bool is_wide);

/* The tag that only the entity's own entries with exactly these values have. */
size_t key_of_self(char tag[LARDER_MAX_TAG_LEN + 1], const char *prefix, const struct kind *kind,
                   const struct values *values);

size_t key_of_tag(char tag[LARDER_MAX_TAG_LEN + 1], const char *prefix, const char *text);

/* ---- tags.c --------------------------------------------------------------------------------- */

struct larder_tag_list {
    const larder_service *service;
    bool is_for_invalidation;
    char **items;
    size_t count;
    size_t capacity;
    larder_status status; /* the first failure; its sentence is the handle's */
};

/* Adds a key that keys.c has made. */
void tags_add(larder_tag_list *tags, const char *key);

/* Adds the key of a tag of the program's. */
void tags_add_text(larder_tag_list *tags, const char *text);

/* Removes repeats, and returns the status. */
larder_status tags_finish(larder_tag_list *tags);
void tags_free(larder_tag_list *tags);

/* ---- graph.c -------------------------------------------------------------------------------- */

/* Reads each configuration's dependencies, refuses a cycle, and works out the closures. */
larder_status graph_build(larder_service *service, const larder_entity_config *configs);
void graph_free(larder_service *service);

/* ---- service.c ------------------------------------------------------------------------------ */

/* "Product", or "Product/card". */
struct label {
    char text[2 * MOST_NAME + 2];
};

struct label label_of(const larder_entity_cache *cache);

/* Fails for NULL, and for a service that has no handle. */
larder_status service_check_attached(const larder_service *service);

#endif
