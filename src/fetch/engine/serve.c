#include "fetch/engine/serve.h"

#include "fetch/engine/result.h"
#include "fetch/wipe.h"

static void note_stale_value(struct task *task, struct found *found)
{
    bool is_value = !has_trait(found->metadata.traits, TRAIT_NOT_FOUND);
    wipe_and_free((void *)task->load.stale, task->load.stale_len);
    task->seen_version = found->seen_version;
    task->stale_layer = found->layer;
    task->stale_type = found->metadata.type;
    task->stale_stored_ms = found->metadata.stored_at_ms;
    task->load.stale = is_value ? found->value : NULL;
    task->load.stale_len = task->load.stale != NULL ? found->metadata.value_len : 0;
    task->load.stale_age_ms = task->load.stale != NULL ? found->age_ms : 0;
    if (!is_value)
        free(found->value);
}

enum next_step serve_cached(struct task *task, bool may_refresh_later, larder_result *result)
{
    struct found found;
    result_reset(result);
    larder_status status = lookup(task, task->wants_view ? WANT_VIEW : WANT_SERVABLE, &found);
    if (status != LARDER_OK) {
        result->status = status;
        return NEXT_NOTHING;
    }
    bool serves = found.freshness == FRESHNESS_FRESH ||
                  (found.freshness == FRESHNESS_REVALIDATE && may_refresh_later);
    task->revalidates = found.freshness == FRESHNESS_REVALIDATE && !serves;
    if (serves)
        result_of_hit(task, &found, result);
    note_stale_value(task, &found);
    /* A view that has vanished since the probe is a miss. */
    if (!serves || result->status == LARDER_CHANGED) {
        result_reset(result);
        return NEXT_LOAD;
    }
    return found.freshness == FRESHNESS_REVALIDATE ? NEXT_REFRESH : NEXT_NOTHING;
}

enum next_step serve_or_plan_load(struct task *task, larder_result *result)
{
    bool may_defer = task_may_outlive_call(task);
    enum next_step next = serve_cached(task, may_defer || task->is_being_refreshed, result);
    return task_has_loader(task) && (next != NEXT_REFRESH || may_defer) ? next : NEXT_NOTHING;
}
