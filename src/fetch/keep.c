/*
 * Writing a value to the layers, under a flight.
 *
 * Guarantee: once a delete or an invalidation has returned, no value from before it is in any
 * layer.
 *
 * Why: the shared cache is written by the end of the flight, which the primary refuses if it was
 * overtaken. Layers that follow it are written afterwards, with its version. Layers outside are
 * written only under a seal, and whoever removes things there bars seals until it has done. One
 * that other hosts share needs no bar: see fleet.c.
 *
 * Limit: a seal ends with its lease or its primary. A writer that has lost its seal learns so from
 * the end of its flight, and takes its value back; until then, that value can be served.
 */
#include <stdio.h>

#include "fetch/fetcher.h"

void abandon(larder *cache, const larder_flight *flight)
{
    if (flight->id != 0)
        larder_flight_end(cache, flight, &(larder_ending){LARDER_CHANGED}, NULL);
}

larder_status remove_from(const larder_fetcher *fetcher, larder *cache, layer_mask layers,
                          const void *key, size_t key_len)
{
    larder_status result = LARDER_OK;
    FOR_EACH_LAYER (layer, layers) {
        larder_place place = place_of(fetcher, cache, layer, key, key_len);
        larder_status status = fetcher->layers[layer]->remove(&place);
        /* No one asked for this removal, so a layer that may be down fails no fetch by it. */
        status = layer_failed(fetcher, cache, layer, status,
                              fetcher->layers[layer]->flags & LARDER_LAYER_OPTIONAL);
        if (status != LARDER_OK && status != LARDER_MISS)
            result = status;
    }
    return result;
}

static larder_status write_to(const larder_fetcher *fetcher, const struct keeping *keeping,
                              layer_mask layers)
{
    const larder_flight *flight = keeping->flight;
    FOR_EACH_LAYER (layer, layers) {
        larder_place place = place_of(fetcher, keeping->cache, layer, flight->key, flight->key_len);
        bool is_fleet = fetcher->fleet >> layer & 1;
        const void *value = keeping->value != NULL ? keeping->value : "";
        place.ticket = keeping->is_change ? NULL : &keeping->ticket;
        larder_status status = fetcher->layers[layer]->write(&place, &keeping->metadata, value);
        if (is_fleet && status == LARDER_CHANGED)
            return LARDER_CHANGED;
        /* Other hosts would not have heard of a set that was skipped. */
        status =
            layer_failed(fetcher, keeping->cache, layer, status, !(is_fleet && keeping->is_change));
        /* A layer that is skipped must not go on serving the older value. */
        if (status == LARDER_MISS)
            fetcher->layers[layer]->remove(&place);
        else
            PASS(status);
    }
    return LARDER_OK;
}

larder_status keep_following(const larder_fetcher *fetcher, const struct keeping *keeping)
{
    return write_to(fetcher, keeping, keeping->layers & fetcher->following);
}

static larder_status keep_outside(const larder_fetcher *fetcher, const struct keeping *keeping)
{
    const larder_flight *flight = keeping->flight;
    layer_mask layers = keeping->layers & fetcher->outside;
    if (layers == 0)
        return LARDER_OK;
    if (larder_flight_seal(keeping->cache, flight, keeping->metadata.tags,
                           keeping->metadata.tag_count) != LARDER_OK)
        return LARDER_CHANGED;
    if (keeping->no_disk)
        return remove_from(fetcher, keeping->cache, layers, flight->key, flight->key_len);
    return write_to(fetcher, keeping, layers);
}

static larder_effect choose_effect(const larder_fetcher *fetcher, const struct keeping *keeping,
                                   bool fits)
{
    if ((keeping->layers & fetcher->shared) && fits)
        return LARDER_EFFECT_STORE;
    if (fetcher->following == 0 && fetcher->outside == 0)
        return LARDER_EFFECT_DELETE;
    return keeping->keeps_entry ? LARDER_EFFECT_KEEP : LARDER_EFFECT_STORE_EMPTY;
}

static larder_status end_flight(const larder_fetcher *fetcher, struct keeping *keeping,
                                bool has_effect)
{
    larder_metadata *metadata = &keeping->metadata;
    bool fits = metadata->value_len <= larder_max_value(keeping->cache);
    larder_set_options options = {keeping->lifetime_ms, metadata->tags, metadata->tag_count,
                                  metadata->traits, keeping->no_disk ? LARDER_NO_DISK : 0};
    larder_ending ending = {
        .status = has_trait(metadata->traits, TRAIT_NOT_FOUND) ? LARDER_MISS : LARDER_OK,
        .effect = has_effect ? choose_effect(fetcher, keeping, fits) : LARDER_EFFECT_NONE,
        .value = keeping->value,
        .value_len = fits ? metadata->value_len : 0,
        .options = &options,
        .stored_at_ms = metadata->stored_at_ms,
    };
    /* Those who wait for a value too large to pass on find it in a layer, or load it again. */
    if (!fits)
        ending.status = LARDER_CHANGED;
    if (ending.effect == LARDER_EFFECT_STORE_EMPTY)
        options.user_flags |= TRAIT_OURS | TRAIT_MARKER;
    return larder_flight_end(keeping->cache, keeping->flight, &ending, &metadata->version);
}

/*
 * A reader may have refilled the shared cache from these layers, or be about to: deleting an absent
 * key overtakes that refill. An entry with another stored time is someone else's.
 */
static void take_back(const larder_fetcher *fetcher, const struct keeping *keeping)
{
    const larder_flight *flight = keeping->flight;
    layer_mask layers = keeping->layers & fetcher->outside;
    larder_info info;
    if (layers == 0 || keeping->no_disk)
        return;
    remove_from(fetcher, keeping->cache, layers, flight->key, flight->key_len);
    if (larder_inspect(keeping->cache, flight->key, flight->key_len, &info) != LARDER_OK ||
        info.stored_at_ms == keeping->metadata.stored_at_ms)
        larder_delete(keeping->cache, flight->key, flight->key_len);
}

larder_status keep(const larder_fetcher *fetcher, struct keeping *keeping)
{
    const larder_flight *flight = keeping->flight;
    larder_status outside = keep_outside(fetcher, keeping);
    char cause[MESSAGE_SIZE];
    snprintf(cause, sizeof cause, "%s", outside != LARDER_OK ? larder_errmsg(keeping->cache) : "");

    larder_status ended = end_flight(fetcher, keeping, outside == LARDER_OK);
    if (outside == LARDER_OK && ended == LARDER_OK)
        return keeping->metadata.version != 0 ? keep_following(fetcher, keeping) : LARDER_OK;
    if (outside == LARDER_OK)
        take_back(fetcher, keeping);
    else if (outside != LARDER_CHANGED)
        remove_from(fetcher, keeping->cache, keeping->layers & fetcher->outside, flight->key,
                    flight->key_len);
    if (outside == LARDER_OK || outside == LARDER_CHANGED)
        return LARDER_CHANGED;
    return larder_fail(keeping->cache, outside, "%s", cause);
}
