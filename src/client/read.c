#include "client/read.h"

#include <stdlib.h>

#include "client/follow.h"
#include "client/shared.h"
#include "store/limits.h"
#include "store/liveness.h"
#include "store/reader_find.h"

/* Beyond these, it is other keys that keep changing the slot of one that is absent. */
#define MOST_LOOKS 8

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

static larder_status copy_out(struct link *link, const struct entry *entry, struct reading *reading)
{
    reading->entry = *entry;
    if (UNLIKELY(type_has_parts(entry->type)) && !reading->takes_parts) {
        if (reading->is_use)
            return FAIL(&link->error, LARDER_WRONG_TYPE,
                        "the entry is a list or a large value, which only its dict can read");
        if (reading->value != NULL)
            return LARDER_MISS;
    }
    if (reading->wants_tags) {
        buffer_clear(&link->reads.tag_bytes);
        if (entry->tags.len > 0 &&
            !buffer_append(&link->reads.tag_bytes, entry->tags.data, entry->tags.len))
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
    struct tier_query query = {&view->region,        &view->disk_index,
                               link->settings->path, name,
                               reading->now,         reading->is_use || reading->value != NULL};
    struct entry entry;
    larder_status status = lookup_entry(&link->reads.lookup, &query, &entry, &link->error);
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
        if (!follow_enter(link, &reading->now))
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
        count_one(status == LARDER_OK ? &counters->hits : &counters->misses);
    if (!reading->is_uncounted && disk_hit)
        count_one(&counters->disk_hits);
    /* Asked to promote a damaged record, the primary reports it and drops it. */
    if (disk_hit || reading->damaged)
        shared_notify(link, &(struct request){OP_PROMOTE, .hash = (int64_t)name->hash});
    return status;
}

NOINLINE larder_status read_key(larder *cache, const void *key, size_t key_len,
                                struct reading *reading)
{
    ON_OWN_LINK(cache);
    struct link *link = cache->link;
    if (!key_is_valid(key, key_len))
        return limit_key((struct bytes){key, key_len}, &link->error);
    if (reading->buf == NULL && reading->buf_size > 0)
        return FAIL_NULL(link, "the buffer");
    if (!follow_enter(link, &reading->now))
        return LARDER_MISS;

    struct name name = name_in(cache, key, key_len);
    return read_entry(link, &name, reading);
}

void read_describe(struct link *link, const struct reading *reading, larder_info *info)
{
    describe_untagged(link, &reading->entry, reading->now, info);
    info->on_disk = reading->on_disk;
    struct bytes tags = buffer_bytes(&link->reads.tag_bytes);
    struct bytes tag;
    while (info->tag_count < LARDER_MAX_TAGS && tags_next(&tags, &tag))
        link->reads.tags[info->tag_count++] = tag.data;
}

bool read_tag_time(struct link *link, struct bytes ns, struct bytes tag, int64_t *time_ms)
{
    int64_t now;
    do {
        struct name name = name_of(&link->view.region, KIND_TAG, ns, tag);
        *time_ms = liveness_tag_time(&link->view.region, &name);
        if (!view_is_retired(&link->view))
            return true;
    } while (follow_enter(link, &now));
    return false;
}
