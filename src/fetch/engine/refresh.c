#include "fetch/engine/refresh.h"

#include "base/checks.h"
#include "fetch/engine/load.h"
#include "fetch/engine/result.h"
#include "fetch/wipe.h"

#define NOTES_NAMESPACE "larder.refresh"
#define NOTE_TTL_MS (INT64_C(30) * 24 * 60 * 60 * 1000)

/* In as few calls of a loader as it can. It reorders the tasks. */
static void run_now(struct task **tasks, size_t count, larder *cache)
{
    while (count > 0) {
        size_t together = 1;
        for (size_t i = 1; i < count; i++) {
            struct task *task = tasks[i];
            if (task_can_batch_with(tasks[0], task)) {
                tasks[i] = tasks[together];
                tasks[together++] = task;
            }
        }
        for (size_t i = 0; i < together; i++)
            task_start_clock(tasks[i]);
        load_run(tasks, together, cache);
        tasks += together;
        count -= together;
    }
}

static void replace_result(struct task *task, larder_result *result)
{
    bool has_value = task->status == LARDER_OK && (task->is_stored || !task->wants_view);
    if (!task->has_loaded || !(has_value || (task->status == LARDER_MISS && !task->skips)))
        return;
    if (result->buf == NULL)
        wipe_and_free(result->value, result->value_len);
    result_of_load(task, LARDER_OK, result);
}

void refresh_request(struct pool *pool, struct task *const *tasks, const size_t *places,
                     size_t count, larder_result *results)
{
    size_t overdue_count = 0;
    pool_defer(pool, tasks, count);
    for (size_t i = 0; i < count; i++)
        overdue_count += tasks[i]->is_overdue;
    struct task **overdue = overdue_count > 0 ? calloc(overdue_count, sizeof(struct task *)) : NULL;
    if (overdue == NULL)
        return;

    for (size_t i = 0, filled = 0; i < count; i++) {
        if (tasks[i]->is_overdue)
            overdue[filled++] = tasks[i];
    }
    run_now(overdue, overdue_count, pool->definition->cache);
    free(overdue);
    for (size_t i = 0; i < count; i++) {
        if (tasks[i]->is_overdue)
            replace_result(tasks[i], &results[places[i]]);
    }
}

/* ---- Closing --------------------------------------------------------------------------------- */

/*
 * A note's key is the namespace, a NUL and as much of the task's key as fits. Its user flags say
 * which value was stale. It is written by a flight, since that waits for no absent primary.
 */
static larder_status update_note(larder *notes, char key[LARDER_MAX_KEY_LEN],
                                 const struct task *task, bool *is_overdue)
{
    size_t head = strlen(task->definition->ns) + 1;
    size_t len = head + task->load.key_len < LARDER_MAX_KEY_LEN ? head + task->load.key_len
                                                                : LARDER_MAX_KEY_LEN;
    memcpy(key, task->definition->ns, head);
    memcpy(key + head, task->key, len - head);

    larder_info info;
    larder_set_options options = {NOTE_TTL_MS, .user_flags = (uint32_t)task->stale_stored_ms};
    bool is_noted = larder_inspect(notes, key, len, &info) == LARDER_OK &&
                    info.user_flags == options.user_flags;
    *is_overdue = is_noted && info.age_ms >= OVERDUE_MS;
    if (is_noted && !*is_overdue)
        return LARDER_OK;

    larder_flight flight;
    larder_ending ending = {LARDER_OK, is_noted ? LARDER_EFFECT_DELETE : LARDER_EFFECT_STORE,
                            .options = &options};
    PASS(larder_flight_begin(notes, key, len,
                             &(larder_flight_options){.flags = LARDER_FLIGHT_ALONE}, &flight));
    larder_status status = larder_flight_end(notes, &flight, &ending, NULL);
    return status == LARDER_CHANGED ? LARDER_OK : status;
}

static void run_if_noted(const struct definition *definition, const struct tasks *unstarted)
{
    struct task *overdue[MAX_REFRESHES];
    size_t count = 0;
    larder *notes = NULL;
    char *key = malloc(LARDER_MAX_KEY_LEN);
    if (key != NULL &&
        larder_open_namespace(definition->cache, NOTES_NAMESPACE, &notes) == LARDER_OK) {
        struct task *task;
        TAILQ_FOREACH (task, unstarted, link) {
            bool is_overdue;
            if (update_note(notes, key, task, &is_overdue) != LARDER_OK)
                break;
            if (is_overdue)
                overdue[count++] = task;
        }
    }
    free(key);
    larder_close(notes);
    run_now(overdue, count, definition->cache);
}

void refresh_at_close(const struct definition *definition, struct tasks *unstarted)
{
    struct task *task;
    struct task *next;
    if (!TAILQ_EMPTY(unstarted))
        run_if_noted(definition, unstarted);
    TAILQ_FOREACH_SAFE (task, unstarted, link, next)
        task_drop(task);
}
