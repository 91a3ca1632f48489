/* The changes that wait for their reply. */
#include "base/types.h"
#include "client/buffered.h"
#include "store/limits.h"

larder_status write_join_tags(struct link *link, const char *const *tags, size_t count,
                              struct bytes *joined)
{
    *joined = (struct bytes){0};
    if (count == 0)
        return LARDER_OK;
    if (tags == NULL)
        return FAIL_NULL(link, "the list of tags");

    struct buffer *list = &link->joined;
    buffer_clear(list);
    for (size_t i = 0; i < count; i++) {
        if (tags[i] == NULL)
            return FAIL_NULL(link, "a tag");
        struct bytes tag = bytes_of(tags[i]);
        TRY(limit_length("tag", tag, 1, LARDER_MAX_TAG_LEN, &link->error));
        if (!buffer_append(list, tag.data, tag.len + 1))
            return FAIL_MEMORY(&link->error);
    }
    *joined = buffer_bytes(list);
    return LARDER_OK;
}

static larder_status prepare_set(struct link *link, const larder_write *write,
                                 struct request *request)
{
    static const larder_set_options defaults;
    static const enum condition conditions[] = {
        [LARDER_OP_SET] = IF_ANY,
        [LARDER_OP_ADD] = IF_ABSENT,
        [LARDER_OP_REPLACE] = IF_PRESENT,
        [LARDER_OP_CAS] = IF_VERSION,
    };
    const larder_set_options *options = write->set_options != NULL ? write->set_options : &defaults;
    if (!RESERVED_IS_ZERO(options))
        return FAIL_RESERVED(&link->error, "larder_set_options");
    if (options->flags & ~(LARDER_NO_DISK | LARDER_SET_KEEP_EXPIRY | LARDER_SET_NO_EVICT))
        return FAIL(&link->error, LARDER_INVALID, "larder_set_options.flags has unknown bits");

    request->op = OP_SET;
    request->value = (struct bytes){write->value, write->value_len};
    request->ttl_ms = options->ttl_ms;
    request->user_flags = options->user_flags;
    request->type = options->type;
    request->flags = options->flags;
    request->condition = conditions[write->op];
    request->version = (int64_t)write->version;
    TRY(write_join_tags(link, options->tags, options->tag_count, &request->tags));
    struct entry entry = {
        .name = {.ns = request->ns, .key = request->key},
        .value = request->value,
        .tags = request->tags,
        .tag_count = (uint32_t)min_u64(options->tag_count, UINT32_MAX),
    };
    TRY(limit_entry(&link->view.region.shape, &entry, &link->error));
    return type_check(options->type, request->value, &link->error);
}

static larder_status prepare_incr(struct link *link, const larder_write *write,
                                  struct request *request)
{
    const larder_incr_options *options = write->incr_options;
    request->op = OP_INCR;
    request->delta = write->delta;
    if (options == NULL)
        return LARDER_OK;
    if (!RESERVED_IS_ZERO(options))
        return FAIL_RESERVED(&link->error, "larder_incr_options");
    if (options->flags & ~LARDER_INCR_IF_PRESENT)
        return FAIL(&link->error, LARDER_INVALID, "larder_incr_options.flags has unknown bits");

    request->flags = options->flags;
    request->ttl_ms = options->ttl_if_new_ms;
    request->idempotency_key =
        (struct bytes){options->idempotency_key, options->idempotency_key_len};
    /* A key given without its length would silently protect nothing. */
    return limit_length("idempotency key", request->idempotency_key,
                        options->idempotency_key != NULL, LARDER_MAX_KEY_LEN, &link->error);
}

larder_status write_prepare_tags(struct link *link, const char *const *tags, size_t count,
                                 struct request *request)
{
    TRY(write_join_tags(link, tags, count, &request->tags));
    return limit_length("list of tags", request->tags, 0, link->view.region.shape.record_limit,
                        &link->error);
}

larder_status write_prepare(larder *cache, const larder_write *write, struct request *request)
{
    struct link *link = cache->link;
    /* The limits are the primary's, and a restarted one may have others. */
    if (!view_is_leased(&link->view, region_now(&link->view.region)))
        view_refresh(link);

    *request = (struct request){.ns = cache->ns};
    if (write->op == LARDER_OP_INVALIDATE) {
        request->op = OP_INVALIDATE;
        return write_prepare_tags(link, write->tags, write->tag_count, request);
    }
    request->key = (struct bytes){write->key, write->key_len};
    TRY(limit_key(request->key, &link->error));

    switch (write->op) {
    case LARDER_OP_SET:
    case LARDER_OP_ADD:
    case LARDER_OP_REPLACE:
    case LARDER_OP_CAS:
        TRY(prepare_set(link, write, request));
        break;
    case LARDER_OP_INCR:
        TRY(prepare_incr(link, write, request));
        break;
    case LARDER_OP_TOUCH:
        request->op = OP_TOUCH;
        request->ttl_ms = write->ttl_ms;
        break;
    case LARDER_OP_DELETE:
        request->op = OP_DELETE;
        break;
    default:
        return FAIL(&link->error, LARDER_INVALID, "larder_write.op is %u, which means nothing",
                    (unsigned)write->op);
    }
    return limit_ttl("TTL", request->ttl_ms, &link->error);
}

static larder_status write_now(larder *cache, const larder_write *write, int64_t *value)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    struct link *link = link_of(cache);
    struct request request;
    struct answer answer = {0};
    TRY(write_prepare(cache, write, &request));
    TRY(buffered_call(link, &request, &answer));
    if (value != NULL)
        *value = answer.value;
    return LARDER_OK;
}

/* ---- One key -------------------------------------------------------------------------------- */

larder_status larder_set(larder *cache, const void *key, size_t key_len, const void *value,
                         size_t value_len, const larder_set_options *options)
{
    return write_now(cache, &(larder_write){LARDER_OP_SET, key, key_len, value, value_len, options},
                     NULL);
}

larder_status larder_add(larder *cache, const void *key, size_t key_len, const void *value,
                         size_t value_len, const larder_set_options *options)
{
    return write_now(cache, &(larder_write){LARDER_OP_ADD, key, key_len, value, value_len, options},
                     NULL);
}

larder_status larder_replace(larder *cache, const void *key, size_t key_len, const void *value,
                             size_t value_len, const larder_set_options *options)
{
    larder_write write = {LARDER_OP_REPLACE, key, key_len, value, value_len, options};
    return write_now(cache, &write, NULL);
}

larder_status larder_cas(larder *cache, const void *key, size_t key_len, const void *value,
                         size_t value_len, uint64_t version, const larder_set_options *options)
{
    larder_write write = {LARDER_OP_CAS, key,     key_len,           value,
                          value_len,     options, .version = version};
    return write_now(cache, &write, NULL);
}

larder_status larder_touch(larder *cache, const void *key, size_t key_len, int64_t ttl_ms)
{
    return write_now(cache, &(larder_write){LARDER_OP_TOUCH, key, key_len, .ttl_ms = ttl_ms}, NULL);
}

larder_status larder_delete(larder *cache, const void *key, size_t key_len)
{
    return write_now(cache, &(larder_write){LARDER_OP_DELETE, key, key_len}, NULL);
}

larder_status larder_incr(larder *cache, const void *key, size_t key_len, int64_t delta,
                          const larder_incr_options *options, int64_t *value)
{
    larder_write write = {LARDER_OP_INCR, key, key_len, .incr_options = options, .delta = delta};
    return write_now(cache, &write, value);
}

/* ---- Many keys ------------------------------------------------------------------------------ */

static larder_status queue_item(larder *cache, larder_op op, larder_item *item)
{
    larder_write write = {op,          item->key,       item->key_len,
                          item->value, item->value_len, item->options};
    struct request request;
    TRY(write_prepare(cache, &write, &request));
    return buffered_queue(cache->link, &request, FOR_ITEM, &item->status);
}

static larder_status write_many(larder *cache, larder_op op, larder_item *items, size_t count)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    struct link *link = link_of(cache);
    if (items == NULL && count > 0)
        return FAIL_NULL(link, "the list of items");

    struct failures *failures = &link->batch_failures;
    larder_status outage = LARDER_OK;
    failures->count = 0;
    for (larder_item *item = items; count > 0; item++, count--) {
        if (outage == LARDER_OK)
            outage = exchange_wait_room(link);
        larder_status status = outage != LARDER_OK ? outage : queue_item(cache, op, item);
        if (status == LARDER_OK)
            continue;
        item->status = status;
        if (failures->count > 0)
            continue;
        /* An earlier item may yet turn out to be the first failure. */
        struct failures first = {1, status, link->error};
        outage = outage != LARDER_OK ? outage : exchange_wait_all(link);
        if (failures->count == 0)
            *failures = first;
    }
    exchange_wait_all(link);
    if (failures->count == 0)
        return LARDER_OK;
    link->error = failures->error;
    return failures->status;
}

larder_status larder_set_many(larder *cache, larder_item *items, size_t count)
{
    return write_many(cache, LARDER_OP_SET, items, count);
}

larder_status larder_delete_many(larder *cache, larder_item *items, size_t count, size_t *deleted)
{
    larder_status status = write_many(cache, LARDER_OP_DELETE, items, count);
    if (deleted != NULL) {
        *deleted = 0;
        for (size_t i = 0; cache != NULL && items != NULL && i < count; i++)
            *deleted += items[i].status == LARDER_OK;
    }
    return status;
}

/* ---- Tags and flushes ----------------------------------------------------------------------- */

larder_status larder_invalidate(larder *cache, const char *const *tags, size_t tag_count,
                                uint64_t *removed)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    struct link *link = link_of(cache);
    struct request request = {OP_INVALIDATE, .ns = cache->ns};
    struct answer answer = {0};
    TRY(write_prepare_tags(link, tags, tag_count, &request));
    request.flags = removed != NULL ? INVALIDATE_COUNTED : 0;
    TRY(exchange_call(link, &request, &answer));
    if (removed != NULL)
        *removed = (uint64_t)answer.value;
    return LARDER_OK;
}

larder_status larder_record_tag_time(larder *cache, const char *const *tags, size_t tag_count,
                                     int64_t time_ms)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    struct link *link = link_of(cache);
    struct request request = {OP_RECORD_TIME, .ns = cache->ns, .time_ms = time_ms};
    TRY(write_prepare_tags(link, tags, tag_count, &request));
    return exchange_call(link, &request, &(struct answer){0});
}

static larder_status flush(larder *cache, enum op op, struct bytes prefix)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    struct link *link = link_of(cache);
    struct request request = {op, .ns = cache->ns, .key = prefix};
    TRY(limit_length("prefix", prefix, 0, LARDER_MAX_KEY_LEN, &link->error));
    return exchange_call(link, &request, &(struct answer){0});
}

larder_status larder_flush(larder *cache)
{
    return flush(cache, OP_FLUSH, (struct bytes){0});
}

larder_status larder_flush_prefix(larder *cache, const void *prefix, size_t prefix_len)
{
    return flush(cache, OP_FLUSH, (struct bytes){prefix, prefix_len});
}

larder_status larder_flush_all(larder *cache)
{
    return flush(cache, OP_FLUSH_ALL, (struct bytes){0});
}
