/* Matching a call's parameters to those that an entity declares. */
#ifndef ENTITY_PARAMS_H
#define ENTITY_PARAMS_H

#include "entity/registry.h"

/* A call's values, in the entity's order. */
struct values {
    struct slice of[LARDER_MAX_PARAMS];
    param_mask given;
};

larder_status values_bind(larder *cache, const struct entity_type *type, larder_params params,
                          param_mask needed, struct values *values);

/* Fails, naming the first of `needed` that is not given. */
larder_status values_require(larder *cache, const struct entity_type *type,
                             const struct values *values, param_mask needed);

/* The same values in the order of `to`. */
struct values values_translate(const struct entity_type *from, const struct values *values,
                               const struct entity_type *to);

/* Parameters that have passed values_bind(), in one allocation, with a NUL after each value. */
struct copied_params {
    const larder_entity_cache *owner;
    larder_params params;
    larder_param items[];
};

struct copied_params *params_copy(larder_params params);

#endif
