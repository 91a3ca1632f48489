/* Setting, deleting, invalidating and flushing, in every layer. */
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "base/checks.h"
#include "fetch/engine/answer.h"
#include "fetch/engine/fetcher.h"
#include "fetch/engine/load.h"

/* Any removal in the namespace can bar a set. The pauses double, to about four seconds in all. */
#define SET_TRIES 16
#define FIRST_PAUSE_NS 125000L

#define REMOVAL_TRIES 4

/* ---- Removing ------------------------------------------------------------------------------- */

/* A key, or some tags, or with neither the whole namespace. */
struct removal {
    const void *key;
    size_t key_len;
    const char *const *tags;
    size_t tag_count;
    uint64_t *removed;   /* the most that any layer has counted; or NULL */
    bool *found;         /* set if a layer had the key; or NULL */
    bool precedes_write; /* which will tell other hosts, so this need not */
};

static void note_removed(const struct removal *removal, larder_status status, uint64_t removed)
{
    if (removal->found != NULL && status == LARDER_OK)
        *removal->found = true;
    if (removal->removed != NULL && removed > *removal->removed)
        *removal->removed = removed;
}

static larder_status remove_from_shared(larder_fetcher *fetcher, const struct removal *removal)
{
    larder *cache = fetcher->definition.cache;
    uint64_t removed = 0;
    uint64_t *count = removal->removed != NULL ? &removed : NULL;
    larder_status status =
        removal->key != NULL    ? larder_delete(cache, removal->key, removal->key_len)
        : removal->tags != NULL ? larder_invalidate(cache, removal->tags, removal->tag_count, count)
                                : larder_flush(cache);
    note_removed(removal, status, removed);
    return status == LARDER_MISS ? LARDER_OK : status;
}

static larder_status remove_from_layer(larder_fetcher *fetcher, unsigned index,
                                       const struct removal *removal)
{
    const larder_layer *layer = fetcher->definition.layers.at[index];
    larder_place place = layer_place(&fetcher->definition.layers, fetcher->definition.cache, index,
                                     removal->key, removal->key_len);
    if (!removal->precedes_write)
        place.ticket = NULL;
    larder_status status = LARDER_OK;
    uint64_t removed = 0;
    if (removal->key != NULL)
        status = layer->remove(&place);
    else if (removal->tags == NULL)
        status = layer->clear(&place);
    else if (layer->invalidate != NULL)
        status = layer->invalidate(&place, removal->tags, removal->tag_count,
                                   removal->removed != NULL ? &removed : NULL);
    note_removed(removal, status, removed);
    return status == LARDER_MISS ? LARDER_OK
                                 : layer_failed(&fetcher->definition.layers,
                                                fetcher->definition.cache, index, status, false);
}

/* The shared cache goes last, to overtake every load and refill that read before the rest went. */
static larder_status remove_once(larder_fetcher *fetcher, const struct removal *removal,
                                 bool *lost_bar)
{
    larder *cache = fetcher->definition.cache;
    larder_flight bar = {0};
    larder_status result = LARDER_OK;
    char cause[MESSAGE_SIZE];
    /* The fleet's layer refuses earlier loads by itself. A set still waits for their seals. */
    if (fetcher->definition.layers.external != fetcher->definition.layers.fleet ||
        (fetcher->definition.layers.fleet != 0 && removal->precedes_write))
        PASS(larder_flight_bar(cache, removal->key, removal->key_len, &bar));

    /* A failure in one layer is no reason to leave the value in the others. */
    FOR_EACH_LAYER (layer,
                    fetcher->definition.layers.following | fetcher->definition.layers.external) {
        larder_status status = remove_from_layer(fetcher, layer, removal);
        if (status != LARDER_OK) {
            result = status;
            snprintf(cause, sizeof cause, "%s", larder_errmsg(cache));
        }
    }
    larder_status status = remove_from_shared(fetcher, removal);
    if (status != LARDER_OK) {
        result = status;
        snprintf(cause, sizeof cause, "%s", larder_errmsg(cache));
    }
    *lost_bar = bar.id != 0 &&
                larder_flight_end(cache, &bar, &(larder_ending){LARDER_CHANGED}, NULL) != LARDER_OK;
    return result == LARDER_OK ? LARDER_OK : larder_fail(cache, result, "%s", cause);
}

/* Without the bar, a refill may have copied the value into a layer that was already done. */
static larder_status remove_everywhere(larder_fetcher *fetcher, const struct removal *removal)
{
    for (int tries = 0; tries < REMOVAL_TRIES; tries++) {
        bool lost_bar;
        PASS(remove_once(fetcher, removal, &lost_bar));
        if (!lost_bar)
            return LARDER_OK;
    }
    return larder_fail(fetcher->definition.cache, LARDER_TIMEOUT,
                       "the layers took too long to empty, so old values may remain");
}

larder_status larder_fetcher_delete(larder_fetcher *fetcher, const void *key, size_t key_len)
{
    PASS(check_options(fetcher, NULL));
    if (key == NULL)
        return larder_delete(fetcher->definition.cache, key, key_len);
    bool found = false;
    PASS(remove_everywhere(fetcher, &(struct removal){key, key_len, .found = &found}));
    report_event(&fetcher->definition.config, LARDER_EVENT_INVALIDATION, key, key_len, "");
    return found ? LARDER_OK
                 : larder_fail(fetcher->definition.cache, LARDER_MISS, "no layer has the key");
}

static bool are_well_formed(const char *const *tags, size_t count)
{
    for (size_t i = 0; tags != NULL && i < count; i++) {
        if (tags[i] == NULL || tags[i][0] == '\0' || strlen(tags[i]) > LARDER_MAX_TAG_LEN)
            return false;
    }
    return tags != NULL && count > 0;
}

larder_status larder_fetcher_invalidate(larder_fetcher *fetcher, const char *const *tags,
                                        size_t tag_count, uint64_t *removed)
{
    uint64_t most = 0;
    PASS(check_options(fetcher, NULL));
    PASS(check_tags(&fetcher->definition.layers, fetcher->definition.cache, tag_count));
    /* The shared cache words the refusal, and no layer sees such a list. */
    if (!are_well_formed(tags, tag_count))
        return larder_invalidate(fetcher->definition.cache, tags, tag_count, removed);
    PASS(remove_everywhere(fetcher, &(struct removal){.tags = tags,
                                                      .tag_count = tag_count,
                                                      .removed = removed != NULL ? &most : NULL}));
    if (removed != NULL)
        *removed = most;
    for (size_t i = 0; i < tag_count; i++)
        report_event(&fetcher->definition.config, LARDER_EVENT_INVALIDATION, NULL, 0, tags[i]);
    return LARDER_OK;
}

larder_status larder_fetcher_flush(larder_fetcher *fetcher)
{
    PASS(check_options(fetcher, NULL));
    PASS(remove_everywhere(fetcher, &(struct removal){0}));
    report_event(&fetcher->definition.config, LARDER_EVENT_INVALIDATION, NULL, 0, "");
    return LARDER_OK;
}

/* ---- Storing -------------------------------------------------------------------------------- */

static void pause_before(int try)
{
    long ns = FIRST_PAUSE_NS << (try - 1);
    nanosleep(&(struct timespec){ns / 1000000000, ns % 1000000000}, NULL);
}

static larder_status store(larder_fetcher *fetcher, struct task *task)
{
    larder *cache = fetcher->definition.cache;
    larder_metadata metadata;
    larder_set_options options = {.flags = task->flags & LARDER_NO_DISK};
    PASS(describe_answer(task, &metadata, &options.ttl_ms));
    if (fetcher->definition.layers.following == 0 && fetcher->definition.layers.external == 0) {
        options.tags = metadata.tags;
        options.tag_count = metadata.tag_count;
        options.user_flags = metadata.traits;
        options.type = metadata.type;
        return larder_set(cache, task->key, task->load.key_len, task->value, task->value_len,
                          &options);
    }

    larder_flight_options alone = {.flags = LARDER_FLIGHT_ALONE};
    for (int tries = 0; tries < SET_TRIES; tries++) {
        if (tries > 0)
            pause_before(tries);
        if (fetcher->definition.layers.external != 0)
            PASS(remove_everywhere(fetcher,
                                   &(struct removal){task->key, task->load.key_len,
                                                     .precedes_write = options.flags == 0}));
        PASS(larder_flight_begin(cache, task->key, task->load.key_len, &alone, &task->flight));
        if (load_end_flight(task))
            return LARDER_OK;
        if (task->status != LARDER_OK)
            return larder_fail(cache, task->status, "%s", task->message);
    }
    return larder_fail(cache, LARDER_CHANGED, "the key kept being changed while it was being set");
}

larder_status larder_fetcher_set(larder_fetcher *fetcher, const void *key, size_t key_len,
                                 const void *value, size_t value_len,
                                 const larder_fetch_options *options)
{
    struct task *task;
    larder_status status = check_options(fetcher, options);
    if (status != LARDER_OK) {
        release_arg(options);
        return status;
    }
    warn_of_options(&fetcher->reporter, options, CALL_SET);
    status = task_for_call(&fetcher->definition, (larder_key){key, key_len}, options, &task);
    if (task == NULL)
        return status;
    task->flags |= LARDER_FETCH_REFRESH;
    task->is_change = true;
    larder_load_value(&task->load, value, value_len);
    status =
        task->answer == ANSWER_VALUE
            ? store(fetcher, task)
            : larder_fail(fetcher->definition.cache,
                          value == NULL ? LARDER_INVALID : LARDER_NO_MEMORY, "%s", task->message);
    task_drop(task);
    return status;
}
