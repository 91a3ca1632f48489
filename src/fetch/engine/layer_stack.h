/*
 * A fetcher's layers, in the order in which they are read.
 *
 * The shared cache is the authority on every key, whether or not it is one of the layers: flights
 * are on its keys, and a key that is stored elsewhere has an empty *marker* in it. Any other layer
 * is a *follower*, whose entry is valid only while the shared cache has the key at the same
 * version, or is *external*, and is written under a sealed flight and cleaned by the fetcher.
 */
#ifndef FETCH_ENGINE_LAYER_STACK_H
#define FETCH_ENGINE_LAYER_STACK_H

#include <stdbool.h>

#include <larder/fetch.h>

/* A bit for each layer. */
typedef unsigned layer_mask;

#define FOR_EACH_LAYER(index, mask)                              \
    for (unsigned(index) = 0; (mask) >> (index) != 0; (index)++) \
        if ((mask) >> (index)&1)

struct layer_stack {
    const char *ns;
    const larder_layer *at[LARDER_MAX_LAYERS];
    unsigned count;
    layer_mask shared;
    layer_mask following;
    layer_mask external;
    layer_mask fleet;         /* the external one that other hosts share, if any */
    const char *without_tags; /* the name of a layer that cannot invalidate them, or NULL */
    bool skips_failures;
};

/* Here and below, a failure's sentence goes to `cache`. The stack borrows config->ns. */
larder_status layer_stack_init(struct layer_stack *stack, larder *cache,
                               const larder_fetcher_config *config);

/* Refuses any tags at all if a layer could not invalidate them. */
larder_status check_tags(const struct layer_stack *stack, larder *cache, size_t count);

/* With a ticket that is all zero. */
larder_place layer_place(const struct layer_stack *stack, larder *cache, unsigned layer,
                         const void *key, size_t key_len);

/* A layer's failure as the call's, or LARDER_MISS if such failures are skipped. */
larder_status layer_failed(const struct layer_stack *stack, larder *cache, unsigned layer,
                           larder_status status, bool may_skip);

larder_status remove_from_layers(const struct layer_stack *stack, larder *cache, layer_mask layers,
                                 const void *key, size_t key_len);

#endif
