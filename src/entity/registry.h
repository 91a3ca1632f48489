/* Scopes and entities: adding them, checking the whole, and looking them up. */
#ifndef ENTITY_REGISTRY_H
#define ENTITY_REGISTRY_H

#include <stdbool.h>

#include <larder/entity.h>

#define MAX_NAME 64

/* Some of one entity's parameters: a bit for each. */
typedef unsigned param_mask;

struct slice {
    const char *data;
    size_t len;
};

/* What the registry knows of an entity. */
struct entity_type {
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
    struct entity_type *types;
    size_t type_count;
    struct text *texts; /* every string above */
    bool is_built;
};

static inline param_mask all_params(const struct entity_type *type)
{
    return (1U << type->param_count) - 1;
}

larder_status check_name(larder *cache, const char *what, const char *name);

larder_status type_find(const larder_registry *registry, larder *cache, const char *name,
                        const struct entity_type **type);

/* The parameter's bit, or 0. */
param_mask type_param(const struct entity_type *type, const char *name);

/* Those parameters of `from` that `to` has too, as bits of `to`. */
param_mask type_translate(const struct entity_type *from, param_mask mask,
                          const struct entity_type *to);

#endif
