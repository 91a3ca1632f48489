#include "fetch/engine/lookup.h"

#include <stdlib.h>
#include <string.h>

#include <larder/meter.h>

#include "base/checks.h"
#include "fetch/engine/store.h"
#include "fetch/wipe.h"

struct search {
    const struct task *task;
    const struct definition *definition;
    larder *cache;
    larder_info info; /* of the key in the shared cache, at the start; all zero if it is absent */
    struct tag_set shared_tags;
    struct tag_set tags; /* of the entry that was read */
    bool no_disk;
};

/* ---- One layer ------------------------------------------------------------------------------ */

static void discard(struct found *found)
{
    void *value = found->value;
    size_t len = found->metadata.value_len;
    memset(found, 0, sizeof *found);
    wipe_and_free(value, len);
}

static larder_status read_shared(struct search *search, struct found *found)
{
    const larder_load *load = &search->task->load;
    larder_info info = search->info;
    larder_status status = LARDER_SHORT_BUFFER;
    while (status == LARDER_SHORT_BUFFER) {
        size_t size = info.value_len;
        free(found->value);
        if ((found->value = malloc(size + 1)) == NULL)
            return fail_memory(search->cache);
        status =
            larder_get_info(search->cache, load->key, load->key_len, found->value, size, &info);
    }
    PASS(status);
    found->metadata = metadata_of(&info);
    search->no_disk = info.flags & LARDER_NO_DISK;
    return LARDER_OK;
}

static larder_status ask_layer(struct search *search, bool reads, struct found *found)
{
    const larder_load *load = &search->task->load;
    const larder_layer *layer = search->definition->layers.at[found->layer];
    if (layer == larder_layer_shared() && reads)
        return read_shared(search, found);
    if (layer == larder_layer_shared()) {
        found->metadata = metadata_of(&search->info);
        return search->info.version != 0 ? LARDER_OK : LARDER_MISS;
    }

    larder_place place = layer_place(&search->definition->layers, search->cache, found->layer,
                                     load->key, load->key_len);
    larder_status status = reads ? layer->read(&place, &found->metadata, &found->value)
                                 : layer->probe(&place, &found->metadata);
    if (status != LARDER_OK)
        found->value = NULL;
    if (status == LARDER_CORRUPT) {
        larder_meter_add(search->cache, LARDER_METER_LAYER_DAMAGED_ENTRIES, 1);
        return LARDER_MISS;
    }
    PASS(layer_failed(&search->definition->layers, search->cache, found->layer, status, true));
    if (!(layer->flags & LARDER_LAYER_FOLLOWS))
        return LARDER_OK;
    if (search->info.version == 0 || found->metadata.version != search->info.version)
        return LARDER_MISS;
    /* Such a layer keeps no tags, and the entry that it follows has the same. */
    found->metadata.tags = (const char *const *)search->shared_tags.items;
    found->metadata.tag_count = search->shared_tags.count;
    search->no_disk = search->info.flags & LARDER_NO_DISK;
    return LARDER_OK;
}

/* An entry that is absent, expired or gone since it was probed has FRESHNESS_ABSENT. */
static larder_status visit(struct search *search, unsigned layer, bool reads, struct found *found)
{
    *found = (struct found){.layer = layer};
    larder_status status = ask_layer(search, reads, found);
    larder_metadata *metadata = &found->metadata;
    int64_t now = larder_now(search->cache);
    if (status == LARDER_OK && reads && found->value == NULL)
        status = LARDER_MISS;
    if (status == LARDER_OK && now < metadata->expires_at_ms) {
        found->age_ms = now > metadata->stored_at_ms ? now - metadata->stored_at_ms : 0;
        found->freshness = freshness_of(&search->definition->config, search->task->policy,
                                        metadata->traits, found->age_ms);
    }
    if (status == LARDER_OK && reads && found->freshness != FRESHNESS_ABSENT) {
        ((char *)found->value)[metadata->value_len] = '\0';
        tag_set_free(&search->tags);
        status = tag_set_add(&search->tags, search->cache, metadata->tags, metadata->tag_count);
    }
    metadata->tags = NULL;
    metadata->tag_count = 0;
    if (found->freshness == FRESHNESS_ABSENT || status != LARDER_OK) {
        discard(found);
    }
    return status == LARDER_MISS ? LARDER_OK : status;
}

/* ---- Refilling ------------------------------------------------------------------------------ */

static larder_status find_lacking(struct search *search, const struct found *source,
                                  layer_mask *lacking)
{
    const struct definition *definition = search->definition;
    *lacking = 0;
    if (source->layer == 0 && !(definition->config.flags & LARDER_FETCHER_REPAIR_LAYERS))
        return LARDER_OK;
    for (unsigned layer = 0; layer < definition->layers.count; layer++) {
        struct found other = {0};
        if (layer > source->layer && !(definition->layers.fleet >> layer & 1))
            PASS(visit(search, layer, false, &other));
        if (layer != source->layer && (other.freshness == FRESHNESS_ABSENT ||
                                       other.metadata.stored_at_ms < source->metadata.stored_at_ms))
            *lacking |= 1U << layer;
    }
    if (source->metadata.value_len > larder_max_value(search->cache))
        *lacking &= ~definition->layers.shared;
    if ((search->task->flags & LARDER_NO_DISK) || (search->info.flags & LARDER_NO_DISK))
        *lacking &= ~definition->layers.external;
    /* A copy has no ticket, and may be older than a change that is still on its way here. */
    *lacking &= ~definition->layers.fleet;
    return LARDER_OK;
}

static layer_mask unable_to_invalidate(const struct layer_stack *stack)
{
    layer_mask layers = 0;
    FOR_EACH_LAYER (layer, stack->external) {
        if (stack->at[layer]->invalidate == NULL)
            layers |= 1U << layer;
    }
    return layers;
}

/* A copy that follows the shared entry dies only by the tags of that entry. */
static bool may_reuse_entry(const struct search *search, layer_mask lacking)
{
    if (search->info.version == 0 || (lacking & search->definition->layers.shared))
        return false;
    for (size_t i = 0; i < search->tags.count && (lacking & search->definition->layers.following);
         i++) {
        if (!tag_set_has(&search->shared_tags, search->tags.items[i]))
            return false;
    }
    return true;
}

static larder_status refill(struct search *search, const struct found *found, layer_mask lacking,
                            const larder_flight *flight)
{
    if (search->tags.count > 0)
        lacking &= ~unable_to_invalidate(&search->definition->layers);
    struct store_request request = {
        .cache = search->cache,
        .flight = flight,
        .layers = lacking,
        .no_disk = search->no_disk || (search->task->flags & LARDER_NO_DISK),
        .metadata = found->metadata,
        .lifetime_ms = lifetime_of(&found->metadata),
        .value = found->value,
        .reuses_entry = may_reuse_entry(search, lacking),
    };
    request.metadata.tags = (const char *const *)search->tags.items;
    request.metadata.tag_count = search->tags.count;
    if (flight->id == 0)
        return store_in_followers(&search->definition->layers, &request);
    larder_status status = store_and_end_flight(&search->definition->layers, &request);
    /* Otherwise a refresh would take this refill for another's newer value, and not run. */
    if (status == LARDER_OK)
        search->info.version = request.metadata.version;
    return status == LARDER_CHANGED || status == LARDER_INVALID ? LARDER_OK : status;
}

/* A refill would overtake a load that is under way, and that will fill every layer anyway. */
static bool begin_refill(struct search *search, larder_flight *flight)
{
    const larder_load *load = &search->task->load;
    larder_flight_options alone = {.flags = LARDER_FLIGHT_ALONE | LARDER_FLIGHT_IF_VERSION,
                                   .version = search->info.version};
    return larder_flight_is_running(search->cache, load->key, load->key_len) == LARDER_MISS &&
           larder_flight_begin(search->cache, load->key, load->key_len, &alone, flight) ==
               LARDER_OK;
}

/* The flight begins before the read, so that a delete in between stops the refill. */
static larder_status read_and_refill(struct search *search, enum want want, struct found *found)
{
    const struct definition *definition = search->definition;
    const larder_load *load = &search->task->load;
    larder_flight flight = {load->key, load->key_len};
    layer_mask lacking;
    PASS(find_lacking(search, found, &lacking));

    bool needs_flight = (lacking & ~definition->layers.following) ||
                        (definition->layers.external >> found->layer & 1);
    if (lacking != 0 && needs_flight && !begin_refill(search, &flight))
        lacking = 0;
    if (lacking == 0 && want == WANT_VIEW && found->layer == 0)
        return LARDER_OK;

    larder_status status = visit(search, found->layer, true, found);
    if (status == LARDER_OK && found->freshness >= FRESHNESS_REVALIDATE && lacking != 0)
        return refill(search, found, lacking, &flight);
    abandon_flight(search->cache, &flight);
    return status;
}

/* ---- All the layers ------------------------------------------------------------------------- */

/* A hit further down is of no use for a view unless the first layer has taken it. */
static larder_status check_viewable(struct search *search, struct found *found)
{
    struct found first;
    PASS(visit(search, 0, false, &first));
    if (first.freshness == FRESHNESS_ABSENT ||
        first.metadata.stored_at_ms < found->metadata.stored_at_ms)
        discard(found);
    return LARDER_OK;
}

static larder_status search_layers(struct search *search, enum want want, struct found *found)
{
    bool serves = want == WANT_FALLBACK || !(search->task->flags & LARDER_FETCH_REFRESH);
    enum freshness least = want == WANT_FALLBACK ? FRESHNESS_IN_GRACE : FRESHNESS_REVALIDATE;
    struct found newest = {0};

    for (unsigned layer = 0; layer < search->definition->layers.count; layer++) {
        PASS(visit(search, layer, false, found));
        if (serves && found->freshness >= least) {
            PASS(want == WANT_FALLBACK ? visit(search, layer, true, found)
                                       : read_and_refill(search, want, found));
            if (want == WANT_VIEW && layer > 0)
                PASS(check_viewable(search, found));
            if (found->freshness >= least)
                return LARDER_OK;
            wipe_and_free(found->value, found->metadata.value_len);
            found->value = NULL;
        }
        if (found->freshness != FRESHNESS_ABSENT &&
            (newest.freshness == FRESHNESS_ABSENT || found->age_ms < newest.age_ms))
            newest = *found;
    }
    *found = (struct found){0};
    if (newest.freshness != FRESHNESS_ABSENT && want == WANT_SERVABLE &&
        task_has_loader(search->task))
        PASS(visit(search, newest.layer, true, found));
    /* If it has turned fresh meanwhile, the version that was seen sends the caller round again. */
    if (found->freshness != FRESHNESS_ABSENT)
        found->freshness = FRESHNESS_TOO_OLD;
    return LARDER_OK;
}

/* Reading a marker, which is empty, counts as use and keeps it in memory. */
static larder_status inspect_shared(struct search *search)
{
    const larder_load *load = &search->task->load;
    larder_info *info = &search->info;
    larder_status status =
        search->definition->layers.shared != 0
            ? larder_inspect(search->cache, load->key, load->key_len, info)
            : larder_get_info(search->cache, load->key, load->key_len, NULL, 0, info);
    if (status != LARDER_OK && status != LARDER_SHORT_BUFFER) {
        *info = (larder_info){0};
        return status == LARDER_MISS ? LARDER_OK : status;
    }
    if (search->definition->layers.following == 0 || search->definition->layers.count == 1)
        return LARDER_OK;
    return tag_set_add(&search->shared_tags, search->cache, info->tags, info->tag_count);
}

larder_status lookup(const struct task *task, enum want want, struct found *found)
{
    struct search search = {task, task->definition, task->definition->cache};
    *found = (struct found){0};
    larder_status status = inspect_shared(&search);
    if (status == LARDER_OK)
        status = search_layers(&search, want, found);
    if (status != LARDER_OK) {
        discard(found);
    }
    found->seen_version = search.info.version;
    tag_set_free(&search.tags);
    tag_set_free(&search.shared_tags);
    return status;
}
