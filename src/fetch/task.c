/* Tasks, and the calls by which a loader answers one. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "fetch/fetcher.h"

int64_t timer_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

void release_arg(const larder_fetch_options *options)
{
    if (options != NULL && options->release != NULL)
        options->release(options->arg);
}

larder_status grant_make(larder *cache, const larder_fetch_options *options, struct grant **grant)
{
    bool has_loader = options != NULL && options->loader != NULL;
    *grant = has_loader ? malloc(sizeof **grant) : NULL;
    if (*grant == NULL) {
        release_arg(options);
        return has_loader ? fail_memory(cache) : LARDER_OK;
    }
    **grant = (struct grant){options->loader, options->arg, options->release, 1};
    return LARDER_OK;
}

void grant_drop(struct grant *grant)
{
    if (grant == NULL || --grant->holders > 0)
        return;
    if (grant->release != NULL)
        grant->release(grant->arg);
    free(grant);
}

larder_status task_make(larder_fetcher *fetcher, larder *cache, larder_key key,
                        const larder_fetch_options *options, struct grant *grant,
                        struct task **task)
{
    static const larder_fetch_options defaults;
    const larder_fetcher_config *definition = &fetcher->definition;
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

    int64_t timeout_ms = options->timeout_ms != 0 ? options->timeout_ms : definition->timeout_ms;
    fresh->fetcher = fetcher;
    fresh->cache = cache;
    fresh->policy = options->policy != LARDER_POLICY_DEFAULT ? options->policy : definition->policy;
    fresh->ttl_ms = options->ttl_ms;
    fresh->timeout_ms = timeout_ms != 0 ? timeout_ms : LARDER_NEVER;
    fresh->flags = options->flags;
    fresh->began_us = timer_us();
    fresh->holders = 1;
    fresh->load.key = memcpy(fresh->key, key.key, key.key_len);
    fresh->load.key_len = key.key_len;
    task_start_clock(fresh);
    if ((fresh->grant = grant) != NULL)
        grant->holders++;

    larder_status status =
        tag_set_add(&fresh->tags, fetcher, cache, definition->tags, definition->tag_count);
    if (status == LARDER_OK)
        status = tag_set_add(&fresh->tags, fetcher, cache, options->tags, options->tag_count);
    if (status == LARDER_OK)
        *task = fresh;
    else
        task_drop(fresh);
    return status;
}

void wipe_and_free(void *bytes, size_t len)
{
    if (bytes != NULL)
        explicit_bzero(bytes, len);
    free(bytes);
}

void task_drop(struct task *task)
{
    if (task == NULL || --task->holders > 0)
        return;
    grant_drop(task->grant);
    tag_set_free(&task->tags);
    wipe_and_free((void *)task->load.stale, task->load.stale_len);
    wipe_and_free(task->value, task->value_len);
    free(task);
}

bool task_has_loader(const struct task *task)
{
    const larder_fetcher_config *definition = &task->fetcher->definition;
    return task->grant != NULL || definition->loader != NULL || definition->batch_loader != NULL;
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
    return task->grant == NULL || task->grant->arg == NULL || task->grant->release != NULL;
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

/* ---- Answering ------------------------------------------------------------------------------ */

static struct task *answer(larder_load *load, enum answer kind)
{
    struct task *task = (struct task *)load;
    if (task == NULL || task->is_spoilt)
        return NULL;
    wipe_and_free(task->value, task->value_len);
    task->value = NULL;
    task->value_len = 0;
    task->answer = kind;
    return task;
}

void larder_load_value(larder_load *load, const void *value, size_t value_len)
{
    struct task *task = answer(load, ANSWER_VALUE);
    if (task == NULL)
        return;
    char *copy =
        (value != NULL || value_len == 0) && value_len < SIZE_MAX ? malloc(value_len + 1) : NULL;
    if (copy == NULL) {
        larder_load_fail(load, "cannot copy a value of %zu bytes: %s", value_len,
                         value == NULL ? "it is NULL" : "out of memory");
        return;
    }
    if (value_len > 0)
        memcpy(copy, value, value_len);
    copy[value_len] = '\0';
    task->value = copy;
    task->value_len = value_len;
}

void larder_load_not_found(larder_load *load)
{
    answer(load, ANSWER_NOT_FOUND);
}

void larder_load_fail(larder_load *load, const char *format, ...)
{
    struct task *task = answer(load, ANSWER_FAILURE);
    if (task == NULL)
        return;
    va_list args;
    va_start(args, format);
    vsnprintf(task->message, sizeof task->message, format, args);
    va_end(args);
}

void larder_load_skip(larder_load *load)
{
    if (load != NULL)
        ((struct task *)load)->skips = true;
}

larder_status larder_load_tag(larder_load *load, const char *tag)
{
    struct task *task = (struct task *)load;
    if (task == NULL)
        return larder_fail(NULL, LARDER_INVALID, "the load is NULL");
    larder_status status = tag_set_add(&task->tags, task->fetcher, task->cache, &tag, 1);
    /* Stored without the tag, the value would outlive that tag's invalidation. */
    if (status != LARDER_OK) {
        larder_load_fail(load, "%s", larder_errmsg(task->cache));
        task->is_spoilt = true;
    }
    return status;
}
