/* larder_get_values(): typed values, into memory that the caller allocates. */
#include "client/read.h"
#include "client/shared.h"

ALWAYS_INLINE larder_status get_value(larder *cache, const struct receiver *receiver,
                                      bool memory_only)
{
    larder_value *value = receiver->value;
    const struct view *view = &cache->link->view;
    int64_t now;
    value->data = NULL;
    if (LIKELY(key_is_valid(value->key, value->key_len) && view_is_ready(view, &now))) {
        struct name name = name_in(cache, value->key, value->key_len);
        struct entry entry;
        struct candidate found;
        if (LIKELY(fast_locate(&view->region, &name, now, &entry, &found) == FAST_HIT)) {
            TRY(receiver_fill(cache->link, receiver, &entry, now));
            if (LIKELY(fast_confirm(&view->region, view->region.header, found))) {
                count_one(&view->counters->hits);
                return LARDER_OK;
            }
        }
    }
    struct reading reading = {.is_use = true, .memory_only = memory_only, .receiver = receiver};
    return read_key(cache, value->key, value->key_len, &reading);
}

static void prefetch_values(const larder *cache, const larder_value *values, size_t count)
{
    const struct view *view = &cache->link->view;
    uint64_t hashes[PREFETCH_GROUP];
    size_t known = 0;
    int64_t now;
    if (!view_is_ready(view, &now))
        return;
    for (size_t i = 0; i < count; i++) {
        if (!key_is_valid(values[i].key, values[i].key_len))
            continue;
        hashes[known] = name_in(cache, values[i].key, values[i].key_len).hash;
        bucket_prefetch(&view->region, hashes[known++]);
    }
    for (size_t i = 0; i < known; i++)
        chain_prefetch(&view->region, hashes[i], 2);
}

larder_status larder_get_values(larder *cache, larder_value *values, size_t count, uint32_t flags,
                                larder_allocate_fn *allocate, void *arg)
{
    ON_OWN_LINK(cache);
    struct link *link = cache->link;
    if (UNLIKELY((values == NULL && count > 0) || allocate == NULL))
        return FAIL_NULL(link, "the list of values, or the allocator,");
    if (UNLIKELY(flags & ~LARDER_GET_MEMORY_ONLY))
        return FAIL(&link->error, LARDER_INVALID, "the flags have unknown bits");

    larder_status result = LARDER_OK;
    struct error cause;
    for (size_t i = 0; i < count; i++) {
        if (count > 1 && i % PREFETCH_GROUP == 0)
            prefetch_values(cache, values + i, min_u64(count - i, PREFETCH_GROUP));
        larder_status status = values[i].status =
            get_value(cache, &(struct receiver){&values[i], allocate, arg}, flags != 0);
        if (UNLIKELY(status != LARDER_OK && status != LARDER_MISS && result == LARDER_OK)) {
            result = status;
            cause = link->error;
        }
    }
    if (UNLIKELY(result != LARDER_OK))
        link->error = cause;
    return result;
}
