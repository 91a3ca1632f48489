/* Reads: from memory on the calling thread, and from disk on Node's thread pool. */
#include <stdlib.h>

#include <larder/meter.h>

#include "functions.h"
#include "values.h"

struct room {
    char *small;
    size_t size;
};

static void release(larder_value *value, const struct room *room)
{
    if (value->data != room->small)
        free(value->data);
}

static void *allocate(larder_value *value, void *arg)
{
    struct room *room = arg;
    release(value, room);
    return value->len < room->size ? room->small : malloc(value->len + 1);
}

static napi_value report_value(napi_env env, struct addon *addon, const larder_value *value)
{
    union result *results = addon->results;
    results[SLOT_STATUS].number = value->status;
    if (value->status != LARDER_OK)
        return NULL;
    results[SLOT_USER_FLAGS].number = value->user_flags;
    results[SLOT_AGE_MS].number = (double)value->age_ms;
    results[SLOT_VERSION].word = value->version;
    return make_value(env, addon, value->type, value->data, value->len);
}

static napi_value get(struct call *call)
{
    char small[8192];
    struct room room = {small, sizeof small};
    struct bytes key = argument_bytes(call, 1);
    larder_value value = {key.data, key.len, .status = LARDER_INVALID};
    larder_get_values(call_cache(call), &value, 1, LARDER_GET_MEMORY_ONLY, allocate, &room);
    napi_value result = report_value(call->env, call->addon, &value);
    release(&value, &room);
    return result;
}

static napi_value learn_shape(struct call *call)
{
    struct shape *shape =
        &call->addon->shapes.table[(uint64_t)(argument_integer(call, 0) - 1) % SHAPE_COUNT];
    napi_value text = NULL;
    shape->is_known =
        shape->text != NULL &&
        napi_create_string_latin1(call->env, shape->text, shape->len, &text) == napi_ok;
    return text;
}

static napi_value inspect(struct call *call)
{
    union result *results = call->addon->results;
    struct bytes key = argument_bytes(call, 1);
    larder_info info;
    larder_status status = larder_inspect(call_cache(call), key.data, key.len, &info);
    if (status == LARDER_OK) {
        results[SLOT_USER_FLAGS].number = info.user_flags;
        results[SLOT_AGE_MS].number = (double)info.age_ms;
        results[SLOT_TTL_MS].number = milliseconds_of(info.ttl_ms);
    }
    return make_number(call->env, status);
}

static napi_value tag_time(struct call *call)
{
    struct tags tags = argument_tags(call, 1);
    int64_t time_ms = 0;
    call->addon->results[SLOT_STATUS].number =
        larder_tag_time(call_cache(call), tags.items, tags.count, &time_ms);
    return make_number(call->env, (double)time_ms);
}

static napi_value meter(struct call *call)
{
    larder_meter_add(call->handle.cache, (larder_meter)argument_integer(call, 1),
                     (uint64_t)argument_integer(call, 2));
    return NULL;
}

/* ---- On the thread pool --------------------------------------------------------------------- */

/* Node ends a thread's jobs before its cleanup hooks, and lib/connection.ts before a close. */
struct job {
    napi_async_work work;
    napi_ref callback;
    larder *cache;
    struct addon *addon;
    larder_value value;
    char key[];
};

/* The read of memory has counted the miss, which larder_has() does not count again. */
static void read_tiers(napi_env env, void *arg)
{
    (void)env;
    struct job *job = arg;
    larder_value *value = &job->value;
    value->status = larder_has(job->cache, value->key, value->key_len);
    if (value->status == LARDER_OK)
        larder_get_values(job->cache, value, 1, 0, allocate, &(struct room){0});
}

/* Each key follows its length, which is two bytes, little-endian. */
static larder_status append_key(larder_value *list, size_t *size, const void *key, size_t key_len)
{
    if (list->len + 2 + key_len > *size) {
        *size = 2 * (list->len + 2 + key_len);
        void *grown = realloc(list->data, *size);
        if (grown == NULL)
            return LARDER_NO_MEMORY;
        list->data = grown;
    }
    unsigned char *end = (unsigned char *)list->data + list->len;
    end[0] = key_len & 0xff;
    end[1] = key_len >> 8 & 0xff;
    memcpy(end + 2, key, key_len);
    list->len += 2 + key_len;
    return LARDER_OK;
}

static void list_keys(napi_env env, void *arg)
{
    (void)env;
    struct job *job = arg;
    larder_cursor *cursor = NULL;
    const void *key;
    size_t key_len;
    size_t size = 0;
    larder_status status = larder_cursor_open(job->cache, NULL, &cursor);
    while (status == LARDER_OK &&
           (status = larder_cursor_next(cursor, &key, &key_len, NULL)) == LARDER_OK)
        status = append_key(&job->value, &size, key, key_len);
    larder_cursor_close(cursor);
    job->value.status = status == LARDER_MISS ? LARDER_OK : status;
}

static void finish_job(napi_env env, napi_status status, void *arg)
{
    (void)status;
    struct job *job = arg;
    napi_value callback;
    napi_value value = report_value(env, job->addon, &job->value);
    if (napi_get_reference_value(env, job->callback, &callback) == napi_ok)
        napi_call_function(env, callback, callback, value != NULL, &value, NULL);
    napi_delete_reference(env, job->callback);
    napi_delete_async_work(env, job->work);
    free(job->value.data);
    free(job);
}

static napi_value start_job(struct call *call, struct bytes key, napi_async_execute_callback run)
{
    napi_env env = call->env;
    struct job *job = call->is_out_of_memory ? NULL : calloc(1, sizeof *job + key.len);
    if (job == NULL) {
        call->is_out_of_memory = true;
        return NULL;
    }
    if (key.len > 0)
        memcpy(job->key, key.data, key.len);
    job->cache = call->handle.cache;
    job->addon = call->addon;
    job->value = (larder_value){job->key, key.len, .status = LARDER_CANCELLED};
    napi_create_reference(env, call->arguments[1], 1, &job->callback);
    if (napi_create_async_work(env, NULL, make_string(env, "larder"), run, finish_job, job,
                               &job->work) != napi_ok ||
        napi_queue_async_work(env, job->work) != napi_ok)
        finish_job(env, napi_cancelled, job);
    return NULL;
}

static napi_value get_tiered(struct call *call)
{
    return start_job(call, argument_bytes(call, 2), read_tiers);
}

static napi_value keys(struct call *call)
{
    return start_job(call, (struct bytes){0}, list_keys);
}

const struct function read_functions[] = {
    {"get", get},     {"learnShape", learn_shape}, {"inspect", inspect}, {"tagTime", tag_time},
    {"meter", meter}, {"getTiered", get_tiered},   {"keys", keys},       {0},
};
