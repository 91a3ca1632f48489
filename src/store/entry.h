/* A record taken apart, and the name that it is found by. */
#ifndef STORE_ENTRY_H
#define STORE_ENTRY_H

#include "base/hash.h"
#include "store/layout.h"

struct name {
    enum record_kind kind;
    struct bytes ns;
    struct bytes key;
    uint64_t hash;
};

/* All its bytes are borrowed. */
struct entry {
    struct name name;
    struct bytes value;
    struct bytes tags;    /* NUL-terminated names, end to end */
    const uint8_t *cells; /* a uint16_t for each tag, unaligned; NULL outside the arena */
    uint32_t tag_count;
    uint32_t user_flags;
    larder_type type;
    bool no_disk;
    uint64_t version;
    int64_t stored;
    int64_t expires;
};

/* When a set goes ahead. The numbers are part of the protocol. */
enum condition {
    IF_ANY,
    IF_ABSENT,
    IF_PRESENT,
    IF_VERSION
};

/* The seed for every name in one namespace. */
static inline uint64_t namespace_seed(const struct region *region, struct bytes ns)
{
    return hash_bytes(ns, region->seed);
}

ALWAYS_INLINE struct name name_make(enum record_kind kind, struct bytes ns, uint64_t ns_seed,
                                    struct bytes key)
{
    /* XXH3 relates the hashes of short inputs under nearby seeds, so keep the kinds far apart. */
    uint64_t seed = ns_seed ^ (uint64_t)kind * UINT64_C(0x9e3779b97f4a7c15);
    return (struct name){kind, ns, key, hash_bytes(key, seed)};
}

struct name name_of(const struct region *region, enum record_kind kind, struct bytes ns,
                    struct bytes key);

static inline uint64_t cell_of(const struct region *region, uint64_t hash)
{
    return (hash >> 16) & (region->shape.cell_count - 1);
}

/* Takes the first tag off a list. False at the end, or if what is left has no NUL. */
static inline bool tags_next(struct bytes *list, struct bytes *tag)
{
    const char *start = list->data;
    const char *end = list->len > 0 ? memchr(start, '\0', list->len) : NULL;
    if (end == NULL)
        return false;
    *tag = (struct bytes){start, (size_t)(end - start)};
    *list = (struct bytes){end + 1, list->len - tag->len - 1};
    return true;
}

static inline bool entry_needs_extra(const struct entry *entry)
{
    return entry->tag_count != 0 || entry->user_flags != 0 ||
           entry->stored != (int64_t)(entry->version >> VERSION_TIME_SHIFT);
}

static inline uint64_t entry_size_with(const struct entry *entry, bool extra)
{
    return round_up(sizeof(struct record) + (extra ? sizeof(struct record_extra) : 0) +
                        entry->name.ns.len + entry->name.key.len +
                        entry->tag_count * sizeof(uint16_t) + entry->tags.len + entry->value.len,
                    RECORD_ALIGN);
}

static inline uint64_t entry_size(const struct entry *entry)
{
    return entry_size_with(entry, entry_needs_extra(entry));
}

static inline uint64_t entry_size_at_most(const struct entry *entry)
{
    return entry_size_with(entry, true);
}

/* Writes the record, but for its padding, in the entry_size() bytes at `to`. */
void entry_encode(const struct region *region, const struct entry *entry, uint8_t *to);

/*
 * Takes apart the record at `at`, all but its hash, and returns its size. The bytes may be changing
 * or be garbage: each length is read once, and nothing beyond the fixed part is touched. The result
 * is safe to follow if the size is within the region's record_limit.
 */
ALWAYS_INLINE uint64_t entry_decode(const uint8_t *at, struct entry *entry)
{
    const volatile struct record *record = (const volatile struct record *)at;
    const uint8_t *next = at + sizeof *record;
    uint8_t flags = record->flags;
    uint32_t tags = 0;

    entry->version = record->version;
    int64_t expiry = record->expiry;
    entry->expires = expiry >> 8 == RECORD_NEVER ? LARDER_NEVER : expiry >> 8;
    entry->type = (larder_type)(expiry & UINT8_MAX);
    entry->stored = (int64_t)(entry->version >> VERSION_TIME_SHIFT);
    entry->user_flags = 0;
    entry->no_disk = flags & RECORD_NO_DISK;
    if (flags & RECORD_HAS_EXTRA) {
        const volatile struct record_extra *extra = (const volatile struct record_extra *)next;
        entry->stored = extra->stored;
        entry->user_flags = extra->user_flags;
        tags = extra->tags;
        next += sizeof *extra;
    }
    entry->name.kind = (enum record_kind)(flags & RECORD_KIND_MASK);
    entry->name.ns = (struct bytes){next, record->ns_len};
    next += entry->name.ns.len;
    entry->name.key = (struct bytes){next, record->key_len};
    next += entry->name.key.len;
    entry->tag_count = tags & UINT8_MAX;
    entry->cells = next;
    next += entry->tag_count * sizeof(uint16_t);
    entry->tags = (struct bytes){next, tags >> 8};
    next += entry->tags.len;
    entry->value = (struct bytes){next, record->value_len};
    return round_up((uint64_t)(next - at) + entry->value.len, RECORD_ALIGN);
}

#endif
