/* The changes that wait for their reply. */
#include "client/buffered.h"
#include "client/exchange.h"
#include "client/shared.h"
#include "client/write.h"
#include "store/limits.h"

static larder_status write_now(larder *cache, const larder_write *write, int64_t *value)
{
    ON_BORROWED_LINK(cache, FOR_ANYTHING, write_now(cache, write, value));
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
    ON_BORROWED_LINK(cache, FOR_ANYTHING, write_many(cache, op, items, count));
    struct link *link = link_of(cache);
    if (items == NULL && count > 0)
        return FAIL_NULL(link, "the list of items");

    struct failures *failures = &link->queue.batch_failures;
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

/* On a shared handle, a call can fail before it has looked at any item. */
static larder_status write_all(larder *cache, larder_op op, larder_item *items, size_t count)
{
    for (size_t i = 0; cache != NULL && items != NULL && i < count; i++)
        items[i].status = LARDER_CANCELLED;
    return write_many(cache, op, items, count);
}

larder_status larder_set_many(larder *cache, larder_item *items, size_t count)
{
    return write_all(cache, LARDER_OP_SET, items, count);
}

larder_status larder_delete_many(larder *cache, larder_item *items, size_t count, size_t *deleted)
{
    larder_status status = write_all(cache, LARDER_OP_DELETE, items, count);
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
    ON_BORROWED_LINK(cache, FOR_ANYTHING, larder_invalidate(cache, tags, tag_count, removed));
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
    ON_BORROWED_LINK(cache, FOR_ANYTHING, larder_record_tag_time(cache, tags, tag_count, time_ms));
    struct link *link = link_of(cache);
    struct request request = {OP_RECORD_TIME, .ns = cache->ns, .time_ms = time_ms};
    TRY(write_prepare_tags(link, tags, tag_count, &request));
    return exchange_call(link, &request, &(struct answer){0});
}

static larder_status flush(larder *cache, enum op op, struct bytes prefix)
{
    ON_BORROWED_LINK(cache, FOR_ANYTHING, flush(cache, op, prefix));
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
