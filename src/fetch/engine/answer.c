#include "fetch/engine/answer.h"

#include <bsd/stdlib.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/checks.h"
#include "fetch/engine/freshness.h"
#include "fetch/wipe.h"

#define DEFAULT_NOT_FOUND_TTL_MS 30000

static struct task *answer(larder_load *load, enum answer kind)
{
    struct task *task = (struct task *)load;
    if (task == NULL || task->has_bad_tag)
        return NULL;
    wipe_and_free(task->value, task->value_len);
    task->value = NULL;
    task->value_len = 0;
    task->type = LARDER_TYPE_NONE;
    task->answer = kind;
    return task;
}

void larder_load_typed_value(larder_load *load, const void *value, size_t value_len,
                             larder_type type)
{
    struct task *task = answer(load, ANSWER_VALUE);
    if (task == NULL)
        return;
    if (larder_type_name(type) == NULL) {
        larder_load_fail(load, "the type is %u, which means nothing", (unsigned)type);
        return;
    }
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
    task->type = type;
}

larder_type larder_load_stale_type(const larder_load *load)
{
    return load != NULL && load->stale != NULL ? ((const struct task *)load)->stale_type
                                               : LARDER_TYPE_NONE;
}

void larder_load_value(larder_load *load, const void *value, size_t value_len)
{
    const struct task *task = (struct task *)load;
    if (task == NULL)
        return;
    bool is_stale_value = value != NULL && value == load->stale && value_len == load->stale_len;
    larder_load_typed_value(load, value, value_len,
                            is_stale_value ? task->stale_type : task->default_type);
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
    larder_status status = task_add_tags(task, &tag, 1);
    /* Stored without the tag, the value would outlive that tag's invalidation. */
    if (status != LARDER_OK) {
        larder_load_fail(load, "%s", larder_errmsg(task->cache));
        task->has_bad_tag = true;
    }
    return status;
}

/* ---- As an entry ---------------------------------------------------------------------------- */

static int64_t choose_ttl(const struct task *task)
{
    const larder_fetcher_config *config = &task->definition->config;
    int64_t ttl = task->load.ttl_ms;
    if (ttl == 0 && task->answer == ANSWER_NOT_FOUND)
        ttl = config->not_found_ttl_ms != 0 ? config->not_found_ttl_ms : DEFAULT_NOT_FOUND_TTL_MS;
    if (ttl == 0)
        ttl = task->ttl_ms;
    if (ttl == 0 && config->ttl_of != NULL)
        ttl = config->ttl_of(task->value, task->value_len, config->arg);
    return ttl != 0 ? ttl : config->ttl_ms;
}

static int64_t jittered(int64_t ttl, uint32_t percent)
{
    const int64_t steps = 10000;
    if (ttl == LARDER_NEVER || percent == 0)
        return ttl;
    return ttl - ttl * percent * arc4random_uniform(steps + 1) / (100 * steps);
}

/*
 * The shared cache judges a value's form, but is written after the external layers. It refuses a
 * malformed ending before it looks for the flight, so one that ends no flight asks it beforehand.
 */
static larder_status check_form(const struct task *task)
{
    if (task->definition->layers.external == 0 || task->type < LARDER_TYPE_INTEGER ||
        task->type > LARDER_TYPE_NULL)
        return LARDER_OK;
    size_t most = larder_max_value(task->cache);
    larder_ending ending = {LARDER_OK, LARDER_EFFECT_NONE, task->value,
                            task->value_len < most ? task->value_len : most,
                            &(larder_set_options){.type = task->type}};
    larder_status status = larder_flight_end(
        task->cache, &(larder_flight){task->key, task->load.key_len}, &ending, NULL);
    return status == LARDER_INVALID ? status : LARDER_OK;
}

larder_status describe_answer(const struct task *task, larder_metadata *metadata,
                              int64_t *lifetime_ms)
{
    const larder_fetcher_config *config = &task->definition->config;
    bool not_found = task->answer == ANSWER_NOT_FOUND;
    int64_t ttl = choose_ttl(task);
    PASS(check_duration(task->cache, "the TTL", ttl));
    PASS(check_form(task));
    ttl = jittered(ttl, config->jitter_percent);

    /* The fetcher's policy counts too, so that one call's does not cut the entry's life short. */
    int64_t windows[] = {config->stale_if_error_ms, revalidate_window(config, task->policy),
                         revalidate_window(config, config->policy)};
    int64_t window = 0;
    for (size_t i = 0; i < sizeof windows / sizeof *windows && !not_found; i++)
        window = windows[i] > window ? windows[i] : window;

    if (ttl == LARDER_NEVER || (ttl != 0 && window == LARDER_NEVER))
        *lifetime_ms = LARDER_NEVER;
    else if (ttl == 0)
        *lifetime_ms = 0;
    else
        *lifetime_ms =
            ttl + window < LARDER_MAX_DURATION_MS ? ttl + window : LARDER_MAX_DURATION_MS;

    *metadata = (larder_metadata){
        .value_len = task->value_len,
        .stored_at_ms = larder_now(task->cache),
        .expires_at_ms = LARDER_NEVER,
        .tags = (const char *const *)task->tags.items,
        .tag_count = task->tags.count,
        .type = task->type,
    };
    if (*lifetime_ms != 0 && *lifetime_ms != LARDER_NEVER)
        metadata->expires_at_ms = metadata->stored_at_ms + *lifetime_ms;
    if (not_found || ttl != config->ttl_ms)
        metadata->traits = TRAIT_OURS | (not_found ? TRAIT_NOT_FOUND : 0) | encode_ttl(ttl);
    return LARDER_OK;
}
