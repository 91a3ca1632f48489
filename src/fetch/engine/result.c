#include "fetch/engine/result.h"

#include "base/checks.h"
#include "fetch/engine/report.h"
#include "fetch/wipe.h"

void result_reset(larder_result *result)
{
    *result =
        (larder_result){result->buf, result->buf_size, LARDER_MISS, .layer = LARDER_FROM_LOADER};
}

/* Takes over `value`, which is from malloc(). */
static void hand_over(larder_result *result, void *value, size_t len)
{
    result->value_len = len;
    result->status =
        result->buf == NULL || len <= result->buf_size ? LARDER_OK : LARDER_SHORT_BUFFER;
    if (result->buf == NULL) {
        result->value = value;
        return;
    }
    if (result->status == LARDER_OK)
        result->value = memcpy(result->buf, value, len);
    wipe_and_free(value, len);
}

static void hand_over_copy(larder *cache, larder_result *result, const void *value, size_t len)
{
    void *copy = malloc(len + 1);
    if (copy == NULL)
        result->status = fail_memory(cache);
    else
        hand_over(result, memcpy(copy, value, len + 1), len);
}

/* Unless the value is known to be in the first layer, a view there could be of an older one. */
static void hand_over_view(const struct task *task, bool is_there, larder_result *result)
{
    const struct definition *definition = task->definition;
    larder_place place =
        layer_place(&definition->layers, definition->cache, 0, task->key, task->load.key_len);
    char *view = NULL;
    larder_status status = is_there ? definition->layers.at[0]->view(&place, &view) : LARDER_MISS;
    status = layer_failed(&definition->layers, definition->cache, 0, status, false);
    if (status == LARDER_OK && view != NULL)
        hand_over(result, view, strlen(view));
    else if (status == LARDER_OK || status == LARDER_MISS)
        result->status = larder_fail(definition->cache, LARDER_CHANGED,
                                     "the value was not kept in the layer \"%s\"",
                                     definition->layers.at[0]->name);
    else
        result->status = status;
}

static bool has_reached_first_layer(const struct task *task, const struct found *found)
{
    const struct definition *definition = task->definition;
    larder_place place =
        layer_place(&definition->layers, definition->cache, 0, task->key, task->load.key_len);
    larder_metadata first = {0};
    larder_info info;
    if (found->layer == 0)
        return true;
    if (definition->layers.at[0]->probe(&place, &first) != LARDER_OK ||
        first.stored_at_ms < found->metadata.stored_at_ms)
        return false;
    return !(definition->layers.following & 1) ||
           (larder_inspect(definition->cache, task->key, task->load.key_len, &info) == LARDER_OK &&
            info.version == first.version);
}

void result_of_hit(const struct task *task, const struct found *found, larder_result *result)
{
    const struct definition *definition = task->definition;
    uint32_t traits = found->metadata.traits;
    result->layer = (int)found->layer;
    result->age_ms = found->age_ms;
    result->type = task->wants_view ? LARDER_TYPE_NONE : found->metadata.type;
    result->stale = is_stale(&definition->config, task->policy, traits, found->age_ms);
    result->not_found = has_trait(traits, TRAIT_NOT_FOUND);
    if (result->not_found)
        result->status = LARDER_MISS;
    else if (task->wants_view)
        hand_over_view(task, has_reached_first_layer(task, found), result);
    else
        hand_over_copy(definition->cache, result, found->value, found->metadata.value_len);
}

void result_of_fallback(const struct task *task, bool needs_grace, larder_result *result)
{
    struct found found;
    result->status = lookup(task, WANT_FALLBACK, &found);
    if (result->status != LARDER_OK)
        return;
    result->status = LARDER_MISS;
    if (found.freshness >= FRESHNESS_IN_GRACE &&
        (!needs_grace || found.freshness == FRESHNESS_REVALIDATE ||
         is_in_grace(&task->definition->config, task->policy, found.metadata.traits, found.age_ms)))
        result_of_hit(task, &found, result);
    wipe_and_free(found.value, found.metadata.value_len);
}

void result_of_load(struct task *task, larder_status end, larder_result *result)
{
    larder *cache = task->definition->cache;
    larder_status status = end == LARDER_OK ? task->status : end;
    result_reset(result);
    if (status == LARDER_MISS) {
        result->not_found = task->answer == ANSWER_NOT_FOUND;
    } else if (status == LARDER_OK && task->wants_view) {
        hand_over_view(task, task->is_stored, result);
    } else if (status == LARDER_OK) {
        hand_over(result, task->value, task->value_len);
        result->type = task->type;
        task->value = NULL;
    } else {
        /* Looked up afresh: the stale value may have been invalidated during the load. */
        if (status == LARDER_LOAD_FAILED || status == LARDER_TIMEOUT)
            result_of_fallback(task, true, result);
        if (result->layer != LARDER_FROM_LOADER)
            return;
        const char *cause = end == LARDER_TIMEOUT ? "the load took too long" : larder_strerror(end);
        result->status =
            larder_fail(cache, status, "\"%s\": %s", printable(task->key, task->load.key_len).text,
                        end == LARDER_OK ? task->message : cause);
    }
}
