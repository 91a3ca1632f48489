#include "fetch/engine/store.h"

#include <stdio.h>

#include "base/checks.h"
#include "fetch/engine/freshness.h"
#include "fetch/engine/task.h"

void abandon_flight(larder *cache, const larder_flight *flight)
{
    if (flight->id != 0)
        larder_flight_end(cache, flight, &(larder_ending){LARDER_CHANGED}, NULL);
}

static larder_status write_to(const struct layer_stack *stack, const struct store_request *request,
                              layer_mask layers)
{
    const larder_flight *flight = request->flight;
    FOR_EACH_LAYER (layer, layers) {
        larder_place place =
            layer_place(stack, request->cache, layer, flight->key, flight->key_len);
        bool is_fleet = stack->fleet >> layer & 1;
        const void *value = request->value != NULL ? request->value : "";
        place.ticket = request->is_change ? NULL : &request->ticket;
        larder_status status = stack->at[layer]->write(&place, &request->metadata, value);
        if (is_fleet && status == LARDER_CHANGED)
            return LARDER_CHANGED;
        /* Other hosts would not have heard of a set that was skipped. */
        status =
            layer_failed(stack, request->cache, layer, status, !(is_fleet && request->is_change));
        /* A layer that is skipped must not go on serving the older value. */
        if (status == LARDER_MISS)
            stack->at[layer]->remove(&place);
        else
            PASS(status);
    }
    return LARDER_OK;
}

larder_status store_in_followers(const struct layer_stack *stack,
                                 const struct store_request *request)
{
    return write_to(stack, request, request->layers & stack->following);
}

static larder_status store_in_external(const struct layer_stack *stack,
                                       const struct store_request *request)
{
    const larder_flight *flight = request->flight;
    layer_mask layers = request->layers & stack->external;
    if (layers == 0)
        return LARDER_OK;
    if (larder_flight_seal(request->cache, flight, request->metadata.tags,
                           request->metadata.tag_count) != LARDER_OK)
        return LARDER_CHANGED;
    if (request->no_disk)
        return remove_from_layers(stack, request->cache, layers, flight->key, flight->key_len);
    return write_to(stack, request, layers);
}

static larder_effect choose_effect(const struct layer_stack *stack,
                                   const struct store_request *request, bool fits)
{
    if ((request->layers & stack->shared) && fits)
        return LARDER_EFFECT_STORE;
    if (stack->following == 0 && stack->external == 0)
        return LARDER_EFFECT_DELETE;
    return request->reuses_entry ? LARDER_EFFECT_KEEP : LARDER_EFFECT_STORE_EMPTY;
}

static larder_status end_flight(const struct layer_stack *stack, struct store_request *request,
                                bool has_effect)
{
    larder_metadata *metadata = &request->metadata;
    bool fits = metadata->value_len <= larder_max_value(request->cache);
    larder_set_options options = {request->lifetime_ms,
                                  metadata->tags,
                                  metadata->tag_count,
                                  metadata->traits,
                                  request->no_disk ? LARDER_NO_DISK : 0,
                                  metadata->type};
    larder_ending ending = {
        .status = has_trait(metadata->traits, TRAIT_NOT_FOUND) ? LARDER_MISS : LARDER_OK,
        .effect = has_effect ? choose_effect(stack, request, fits) : LARDER_EFFECT_NONE,
        .value = request->value,
        .value_len = fits ? metadata->value_len : 0,
        .options = &options,
        .stored_at_ms = metadata->stored_at_ms,
    };
    /* Those who wait for a value too large to pass on find it in a layer, or load it again. */
    if (!fits)
        ending.status = LARDER_CHANGED;
    if (ending.effect == LARDER_EFFECT_STORE_EMPTY)
        options.user_flags |= TRAIT_OURS | TRAIT_MARKER;
    return larder_flight_end(request->cache, request->flight, &ending, &metadata->version);
}

/*
 * A reader may have refilled the shared cache from these layers, or be about to: deleting an absent
 * key overtakes that refill. An entry with another stored time is someone else's.
 */
static void roll_back(const struct layer_stack *stack, const struct store_request *request)
{
    const larder_flight *flight = request->flight;
    layer_mask layers = request->layers & stack->external;
    larder_info info;
    if (layers == 0 || request->no_disk)
        return;
    remove_from_layers(stack, request->cache, layers, flight->key, flight->key_len);
    if (larder_inspect(request->cache, flight->key, flight->key_len, &info) != LARDER_OK ||
        info.stored_at_ms == request->metadata.stored_at_ms)
        larder_delete(request->cache, flight->key, flight->key_len);
}

larder_status store_and_end_flight(const struct layer_stack *stack, struct store_request *request)
{
    const larder_flight *flight = request->flight;
    larder_status external = store_in_external(stack, request);
    char cause[MESSAGE_SIZE];
    snprintf(cause, sizeof cause, "%s", external != LARDER_OK ? larder_errmsg(request->cache) : "");

    larder_status ended = end_flight(stack, request, external == LARDER_OK);
    if (external == LARDER_OK && ended == LARDER_OK)
        return request->metadata.version != 0 ? store_in_followers(stack, request) : LARDER_OK;
    if (ended == LARDER_INVALID)
        snprintf(cause, sizeof cause, "%s", larder_errmsg(request->cache));
    if (external == LARDER_OK)
        roll_back(stack, request);
    else if (external != LARDER_CHANGED)
        remove_from_layers(stack, request->cache, request->layers & stack->external, flight->key,
                           flight->key_len);
    if (ended == LARDER_INVALID)
        return larder_fail(request->cache, ended, "%s", cause);
    if (external == LARDER_OK || external == LARDER_CHANGED)
        return LARDER_CHANGED;
    return larder_fail(request->cache, external, "%s", cause);
}
