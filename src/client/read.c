/* The reading calls. */
#include <stdlib.h>

#include "client/client.h"
#include "store/limits.h"
#include "store/read_fast.h"

/* How many of larder_get_many()'s cache misses are in flight together. */
#define PREFETCH_GROUP 16

/* Beyond these, it is other keys that keep changing the slot of one that is absent. */
#define MOST_LOOKS 8

/* A worker's counters have one writer, so a plain increment will do. */
ALWAYS_INLINE void count(_Atomic uint64_t *counter)
{
    STORE_RELAXED(*counter, LOAD_RELAXED(*counter) + 1);
}

ALWAYS_INLINE bool key_is_valid(const void *key, size_t key_len)
{
    return key != NULL && key_len - 1 < LARDER_MAX_KEY_LEN;
}

ALWAYS_INLINE struct name name_in(const larder *cache, const void *key, size_t key_len)
{
    static_assert(KIND_ENTRY == 0, "name_make() leaves the seed of an entry as it is");
    struct bytes bytes = {key, key_len};
    return (struct name){KIND_ENTRY, cache->ns, bytes,
                         hash_with_secret(bytes, cache->ns_seed, &cache->ns_secret)};
}

/* ---- The general read ----------------------------------------------------------------------- */

static larder_status copy_value(struct link *link, struct bytes value, struct reading *reading)
{
    if (reading->allocates && reading->buf_size <= value.len) {
        void *larger = realloc(reading->buf, value.len + 1);
        if (larger == NULL)
            return FAIL_MEMORY(&link->error);
        reading->buf = larger;
        reading->buf_size = value.len + 1;
    }
    if (value.len > reading->buf_size)
        return LARDER_SHORT_BUFFER;
    char *end = bytes_copy(reading->buf, value);
    if (reading->allocates)
        *end = '\0';
    return LARDER_OK;
}

ALWAYS_INLINE larder_status receiver_fill(struct link *link, const struct receiver *receiver,
                                          const struct entry *entry, int64_t now)
{
    larder_value *value = receiver->value;
    value->len = entry->value.len;
    value->type = entry->type;
    value->user_flags = entry->user_flags;
    value->version = entry->version;
    value->age_ms = max_i64((int64_t)((uint64_t)now - (uint64_t)entry->stored), 0);
    value->ttl_ms = entry->expires != LARDER_NEVER ? entry->expires - now : LARDER_NEVER;
    value->data = receiver->allocate(value, receiver->arg);
    if (UNLIKELY(value->data == NULL))
        return FAIL_MEMORY(&link->error);
    if (!copy_small(value->data, entry->value.data, entry->value.len))
        bytes_copy(value->data, entry->value);
    return LARDER_OK;
}

static larder_status copy_out(struct link *link, const struct entry *entry, struct reading *reading)
{
    reading->entry = *entry;
    if (reading->wants_tags) {
        buffer_clear(&link->scratch);
        if (entry->tags.len > 0 &&
            !buffer_append(&link->scratch, entry->tags.data, entry->tags.len))
            return FAIL_MEMORY(&link->error);
    }
    if (reading->key != NULL) {
        buffer_clear(reading->key);
        if (!buffer_append(reading->key, entry->name.ns.data, entry->name.ns.len) ||
            !buffer_append(reading->key, entry->name.key.data, entry->name.key.len))
            return FAIL_MEMORY(&link->error);
        reading->entry.name.ns.data = reading->key->data;
        reading->entry.name.key.data = reading->key->data + entry->name.ns.len;
    }
    if (reading->value != NULL) {
        buffer_clear(reading->value);
        if (!buffer_append(reading->value, entry->value.data, entry->value.len))
            return FAIL_MEMORY(&link->error);
    }
    if (reading->receiver != NULL)
        return receiver_fill(link, reading->receiver, entry, reading->now);
    return reading->is_use ? copy_value(link, entry->value, reading) : LARDER_OK;
}

static larder_status read_memory(struct link *link, const struct name *name,
                                 struct reading *reading)
{
    const struct region *region = &link->view.region;
    struct match seen;
    while (reader_find(region, name, reading->now, &seen)) {
        if (reading->receiver != NULL && !reader_intact(region, &seen))
            continue;
        larder_status status = copy_out(link, &seen.entry, reading);
        PROBE("read.copied");
        if (!reader_intact(region, &seen))
            continue;
        if (status == LARDER_OK && reading->is_use)
            mark_set(region, seen.slot);
        return status;
    }
    return LARDER_MISS;
}

static larder_status read_disk(struct link *link, const struct name *name, struct reading *reading)
{
    struct view *view = &link->view;
    struct tier_query query = {&view->region, &view->disk_index,
                               link->path,    name,
                               reading->now,  reading->is_use || reading->value != NULL};
    struct entry entry;
    larder_status status = lookup_entry(&link->lookup, &query, &entry, &link->error);
    if (status == LARDER_OK)
        status = copy_out(link, &entry, reading);
    reading->on_disk = status == LARDER_OK || status == LARDER_SHORT_BUFFER;
    reading->damaged = status == LARDER_CORRUPT;
    return reading->damaged ? LARDER_MISS : status;
}

static larder_status read_tiers(struct link *link, const struct name *name, struct reading *reading)
{
    const _Atomic uint64_t *arrivals = disk_index_arrivals(&link->view.disk_index, name->hash);
    larder_status status;
    uint64_t before;
    /* Pairs with the release in on_supersede. */
    do {
        before = LOAD_ACQUIRE(*arrivals);
        status = read_memory(link, name, reading);
        PROBE("read.between-tiers");
        if (status == LARDER_MISS)
            status = read_disk(link, name, reading);
    } while (status == LARDER_MISS && LOAD_ACQUIRE(*arrivals) != before);
    return status;
}

/* False if the tiers have the key's state. */
NOINLINE static bool read_buffer(struct link *link, const struct name *name,
                                 struct reading *reading, uint64_t *word, larder_status *status)
{
    const struct region *region = &link->view.region;
    struct buffered record;
    enum buffered_state state = buffered_find(region, name, reading->now, &record, word);
    *status = state == BUFFERED_LIVE ? copy_out(link, &record.entry, reading) : LARDER_MISS;
    if (*status == LARDER_OK && reading->is_use)
        mark_set(region, buffer_mark(region, buffer_slot_of(region, name->hash)));
    return state != BUFFERED_NOTHING;
}

static larder_status read_region(struct link *link, const struct name *name,
                                 struct reading *reading)
{
    const struct region *region = &link->view.region;
    larder_status status = LARDER_MISS;
    for (unsigned looks = 0; looks < MOST_LOOKS; looks++) {
        uint64_t word = buffer_word(region, name->hash);
        reading->on_disk = reading->damaged = false;
        if (buffer_may_hold(word, name->hash) && read_buffer(link, name, reading, &word, &status))
            break;
        PROBE("read.past-buffer");
        status = reading->memory_only || link->view.disk_index.header == NULL
                     ? read_memory(link, name, reading)
                     : read_tiers(link, name, reading);
        /* The entry may have died only after a buffered write had replaced it. */
        if (status != LARDER_MISS || buffer_word(region, name->hash) == word)
            break;
    }
    return status;
}

larder_status read_entry(struct link *link, const struct name *name, struct reading *reading)
{
    struct name renamed;
    larder_status status = read_region(link, name, reading);
    while (UNLIKELY(view_is_retired(&link->view))) {
        if (!view_enter(link, &reading->now))
            return LARDER_MISS;
        /* A cache that started empty hashes with another seed. */
        if (name->key.data != NULL) {
            renamed = name_of(&link->view.region, name->kind, name->ns, name->key);
            name = &renamed;
        }
        status = read_region(link, name, reading);
    }
    if (!reading->is_use)
        return status;

    struct worker_counters *counters = link->view.counters;
    bool disk_hit = status == LARDER_OK && reading->on_disk;
    if (!reading->is_uncounted && (status == LARDER_OK || status == LARDER_MISS))
        count(status == LARDER_OK ? &counters->hits : &counters->misses);
    if (!reading->is_uncounted && disk_hit)
        count(&counters->disk_hits);
    /* Asked to promote a damaged record, the primary reports it and drops it. */
    if (disk_hit || reading->damaged)
        exchange_notify(link, &(struct request){OP_PROMOTE, .hash = (int64_t)name->hash});
    return status;
}

static larder_status read_key(larder *cache, const void *key, size_t key_len,
                              struct reading *reading)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    struct link *link = cache->link;
    if (!key_is_valid(key, key_len))
        return limit_key((struct bytes){key, key_len}, &link->error);
    if (reading->buf == NULL && reading->buf_size > 0)
        return FAIL_NULL(link, "the buffer");
    if (!view_enter(link, &reading->now))
        return LARDER_MISS;

    struct name name = name_in(cache, key, key_len);
    return read_entry(link, &name, reading);
}

ALWAYS_INLINE void describe_untagged(const struct link *link, const struct entry *entry,
                                     int64_t now, larder_info *info)
{
    int64_t skew = LOAD_RELAXED(link->view.region.header->wall_skew);
    bool expires = entry->expires != LARDER_NEVER;
    *info = (larder_info){
        .value_len = entry->value.len,
        .version = entry->version,
        .stored_at_ms = entry->stored + skew,
        .expires_at_ms = expires ? entry->expires + skew : LARDER_NEVER,
        .age_ms = max_i64(now - entry->stored, 0),
        .ttl_ms = expires ? entry->expires - now : LARDER_NEVER,
        .tags = link->tags,
        .user_flags = entry->user_flags,
        .flags = entry->no_disk ? LARDER_NO_DISK : 0,
        .type = entry->type,
    };
}

void read_describe(struct link *link, const struct reading *reading, larder_info *info)
{
    describe_untagged(link, &reading->entry, reading->now, info);
    info->on_disk = reading->on_disk;
    struct bytes tags = buffer_bytes(&link->scratch);
    struct bytes tag;
    while (info->tag_count < LARDER_MAX_TAGS && tags_next(&tags, &tag))
        link->tags[info->tag_count++] = tag.data;
}

/* ---- The hot path --------------------------------------------------------------------------- */

ALWAYS_INLINE enum fast_result read_quickly(const struct view *view, const struct name *name,
                                            int64_t now, void *buf, size_t buf_size,
                                            size_t *value_len, struct fast_extras extras)
{
    enum fast_result result = fast_read(&view->region, name, now, buf, buf_size, value_len, extras);
    if (LIKELY(result == FAST_HIT))
        count(&view->counters->hits);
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
        count(&view->counters->hits);
        return LARDER_OK;
    }
    if (result == FAST_ABSENT && memory_only && LIKELY(!view_is_retired(view))) {
        count(&view->counters->misses);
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
                                                 uint64_t bucket, unsigned lane, uint64_t offset,
                                                 uint64_t reused)
{
    const struct view *view = &get->cache->link->view;
    struct name name = {KIND_ENTRY, get->cache->ns, get->key, get->hash};
    enum fast_result result = fast_record(
        &view->region, &name, get->now, (struct candidate){bucket, lane, offset, reused}, ALL_SWEPT,
        get->buf, get->buf_size, get->value_len, (struct fast_extras){0});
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
    struct get get;
    get_begin(&get, cache, (struct bytes){key, key_len}, buf, buf_size, value_len);
    if (UNLIKELY(cache == NULL) || UNLIKELY(key_len - 1 >= LARDER_MAX_KEY_LEN))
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
    if (UNLIKELY(cache == NULL) || UNLIKELY(cache->ns.len != 0) ||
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
    if (UNLIKELY(cache == NULL || !key_is_valid(key, key_len) || buf == NULL || age_ms == NULL ||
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
        count(&view->counters->meter_hits);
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
    bool readable = view_enter(cache->link, &now);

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
    if (cache == NULL)
        return FAIL_NO_HANDLE();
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

/* ---- Typed values --------------------------------------------------------------------------- */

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
                count(&view->counters->hits);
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
    if (UNLIKELY(cache == NULL))
        return FAIL_NO_HANDLE();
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

/* ---- The other forms ------------------------------------------------------------------------ */

larder_status larder_get_alloc(larder *cache, const void *key, size_t key_len, void **value,
                               size_t *value_len)
{
    if (value == NULL)
        return cache == NULL ? FAIL_NO_HANDLE() : FAIL_NULL(cache->link, "the place for the value");
    struct reading reading = {.allocates = true, .is_use = true};
    larder_status status = read_key(cache, key, key_len, &reading);
    *value = NULL;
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
        return cache == NULL ? FAIL_NO_HANDLE() : FAIL_NULL(cache->link, "the place for the info");
    reading->wants_tags = true;
    larder_status status = read_key(cache, key, key_len, reading);
    if (status == LARDER_OK || status == LARDER_SHORT_BUFFER)
        read_describe(cache->link, reading, info);
    return status;
}

FLATTEN larder_status larder_get_info(larder *cache, const void *key, size_t key_len, void *buf,
                                      size_t buf_size, larder_info *info)
{
    int64_t now;
    if (LIKELY(cache != NULL && key_is_valid(key, key_len) && buf != NULL && info != NULL &&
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

bool read_tag_time(struct link *link, struct bytes ns, struct bytes tag, int64_t *time_ms)
{
    int64_t now;
    do {
        struct name name = name_of(&link->view.region, KIND_TAG, ns, tag);
        *time_ms = liveness_tag_time(&link->view.region, &name);
        if (!view_is_retired(&link->view))
            return true;
    } while (view_enter(link, &now));
    return false;
}

larder_status larder_tag_time(larder *cache, const char *const *tags, size_t tag_count,
                              int64_t *time_ms)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    struct link *link = cache->link;
    if (time_ms == NULL)
        return FAIL_NULL(link, "the place for the time");
    struct bytes list;
    int64_t now;
    TRY(write_join_tags(link, tags, tag_count, &list));
    if (!view_enter(link, &now))
        return view_fail_retired(link);

    struct bytes tag;
    for (*time_ms = 0; tags_next(&list, &tag);) {
        int64_t time;
        if (!read_tag_time(link, cache->ns, tag, &time))
            return view_fail_retired(link);
        *time_ms = max_i64(*time_ms, time);
    }
    return LARDER_OK;
}
