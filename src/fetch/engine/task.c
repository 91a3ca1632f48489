#include "fetch/engine/task.h"

#include <stdio.h>

#include "base/checks.h"
#include "fetch/engine/clock.h"
#include "fetch/wipe.h"

void release_arg(const larder_fetch_options *options)
{
    if (options != NULL && options->release != NULL)
        options->release(options->arg);
}

larder_status call_loader_make(larder *cache, const larder_fetch_options *options,
                               struct call_loader **call_loader)
{
    bool has_loader = options != NULL && (options->loader != NULL || options->batch_loader != NULL);
    *call_loader = has_loader ? malloc(sizeof **call_loader) : NULL;
    if (*call_loader == NULL) {
        release_arg(options);
        return has_loader ? fail_memory(cache) : LARDER_OK;
    }
    **call_loader = (struct call_loader){
        {options->loader, options->batch_loader, options->arg}, options->release, 1};
    return LARDER_OK;
}

void call_loader_drop(struct call_loader *call_loader)
{
    if (call_loader == NULL || --call_loader->references > 0)
        return;
    if (call_loader->release != NULL)
        call_loader->release(call_loader->loaders.arg);
    free(call_loader);
}

larder_status task_add_tags(struct task *task, const char *const *tags, size_t count)
{
    PASS(check_tags(&task->definition->layers, task->cache, count));
    return tag_set_add(&task->tags, task->cache, tags, count);
}

larder_status task_make(const struct definition *definition, larder *cache, larder_key key,
                        const larder_fetch_options *options, struct call_loader *call_loader,
                        struct task **task)
{
    static const larder_fetch_options defaults;
    const larder_fetcher_config *config = &definition->config;
    if (options == NULL)
        options = &defaults;
    *task = NULL;
    if (key.key == NULL || key.key_len == 0 || key.key_len > LARDER_MAX_KEY_LEN) {
        larder_status refusal = larder_has(cache, key.key, key.key_len);
        return refusal != LARDER_OK ? refusal : LARDER_INVALID;
    }
    struct task *fresh = calloc(1, sizeof *fresh + key.key_len + 1);
    if (fresh == NULL)
        return fail_memory(cache);

    int64_t timeout_ms = options->timeout_ms != 0 ? options->timeout_ms : config->timeout_ms;
    fresh->definition = definition;
    fresh->cache = cache;
    fresh->policy = options->policy != LARDER_POLICY_DEFAULT ? options->policy : config->policy;
    fresh->ttl_ms = options->ttl_ms;
    fresh->default_type = options->type;
    fresh->timeout_ms = timeout_ms != 0 ? timeout_ms : LARDER_NEVER;
    fresh->flags = options->flags;
    fresh->began_us = timer_us();
    fresh->references = 1;
    fresh->load.key = memcpy(fresh->key, key.key, key.key_len);
    fresh->load.key_len = key.key_len;
    task_start_clock(fresh);
    fresh->loaders = (struct loaders){config->loader, config->batch_loader, config->arg};
    if (call_loader != NULL) {
        fresh->loaders = call_loader->loaders;
        fresh->call_loader = call_loader;
        call_loader->references++;
    }

    larder_status status = task_add_tags(fresh, config->tags, config->tag_count);
    if (status == LARDER_OK)
        status = task_add_tags(fresh, options->tags, options->tag_count);
    if (status == LARDER_OK)
        *task = fresh;
    else
        task_drop(fresh);
    return status;
}

larder_status task_for_call(const struct definition *definition, larder_key key,
                            const larder_fetch_options *options, struct task **task)
{
    struct call_loader *call_loader;
    *task = NULL;
    PASS(call_loader_make(definition->cache, options, &call_loader));
    larder_status status =
        task_make(definition, definition->cache, key, options, call_loader, task);
    call_loader_drop(call_loader);
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot follow an atomic count */
    return status;
}

struct task *task_hold(struct task *task)
{
    task->references++;
    return task;
}

void task_drop(struct task *task)
{
    if (task == NULL || --task->references > 0)
        return;
    call_loader_drop(task->call_loader);
    tag_set_free(&task->tags);
    wipe_and_free((void *)task->load.stale, task->load.stale_len);
    wipe_and_free(task->value, task->value_len);
    free(task);
}

bool task_has_loader(const struct task *task)
{
    return task->loaders.single != NULL || task->loaders.batch != NULL;
}

bool task_can_batch_with(const struct task *task, const struct task *other)
{
    return task->loaders.batch != NULL && task->loaders.batch == other->loaders.batch &&
           task->loaders.arg == other->loaders.arg;
}

bool task_must_load(const struct task *task)
{
    return task->policy >= LARDER_POLICY_NETWORK_ONLY || (task->flags & LARDER_FETCH_REFRESH);
}

void task_forget_stale(struct task *task)
{
    wipe_and_free((void *)task->load.stale, task->load.stale_len);
    task->load.stale = NULL;
    task->load.stale_len = 0;
    task->load.stale_age_ms = 0;
}

bool task_may_outlive_call(const struct task *task)
{
    return task->call_loader == NULL || task->loaders.arg == NULL ||
           task->call_loader->release != NULL;
}

void task_fail(struct task *task, larder_status status, const char *message)
{
    task->status = status;
    snprintf(task->message, sizeof task->message, "%s", message);
}

void task_start_clock(struct task *task)
{
    task->load.monotonic_deadline_ms = task->timeout_ms == LARDER_NEVER
                                           ? LARDER_NEVER
                                           : (timer_us() + 999) / 1000 + task->timeout_ms;
}

int64_t task_time_left(const struct task *task)
{
    if (task->load.monotonic_deadline_ms == LARDER_NEVER)
        return LARDER_NEVER;
    int64_t left = task->load.monotonic_deadline_ms - timer_us() / 1000;
    return left < 0 ? 0 : left < task->timeout_ms ? left : task->timeout_ms;
}
