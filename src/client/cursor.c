/*
 * Listing keys, in the worker and without the primary.
 *
 * The cursor goes through the hashes in order, a small range at a time. An entry's hash does not
 * change wherever the entry moves, so each key belongs to exactly one step.
 */
#include <stdlib.h>

#include <larder/dict.h>

#include "client/follow.h"
#include "client/read.h"
#include "client/shared.h"
#include "store/limits.h"

#define BUCKETS_A_STEP 16
#define KNOWN_FLAGS                                                                          \
    (LARDER_CURSOR_EVERY_NAMESPACE | LARDER_CURSOR_MEMORY_ONLY | LARDER_CURSOR_TAG_RECORDS | \
     LARDER_CURSOR_VALUES | LARDER_CURSOR_EXPIRED)

struct larder_cursor {
    larder *cache;
    uint64_t seed;
    uint64_t region_id; /* of the one that it last entered */
    uint64_t step;      /* a power of two */
    uint64_t next;
    bool finished;
    uint32_t flags;
    enum record_kind kind;
    int64_t tag_time;                      /* of the last tag */
    char ns[LARDER_MAX_NAMESPACE_LEN + 1]; /* of the last key */
    struct buffer hashes;                  /* sorted; what is left of the last step */
    struct buffer key;
    struct buffer value;
    struct bytes prefix;
    struct bytes tag;  /* empty for any */
    uint8_t filters[]; /* their bytes */
};

larder_status larder_cursor_open(larder *cache, const larder_cursor_options *options,
                                 larder_cursor **cursor)
{
    static const larder_cursor_options defaults;
    ON_OWN_LINK(cache);
    struct link *link = cache->link;
    if (cursor == NULL)
        return FAIL_NULL(link, "the place for the cursor");
    *cursor = NULL;
    if (options == NULL)
        options = &defaults;
    if (!RESERVED_IS_ZERO(options))
        return FAIL_RESERVED(&link->error, "larder_cursor_options");
    if (options->flags & ~KNOWN_FLAGS)
        return FAIL(&link->error, LARDER_INVALID, "larder_cursor_options.flags has unknown bits");
    bool lists_tags = options->flags & LARDER_CURSOR_TAG_RECORDS;

    struct bytes prefix = {options->prefix, options->prefix_len};
    struct bytes tag = bytes_of(options->tag != NULL ? options->tag : "");
    int64_t now;
    TRY(limit_length("prefix", prefix, 0, LARDER_MAX_KEY_LEN, &link->error));
    TRY(limit_length("tag", tag, options->tag != NULL, LARDER_MAX_TAG_LEN, &link->error));
    if (!follow_enter(link, &now))
        return follow_fail_retired(link);

    larder_cursor *fresh = malloc(sizeof *fresh + prefix.len + tag.len);
    if (fresh == NULL)
        return FAIL_MEMORY(&link->error);
    unsigned bits = ARRIVAL_CELL_BITS;
    while (max_u64(link->view.region.shape.bucket_count, link->view.disk_index.bucket_count / 4) >>
           bits > BUCKETS_A_STEP)
        bits++;
    *fresh = (larder_cursor){
        .cache = cache,
        .seed = link->view.region.seed,
        .step = UINT64_C(1) << (64 - bits),
        .flags = options->flags | (lists_tags ? LARDER_CURSOR_MEMORY_ONLY : 0),
        .kind = lists_tags ? KIND_TAG : KIND_ENTRY,
        .prefix = {fresh->filters, prefix.len},
        .tag = {fresh->filters + prefix.len, tag.len},
    };
    bytes_copy(bytes_copy(fresh->filters, prefix), tag);
    *cursor = fresh;
    return LARDER_OK;
}

static larder_status enter(larder_cursor *cursor, int64_t *now)
{
    struct link *link = cursor->cache->link;
    if (!follow_enter(link, now))
        return follow_fail_retired(link);
    if (link->view.region.seed != cursor->seed)
        return FAIL(&link->error, LARDER_CHANGED, "the cache was replaced during the listing");
    cursor->region_id = link->view.region.id;
    return LARDER_OK;
}

/* If so, the cursor has to enter again, and repeat what it has just done. */
static bool lost_region(const larder_cursor *cursor)
{
    const struct view *view = &cursor->cache->link->view;
    return view->region.id != cursor->region_id || view_is_retired(view);
}

/* The write buffer on both sides, since an entry moves from it, and may die once it is replaced. */
static bool collect_once(larder_cursor *cursor, uint64_t first, uint64_t last, bool with_disk)
{
    const struct view *view = &cursor->cache->link->view;
    struct buffer *hashes = &cursor->hashes;
    bool with_buffer = cursor->kind == KIND_ENTRY;
    buffer_clear(hashes);
    return (!with_buffer || buffered_collect(&view->region, first, last, hashes)) &&
           reader_collect(&view->region, cursor->kind, first, last, hashes) &&
           (!with_disk || lookup_collect(&view->disk_index, first, last, hashes)) &&
           (!with_buffer || buffered_collect(&view->region, first, last, hashes));
}

/* A step lies within one cell of arrivals, which tells if an entry came into memory unseen. */
static bool collect(larder_cursor *cursor, uint64_t first, uint64_t last)
{
    const struct view *view = &cursor->cache->link->view;
    if (view->disk_index.header == NULL || (cursor->flags & LARDER_CURSOR_MEMORY_ONLY))
        return collect_once(cursor, first, last, false);
    const _Atomic uint64_t *arrivals = disk_index_arrivals(&view->disk_index, first);
    uint64_t before;
    do {
        before = LOAD_ACQUIRE(*arrivals);
        if (!collect_once(cursor, first, last, true))
            return false;
    } while (LOAD_ACQUIRE(*arrivals) != before);
    return true;
}

static larder_status take_step(larder_cursor *cursor)
{
    struct link *link = cursor->cache->link;
    struct buffer *hashes = &cursor->hashes;
    uint64_t last = cursor->next + (cursor->step - 1);
    PROBE("cursor.stepping");
    if (!collect(cursor, cursor->next, last)) {
        buffer_clear(hashes);
        return FAIL_MEMORY(&link->error);
    }
    if (lost_region(cursor)) {
        buffer_clear(hashes);
        return LARDER_OK;
    }
    if (buffer_len(hashes) > 0)
        qsort(buffer_front(hashes), buffer_len(hashes) / sizeof last, sizeof last, compare_u64);
    cursor->next = last + 1;
    cursor->finished = last == UINT64_MAX;
    return LARDER_OK;
}

static void drop_hash(struct buffer *hashes, uint64_t hash)
{
    while (buffer_len(hashes) > 0 && *(const uint64_t *)buffer_front(hashes) == hash)
        buffer_consume(hashes, sizeof hash);
}

static bool is_wanted(const larder_cursor *cursor, struct bytes ns, struct bytes key)
{
    if (!((cursor->flags & LARDER_CURSOR_EVERY_NAMESPACE) || bytes_equal(ns, cursor->cache->ns)) ||
        !bytes_begin_with(key, cursor->prefix))
        return false;
    struct bytes tags = buffer_bytes(&cursor->cache->link->reads.tag_bytes);
    struct bytes tag;
    while (cursor->tag.len > 0 && tags_next(&tags, &tag)) {
        if (bytes_equal(tag, cursor->tag))
            return true;
    }
    return cursor->tag.len == 0;
}

/* LARDER_MISS if the first hash left is not that of a live entry which the filters let through. */
static larder_status read_first(larder_cursor *cursor, struct reading *reading, struct bytes *key)
{
    struct name name = name_by_hash(cursor->kind, *(const uint64_t *)buffer_front(&cursor->hashes));
    struct link *link = cursor->cache->link;
    const struct name *found = &reading->entry.name;
    int64_t now = reading->now;
    if (cursor->flags & LARDER_CURSOR_EXPIRED)
        reading->now = 0;
    larder_status status = read_entry(link, &name, reading);
    reading->now = max_i64(reading->now, now);
    if (status == LARDER_OK && cursor->kind == KIND_TAG)
        read_tag_time(link, found->ns, found->key, &cursor->tag_time);
    if (lost_region(cursor))
        return LARDER_MISS;
    if (status == LARDER_OK || status == LARDER_MISS)
        drop_hash(&cursor->hashes, name.hash);
    TRY(status);

    *key = found->key;
    return is_wanted(cursor, found->ns, *key) ? LARDER_OK : LARDER_MISS;
}

static void describe_tag(const larder_cursor *cursor, larder_info *info)
{
    int64_t time = cursor->tag_time;
    *info = (larder_info){
        .stored_at_ms = time,
        .expires_at_ms = LARDER_NEVER,
        .age_ms = max_i64(larder_now(cursor->cache) - time, 0),
        .ttl_ms = LARDER_NEVER,
    };
}

larder_status larder_cursor_next(larder_cursor *cursor, const void **key, size_t *key_len,
                                 larder_info *info)
{
    if (cursor == NULL)
        return FAIL(error_of_thread(), LARDER_INVALID, "the cursor is NULL");
    struct link *link = cursor->cache->link;
    if (key == NULL || key_len == NULL)
        return FAIL_NULL(link, "the place for the key or its length");

    struct reading reading = {.wants_tags = true,
                              .key = &cursor->key,
                              .memory_only = cursor->flags & LARDER_CURSOR_MEMORY_ONLY};
    if (cursor->flags & LARDER_CURSOR_VALUES)
        reading.value = &cursor->value;
    TRY(enter(cursor, &reading.now));

    struct bytes found;
    larder_status status = LARDER_MISS;
    while (status == LARDER_MISS) {
        if (lost_region(cursor))
            TRY(enter(cursor, &reading.now));
        else if (buffer_len(&cursor->hashes) > 0)
            status = read_first(cursor, &reading, &found);
        else if (cursor->finished)
            return LARDER_MISS;
        else
            TRY(take_step(cursor));
    }
    TRY(status);
    *key = found.data;
    *key_len = found.len;
    struct bytes ns = reading.entry.name.ns;
    *(char *)bytes_copy(cursor->ns, ns.len > 0 ? ns : bytes_of(DEFAULT_NAMESPACE)) = '\0';
    if (info != NULL && cursor->kind == KIND_TAG)
        describe_tag(cursor, info);
    else if (info != NULL)
        read_describe(link, &reading, info);
    return LARDER_OK;
}

const char *larder_cursor_namespace(const larder_cursor *cursor)
{
    return cursor != NULL ? cursor->ns : NULL;
}

const void *larder_cursor_value(const larder_cursor *cursor)
{
    return cursor != NULL ? buffer_front(&cursor->value) : NULL;
}

void larder_cursor_close(larder_cursor *cursor)
{
    if (cursor == NULL)
        return;
    buffer_free(&cursor->hashes);
    buffer_free(&cursor->key);
    buffer_free(&cursor->value);
    free(cursor);
}
