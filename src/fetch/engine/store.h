/*
 * Writing a value to the layers, under a flight.
 *
 * Guarantee: once a delete or an invalidation has returned, no value from before it is in any
 * layer.
 *
 * Why: the shared cache is written by the end of the flight, which the primary refuses if it was
 * overtaken. Layers that follow it are written afterwards, with its version. External layers are
 * written only under a seal, and whoever removes things there bars seals until it has done. One
 * that other hosts share needs no bar: see fleet.c.
 *
 * Limit: a seal ends with its lease or its primary. A writer that has lost its seal learns so from
 * the end of its flight, and takes its value back; until then, that value can be served.
 */
#ifndef FETCH_ENGINE_STORE_H
#define FETCH_ENGINE_STORE_H

#include <larder/flight.h>

#include "fetch/engine/layer_stack.h"

struct store_request {
    larder *cache;
    const larder_flight *flight;
    layer_mask layers; /* to write */
    bool no_disk;
    larder_metadata metadata;
    int64_t lifetime_ms;
    const void *value;
    bool reuses_entry; /* what the shared cache has for the key will do as its marker */
    bool is_change;    /* the program's set */
    larder_ticket ticket;
};

/* LARDER_CHANGED if the flight was overtaken, and the value is stored nowhere. */
larder_status store_and_end_flight(const struct layer_stack *stack, struct store_request *request);

/* Writes to those of the request's layers that follow the shared cache. */
larder_status store_in_followers(const struct layer_stack *stack,
                                 const struct store_request *request);

void abandon_flight(larder *cache, const larder_flight *flight);

#endif
