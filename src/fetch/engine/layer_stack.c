#include "fetch/engine/layer_stack.h"

#include <stdio.h>

#include <larder/meter.h>

#include "base/checks.h"

static larder_status add_layer(struct layer_stack *stack, larder *cache, unsigned index,
                               const larder_layer *layer)
{
    stack->at[index] = layer;
    if (layer == larder_layer_shared() && stack->shared == 0) {
        stack->shared = 1U << index;
        return LARDER_OK;
    }
    if (layer == NULL || layer->name == NULL || layer->probe == NULL || layer->read == NULL ||
        layer->write == NULL || layer->remove == NULL || layer->clear == NULL ||
        (layer->begin == NULL) != (layer->end == NULL) ||
        (layer->flags & ~(LARDER_LAYER_FOLLOWS | LARDER_LAYER_OPTIONAL)))
        return larder_fail(cache, LARDER_INVALID,
                           "layer %u is the shared cache again, or lacks a name or a function",
                           index);
    PASS(check_reserved(cache, "larder_layer", layer->reserved, sizeof layer->reserved));

    if (layer->begin != NULL && (stack->fleet != 0 || (layer->flags & LARDER_LAYER_FOLLOWS)))
        return larder_fail(cache, LARDER_INVALID,
                           "the layer \"%s\" is shared with other hosts, so it cannot follow the "
                           "shared cache or be the second of its kind",
                           layer->name);
    stack->fleet |= layer->begin != NULL ? 1U << index : 0;
    if (layer->flags & LARDER_LAYER_FOLLOWS) {
        stack->following |= 1U << index;
    } else {
        stack->external |= 1U << index;
        if (layer->invalidate == NULL)
            stack->without_tags = layer->name;
    }
    return LARDER_OK;
}

larder_status layer_stack_init(struct layer_stack *stack, larder *cache,
                               const larder_fetcher_config *config)
{
    *stack = (struct layer_stack){config->ns, .skips_failures = config->flags &
                                                                LARDER_FETCHER_SKIP_FAILED_LAYERS};
    stack->count = config->layer_count > 0 ? (unsigned)config->layer_count : 1;
    for (unsigned i = 0; i < stack->count; i++)
        PASS(add_layer(stack, cache, i,
                       config->layer_count > 0 ? config->layers[i] : larder_layer_shared()));
    if ((config->flags & LARDER_FETCHER_ONE_LOAD_PER_FLEET) && stack->fleet == 0)
        return larder_fail(cache, LARDER_INVALID,
                           "one load per fleet needs a layer that the hosts share, such as Redis");
    if (stack->fleet != 0 && stack->external != stack->fleet)
        return larder_fail(cache, LARDER_INVALID,
                           "other hosts' changes would not reach the layer \"%s\"",
                           stack->at[__builtin_ctz(stack->external & ~stack->fleet)]->name);
    return LARDER_OK;
}

larder_status check_tags(const struct layer_stack *stack, larder *cache, size_t count)
{
    if (count == 0 || stack->without_tags == NULL)
        return LARDER_OK;
    return larder_fail(cache, LARDER_INVALID, "the layer \"%s\" cannot invalidate tags",
                       stack->without_tags);
}

larder_place layer_place(const struct layer_stack *stack, larder *cache, unsigned layer,
                         const void *key, size_t key_len)
{
    static const larder_ticket none;
    return (larder_place){stack->at[layer]->self, stack->ns, key, key_len, cache, &none};
}

larder_status layer_failed(const struct layer_stack *stack, larder *cache, unsigned layer,
                           larder_status status, bool may_skip)
{
    char scratch[128];
    if (status == LARDER_OK || status == LARDER_MISS)
        return status;
    snprintf(scratch, sizeof scratch, "%m");
    const char *cause = status == LARDER_IO            ? scratch
                        : status == LARDER_UNREACHABLE ? larder_errmsg(cache)
                                                       : larder_strerror(status);
    larder_meter_add(cache, LARDER_METER_LAYER_ERRORS, 1);
    if (may_skip && (stack->skips_failures || (stack->at[layer]->flags & LARDER_LAYER_OPTIONAL)))
        return LARDER_MISS;
    /* That status has a meaning of its own here. */
    return larder_fail(cache, status == LARDER_CHANGED ? LARDER_IO : status,
                       "the layer \"%s\" failed: %s", stack->at[layer]->name, cause);
}

larder_status remove_from_layers(const struct layer_stack *stack, larder *cache, layer_mask layers,
                                 const void *key, size_t key_len)
{
    larder_status result = LARDER_OK;
    FOR_EACH_LAYER (layer, layers) {
        larder_place place = layer_place(stack, cache, layer, key, key_len);
        larder_status status = stack->at[layer]->remove(&place);
        /* No one asked for this removal, so a layer that may be down fails no fetch by it. */
        status = layer_failed(stack, cache, layer, status,
                              stack->at[layer]->flags & LARDER_LAYER_OPTIONAL);
        if (status != LARDER_OK && status != LARDER_MISS)
            result = status;
    }
    return result;
}
