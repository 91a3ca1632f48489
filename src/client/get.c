/* The reading calls, and their fast paths. */
#include <stdlib.h>

#include <larder/meter.h>

#include "client/follow.h"
#include "client/read.h"
#include "client/shared.h"
#include "client/write.h"

/* ---- The hot path --------------------------------------------------------------------------- */

ALWAYS_INLINE enum fast_result read_quickly(const struct view *view, const struct name *name,
                                            int64_t now, void *buf, size_t buf_size,
                                            size_t *value_len, struct fast_extras extras)
{
    enum fast_result result = fast_read(&view->region, name, now, buf, buf_size, value_len, extras);
    if (LIKELY(result == FAST_HIT))
        count_one(&view->counters->hits);
    return result;
}

/*
 * A get goes to the first of get_plain(), get_record(), get_anywhere() and get_slowly() that can
 * decide it. Its arguments wait in memory, which costs less than saving a register for each.
 */
struct get {
    larder *cache;
    struct bytes key;
    void *buf;
    size_t buf_size;
    size_t *value_len;
    int64_t now;
    uint64_t hash;
};

NOINLINE static larder_status get_slowly(const struct get *get, bool memory_only)
{
    struct reading reading = {
        .buf = get->buf, .buf_size = get->buf_size, .is_use = true, .memory_only = memory_only};
    larder_status status = read_key(get->cache, get->key.data, get->key.len, &reading);
    if (get->value_len != NULL && (status == LARDER_OK || status == LARDER_SHORT_BUFFER))
        *get->value_len = reading.entry.value.len;
    return status;
}

ALWAYS_INLINE larder_status conclude(const struct view *view, const struct get *get,
                                     enum fast_result result, bool memory_only)
{
    if (LIKELY(result == FAST_HIT)) {
        count_one(&view->counters->hits);
        return LARDER_OK;
    }
    if (result == FAST_ABSENT && memory_only && LIKELY(!view_is_retired(view))) {
        count_one(&view->counters->misses);
        return LARDER_MISS;
    }
    return get_slowly(get, memory_only);
}

NOINLINE FLATTEN static larder_status get_anywhere(const struct get *get, bool memory_only)
{
    const struct view *view = &get->cache->link->view;
    struct name name = {KIND_ENTRY, get->cache->ns, get->key, get->hash};
    enum fast_result result = fast_read(&view->region, &name, get->now, get->buf, get->buf_size,
                                        get->value_len, (struct fast_extras){0});
    return conclude(view, get, result, memory_only);
}

/* The candidate comes field by field, so that it stays in registers. */
NOINLINE FLATTEN static larder_status get_record(const struct get *get, bool memory_only,
                                                 uint64_t bucket, unsigned way, uint64_t offset,
                                                 uint64_t reused)
{
    const struct view *view = &get->cache->link->view;
    struct name name = {KIND_ENTRY, get->cache->ns, get->key, get->hash};
    enum fast_result result =
        fast_record(&view->region, &name, get->now, (struct candidate){bucket, way, offset, reused},
                    ALL_SWEPT, get->buf, get->buf_size, get->value_len, (struct fast_extras){0});
    return conclude(view, get, result, memory_only);
}

ALWAYS_INLINE larder_status get_plain(struct get *get, size_t ns_len, bool memory_only)
{
    const larder *cache = get->cache;
    size_t key_len = get->key.len;
    const struct view *view = &cache->link->view;
    const struct region *region = &view->region;
    get->now = region_now(region);
    const struct header *header = region->header;
    if (UNLIKELY(!view_is_ready_at(view, get->now)) || UNLIKELY(get->key.data == NULL) ||
        UNLIKELY(get->buf == NULL))
        return get_slowly(get, memory_only);

    struct name name = name_in(cache, get->key.data, key_len);
    name.ns.len = ns_len;
    get->hash = name.hash;
    struct candidate found;
    enum fast_result result = fast_home(region, name.hash, &found);
    if (UNLIKELY(result == FAST_ABSENT))
        return conclude(view, get, result, memory_only);
    if (UNLIKELY(result == FAST_UNSURE))
        return get_anywhere(get, memory_only);

    const uint8_t *at = region->arena + found.offset;
    const volatile struct record *record = (const volatile void *)at;
    size_t len;
    if (UNLIKELY(!fast_is_plain(at, &name)) || UNLIKELY(record->expiry >> 8 <= get->now) ||
        UNLIKELY((len = record->value_len) > get->buf_size) ||
        UNLIKELY(!copy_small(get->buf, at + sizeof *record + ns_len + key_len, len)))
        return get_record(get, memory_only, found.bucket, found.way, found.offset, found.reused);
    if (UNLIKELY(!fast_confirm(region, header, found)))
        return get_slowly(get, memory_only);
    if (LIKELY(get->value_len != NULL))
        *get->value_len = len;
    return conclude(view, get, FAST_HIT, memory_only);
}

ALWAYS_INLINE void get_begin(struct get *get, larder *cache, struct bytes key, void *buf,
                             size_t buf_size, size_t *value_len)
{
    get->cache = cache;
    get->key = key;
    get->buf = buf;
    get->buf_size = buf_size;
    get->value_len = value_len;
}

ALWAYS_INLINE larder_status get_checked(larder *cache, const void *key, size_t key_len, void *buf,
                                        size_t buf_size, size_t *value_len, bool memory_only)
{
    ON_OWN_LINK(cache);
    struct get get;
    get_begin(&get, cache, (struct bytes){key, key_len}, buf, buf_size, value_len);
    if (UNLIKELY(key_len - 1 >= LARDER_MAX_KEY_LEN))
        return get_slowly(&get, memory_only);
    return get_plain(&get, cache->ns.len, memory_only);
}

NOINLINE FLATTEN static larder_status get_any_name(larder *cache, const void *key, size_t key_len,
                                                   void *buf, size_t buf_size, size_t *value_len)
{
    return get_checked(cache, key, key_len, buf, buf_size, value_len, true);
}

/*
 * The same code as get_any_name(), compiled for the names that it can hash and compare without a
 * branch: in the default namespace, with a key of 17 to 32 bytes.
 */
FLATTEN larder_status larder_get(larder *cache, const void *key, size_t key_len, void *buf,
                                 size_t buf_size, size_t *value_len)
{
    if (UNLIKELY(cache == NULL) || UNLIKELY(!cache->is_plain) ||
        UNLIKELY(key_len <= 16 || key_len > 32))
        return get_any_name(cache, key, key_len, buf, buf_size, value_len);
    struct get get;
    get_begin(&get, cache, (struct bytes){key, key_len}, buf, buf_size, value_len);
    return get_plain(&get, 0, true);
}

FLATTEN larder_status larder_get_tiered(larder *cache, const void *key, size_t key_len, void *buf,
                                        size_t buf_size, size_t *value_len)
{
    return get_checked(cache, key, key_len, buf, buf_size, value_len, false);
}

FLATTEN larder_status larder_meter_get(larder *cache, const void *key, size_t key_len, void *buf,
                                       size_t buf_size, size_t *value_len, int64_t *age_ms)
{
    int64_t now;
    if (UNLIKELY(cache == NULL || (cache = handle_of_thread(cache)) == NULL ||
                 !key_is_valid(key, key_len) || buf == NULL || age_ms == NULL ||
                 !view_is_ready(&cache->link->view, &now)))
        return LARDER_MISS;
    const struct view *view = &cache->link->view;
    struct name name = name_in(cache, key, key_len);
    if (UNLIKELY(read_quickly(view, &name, now, buf, buf_size, value_len,
                              (struct fast_extras){.age = age_ms}) != FAST_HIT))
        return LARDER_MISS;

    if (LIKELY(cache->meter_line != NULL && cache->meter_token == view->token &&
               (uint64_t)(cache->meter_line - view->region.meters) ==
                   LOAD_RELAXED(view->counters->meter_line)))
        count_one(&view->counters->meter_hits);
    else
        larder_meter_add(cache, LARDER_METER_HITS, 1);
    return LARDER_OK;
}

/* ---- Many keys ------------------------------------------------------------------------------ */

/* Leaves LARDER_MISS in every read that the general one has to decide. */
static void read_group(larder *cache, larder_read *reads, size_t count)
{
    const struct view *view = &cache->link->view;
    const struct region *region = &view->region;
    struct name names[PREFETCH_GROUP];
    int64_t now;
    bool readable = follow_enter(cache->link, &now);

    for (size_t i = 0; i < count; i++) {
        reads[i].status = LARDER_MISS;
        names[i].key.data = NULL;
        if (readable && key_is_valid(reads[i].key, reads[i].key_len) && reads[i].buf != NULL) {
            names[i] = name_in(cache, reads[i].key, reads[i].key_len);
            bucket_prefetch(region, names[i].hash);
        }
    }
    for (size_t i = 0; i < count; i++) {
        if (names[i].key.data != NULL)
            chain_prefetch(region, names[i].hash, 2);
    }
    for (size_t i = 0; i < count; i++) {
        larder_read *read = &reads[i];
        if (names[i].key.data != NULL &&
            read_quickly(view, &names[i], now, read->buf, read->buf_size, &read->value_len,
                         (struct fast_extras){0}) == FAST_HIT)
            read->status = LARDER_OK;
    }
}

larder_status larder_get_many(larder *cache, larder_read *reads, size_t count)
{
    ON_OWN_LINK(cache);
    if (reads == NULL && count > 0)
        return FAIL_NULL(cache->link, "the list of reads");

    larder_status result = LARDER_OK;
    struct error cause;
    for (size_t i = 0; i < count; i++) {
        larder_read *read = &reads[i];
        if (i % PREFETCH_GROUP == 0)
            read_group(cache, read, min_u64(count - i, PREFETCH_GROUP));
        if (read->status == LARDER_OK)
            continue;
        read->value_len = 0;
        read->status = get_slowly(
            &(struct get){
                cache, {read->key, read->key_len}, read->buf, read->buf_size, &read->value_len},
            false);
        if (result == LARDER_OK && read->status != LARDER_OK && read->status != LARDER_MISS &&
            read->status != LARDER_SHORT_BUFFER) {
            result = read->status;
            cause = cache->link->error;
        }
    }
    if (result != LARDER_OK)
        cache->link->error = cause;
    return result;
}

/* ---- The other forms ------------------------------------------------------------------------ */

larder_status larder_get_alloc(larder *cache, const void *key, size_t key_len, void **value,
                               size_t *value_len)
{
    if (value != NULL)
        *value = NULL;
    ON_OWN_LINK(cache);
    if (value == NULL)
        return FAIL_NULL(cache->link, "the place for the value");
    struct reading reading = {.allocates = true, .is_use = true};
    larder_status status = read_key(cache, key, key_len, &reading);
    if (status != LARDER_OK) {
        free(reading.buf);
        return status;
    }
    *value = reading.buf;
    if (value_len != NULL)
        *value_len = reading.entry.value.len;
    return LARDER_OK;
}

NOINLINE static larder_status read_info(larder *cache, const void *key, size_t key_len,
                                        struct reading *reading, larder_info *info)
{
    if (info == NULL)
        return FAIL_NULL(cache->link, "the place for the info");
    reading->wants_tags = true;
    larder_status status = read_key(cache, key, key_len, reading);
    if (status == LARDER_OK || status == LARDER_SHORT_BUFFER)
        read_describe(cache->link, reading, info);
    return status;
}

FLATTEN larder_status larder_get_info(larder *cache, const void *key, size_t key_len, void *buf,
                                      size_t buf_size, larder_info *info)
{
    ON_OWN_LINK(cache);
    int64_t now;
    if (LIKELY(key_is_valid(key, key_len) && buf != NULL && info != NULL &&
               view_is_ready(&cache->link->view, &now))) {
        struct name name = name_in(cache, key, key_len);
        struct entry facts;
        if (LIKELY(read_quickly(&cache->link->view, &name, now, buf, buf_size, NULL,
                                (struct fast_extras){&facts}) == FAST_HIT)) {
            describe_untagged(cache->link, &facts, now, info);
            return LARDER_OK;
        }
    }
    struct reading reading = {.buf = buf, .buf_size = buf_size, .is_use = true};
    return read_info(cache, key, key_len, &reading, info);
}

larder_status larder_inspect(larder *cache, const void *key, size_t key_len, larder_info *info)
{
    ON_OWN_LINK(cache);
    return read_info(cache, key, key_len, &(struct reading){0}, info);
}

larder_status larder_has(larder *cache, const void *key, size_t key_len)
{
    return read_key(cache, key, key_len, &(struct reading){0});
}

larder_status larder_ttl(larder *cache, const void *key, size_t key_len, int64_t *ttl_ms)
{
    struct reading reading = {0};
    TRY(read_key(cache, key, key_len, &reading));
    int64_t expires = reading.entry.expires;
    if (ttl_ms != NULL)
        *ttl_ms = expires == LARDER_NEVER ? LARDER_NEVER : expires - reading.now;
    return LARDER_OK;
}

larder_status larder_tag_time(larder *cache, const char *const *tags, size_t tag_count,
                              int64_t *time_ms)
{
    ON_OWN_LINK(cache);
    struct link *link = cache->link;
    if (time_ms == NULL)
        return FAIL_NULL(link, "the place for the time");
    struct bytes list;
    int64_t now;
    TRY(write_join_tags(link, tags, tag_count, &list));
    if (!follow_enter(link, &now))
        return follow_fail_retired(link);

    struct bytes tag;
    for (*time_ms = 0; tags_next(&list, &tag);) {
        int64_t time;
        if (!read_tag_time(link, cache->ns, tag, &time))
            return follow_fail_retired(link);
        *time_ms = max_i64(*time_ms, time);
    }
    return LARDER_OK;
}
