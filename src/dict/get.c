/* Reading a dict, from shared memory alone. */
#include "client/follow.h"
#include "client/read.h"
#include "dict/dict.h"
#include "store/dict_effect.h"
#include "store/parts.h"

/* As the time of a read: only a deletion has expired by then. */
#define BEFORE_ANY_EXPIRY 0

ALWAYS_INLINE void describe(const struct link *link, const struct entry *entry,
                            larder_dict_call *call)
{
    call->value_len = entry->value.len;
    call->type = entry->type;
    call->user_flags = entry->user_flags;
    call->version = entry->version;
    call->ttl_ms = entry->expires == LARDER_NEVER ? LARDER_NEVER
                                                  : entry->expires - dict_time(link, call->now_ms);
}

ALWAYS_INLINE void decode_number(larder_dict_call *call)
{
    if ((call->type == LARDER_TYPE_INTEGER || call->type == LARDER_TYPE_FLOAT) &&
        !dict_number_decode(call->type, (struct bytes){call->buf, call->value_len}, &call->number))
        call->type = LARDER_TYPE_BYTES;
}

/* ---- Any entry ------------------------------------------------------------------------------ */

/* A key's own entry. */
struct head {
    struct reading reading;
    uint64_t hash;
    bool has_parts;
    struct parts parts;
};

static larder_status read_head(larder *cache, struct bytes key, const larder_dict_call *call,
                               struct head *head)
{
    struct link *link = cache->link;
    struct reading *reading = &head->reading;
    int64_t now;
    if (!follow_enter(link, &now))
        return LARDER_MISS;
    *reading = (struct reading){
        .buf = call->buf,
        .buf_size = call->buf_size,
        .is_use = true,
        .takes_parts = true,
        .wants_tags = call->flags & LARDER_DICT_TAGS,
        .now = BEFORE_ANY_EXPIRY,
    };
    struct name name = name_in(cache, key.data, key.len);
    larder_status status = read_entry(link, &name, reading);
    if (status != LARDER_OK && status != LARDER_SHORT_BUFFER)
        return status;
    /* The disk tier keeps nothing that has expired, though it may not have removed it yet. */
    if (reading->on_disk && now >= reading->entry.expires)
        return LARDER_MISS;
    struct entry copy = {.type = reading->entry.type,
                         .value = {call->buf, reading->entry.value.len}};
    head->hash = name.hash;
    head->has_parts = status == LARDER_OK && parts_of(&copy, &head->parts);
    return status;
}

static larder_status read_part(struct link *link, const struct head *head, uint32_t number,
                               struct reading *reading)
{
    uint8_t key[PART_KEY_SIZE];
    struct name name = part_name(&link->view.region, head->hash, number, key);
    reading->is_use = reading->is_uncounted = reading->memory_only = true;
    return read_entry(link, &name, reading);
}

static bool head_is_unchanged(larder *cache, struct bytes key, const struct head *head)
{
    struct reading reading = {.now = BEFORE_ANY_EXPIRY};
    struct name name = name_in(cache, key.data, key.len);
    return read_entry(cache->link, &name, &reading) == LARDER_OK &&
           reading.entry.version == head->reading.entry.version;
}

/* What it copies counts only if the head is unchanged afterwards. */
static larder_status read_pieces(struct link *link, const struct head *head, uint8_t *buf)
{
    uint64_t at = 0;
    for (uint32_t i = 0; i < head->parts.count; i++) {
        struct reading piece = {.buf_size = head->parts.len - at};
        piece.buf = buf + at;
        if (read_part(link, head, head->parts.first + i, &piece) != LARDER_OK)
            return LARDER_MISS;
        at += piece.entry.value.len;
    }
    return at == head->parts.len ? LARDER_OK : LARDER_MISS;
}

/* LARDER_CHANGED if it has to be tried again. */
static larder_status try_to_get(larder *cache, struct bytes key, larder_dict_call *call)
{
    struct link *link = cache->link;
    struct head head;
    larder_status status = read_head(cache, key, call, &head);
    if (status != LARDER_OK && status != LARDER_SHORT_BUFFER)
        return status;
    describe(link, &head.reading.entry, call);
    if (head.reading.wants_tags) {
        larder_info info;
        read_describe(link, &head.reading, &info);
        call->tags = info.tags;
        call->tag_count = info.tag_count;
    }
    if (!head.has_parts) {
        if (status == LARDER_OK)
            decode_number(call);
        return status;
    }
    call->number = head.parts.count;
    call->value_len = head.parts.len;
    if (call->type == LARDER_DICT_LIST)
        return LARDER_OK;
    call->type = (larder_type)head.parts.type;
    if (head.parts.len > call->buf_size)
        return head.parts.len <= link->view.region.shape.budget ? LARDER_SHORT_BUFFER : LARDER_MISS;
    status = read_pieces(link, &head, call->buf);
    return head_is_unchanged(cache, key, &head) ? status : LARDER_CHANGED;
}

NOINLINE static larder_status get_slowly(larder_dict *dict, struct bytes key,
                                         larder_dict_call *call)
{
    if (dict == NULL || call == NULL)
        return FAIL(error_of_thread(), LARDER_INVALID, "the dict or the call is NULL");
    TRY(limit_key(key, &dict->cache->link->error));
    if (call->buf == NULL || call->buf_size < LARDER_DICT_LEAST_BUF)
        return FAIL(&dict->cache->link->error, LARDER_INVALID, "the buffer is NULL or too small");
    larder_status status;
    do
        status = try_to_get(dict->cache, key, call);
    while (status == LARDER_CHANGED);
    return status;
}

static_assert(sizeof(struct parts) <= LARDER_DICT_LEAST_BUF, "a head is read into the buffer");

FLATTEN larder_status larder_dict_get(larder_dict *dict, const void *key, size_t key_len,
                                      larder_dict_call *call)
{
    int64_t now;
    if (LIKELY(dict != NULL && call != NULL && call->buf != NULL && key_is_valid(key, key_len) &&
               !(call->flags & LARDER_DICT_TAGS) &&
               view_is_ready(&dict->cache->link->view, &now))) {
        const struct link *link = dict->cache->link;
        const struct region *region = &link->view.region;
        struct name name = name_in(dict->cache, key, key_len);
        struct entry entry;
        struct candidate found;
        if (LIKELY(fast_locate(region, &name, BEFORE_ANY_EXPIRY, &entry, &found) == FAST_HIT &&
                   entry.value.len <= call->buf_size)) {
            if (!copy_small(call->buf, entry.value.data, entry.value.len))
                bytes_copy(call->buf, entry.value);
            if (LIKELY(fast_confirm(region, region->header, found))) {
                count_one(&link->view.counters->hits);
                describe(link, &entry, call);
                decode_number(call);
                return LARDER_OK;
            }
        }
    }
    return get_slowly(dict, (struct bytes){key, key_len}, call);
}

/* ---- Lists ---------------------------------------------------------------------------------- */

larder_status dict_read_end(larder *cache, struct bytes key, bool is_first, larder_dict_call *call)
{
    struct link *link = cache->link;
    struct head head;
    struct reading element;
    larder_status status;
    if (call->buf == NULL || call->buf_size < LARDER_DICT_LEAST_BUF)
        return FAIL(&link->error, LARDER_INVALID, "the buffer is NULL or too small");
    do {
        status = read_head(cache, key, call, &head);
        if (status != LARDER_OK && status != LARDER_SHORT_BUFFER)
            return status;
        if (dict_time(link, call->now_ms) >= head.reading.entry.expires)
            return LARDER_MISS;
        if (!head.has_parts || head.reading.entry.type != TYPE_LIST)
            return FAIL(&link->error, LARDER_WRONG_TYPE, "the value is not a list");
        element = (struct reading){call->buf, call->buf_size};
        status = read_part(link, &head, head.parts.first + (is_first ? 0 : head.parts.count - 1),
                           &element);
    } while (status == LARDER_MISS && !head_is_unchanged(cache, key, &head));

    describe(link, &element.entry, call);
    if (status == LARDER_MISS)
        call->version = 0;
    else if (status == LARDER_OK)
        decode_number(call);
    return status == LARDER_MISS ? LARDER_OK : status;
}
