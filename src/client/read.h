/* The general read: any entry, wherever it is, with whatever the caller wants of it. */
#ifndef CLIENT_READ_H
#define CLIENT_READ_H

#include "client/link.h"
#include "store/read_fast.h"

struct receiver {
    larder_value *value;
    larder_allocate_fn *allocate;
    void *arg;
};

/* What to copy out of an entry. */
struct reading {
    void *buf; /* for the value */
    size_t buf_size;
    bool allocates;    /* grows `buf` with realloc() */
    bool is_use;       /* wants the value, and counts for recency and statistics */
    bool is_uncounted; /* but for this: it is the library's own read */
    bool memory_only;
    bool takes_parts;                /* the head of a dict's list or large value is of use to it */
    const struct receiver *receiver; /* takes the value instead of `buf`; or NULL */
    bool wants_tags;                 /* in the link's read_buffers */
    struct buffer *key;              /* receives the namespace and the key; or NULL */
    struct buffer *value;            /* receives the value, though this is no use of it; or NULL */
    struct entry entry;              /* result: its numbers and lengths, and with `key` its name */
    bool damaged;                    /* result: a miss, because the record on disk is */
    bool on_disk;                    /* result */
    int64_t now;                     /* result */
};

/*
 * The caller has entered the view and set reading->now. If the region is retired meanwhile, this
 * reads its successor's instead, or misses if there is none.
 */
larder_status read_entry(struct link *link, const struct name *name, struct reading *reading);

/* The time recorded against a tag. False if the region was retired and has no successor. */
bool read_tag_time(struct link *link, struct bytes ns, struct bytes tag, int64_t *time_ms);

/* After a reading that wanted the tags. */
void read_describe(struct link *link, const struct reading *reading, larder_info *info);

/* Checks the key, enters the view, and reads. */
larder_status read_key(larder *cache, const void *key, size_t key_len, struct reading *reading);

/* ---- For the fast paths too ----------------------------------------------------------------- */

/* How many of a batch's cache misses are in flight together. */
#define PREFETCH_GROUP 16

/* A worker's counters have one writer, so a plain increment will do. */
ALWAYS_INLINE void count_one(_Atomic uint64_t *counter)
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
        .tags = link->reads.tags,
        .user_flags = entry->user_flags,
        .flags = entry->no_disk ? LARDER_NO_DISK : 0,
        .type = entry->type,
    };
}

#endif
