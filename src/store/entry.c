#include "store/entry.h"

#include "base/probe.h"

struct name name_of(const struct region *region, enum record_kind kind, struct bytes ns,
                    struct bytes key)
{
    return name_make(kind, ns, namespace_seed(region, ns), key);
}

static uint8_t *put_cells(const struct region *region, const struct entry *entry, uint8_t *to)
{
    uint64_t ns_seed = namespace_seed(region, entry->name.ns);
    struct bytes tags = entry->tags;
    struct bytes tag;
    while (tags_next(&tags, &tag)) {
        uint64_t hash = name_make(KIND_TAG, entry->name.ns, ns_seed, tag).hash;
        uint16_t cell = (uint16_t)cell_of(region, hash);
        to = mempcpy(to, &cell, sizeof cell);
    }
    return to;
}

void entry_encode(const struct region *region, const struct entry *entry, uint8_t *to)
{
    bool extra = entry_needs_extra(entry);
    *(struct record *)to = (struct record){
        .version = entry->version,
        .expiry =
            (int64_t)((uint64_t)min_i64(entry->expires, RECORD_NEVER) << 8 | (uint8_t)entry->type),
        .value_len = (uint32_t)entry->value.len,
        .key_len = (uint16_t)entry->name.key.len,
        .ns_len = (uint8_t)entry->name.ns.len,
        .flags = (uint8_t)(entry->name.kind | (extra ? RECORD_HAS_EXTRA : 0) |
                           (entry->no_disk ? RECORD_NO_DISK : 0) |
                           (type_has_parts(entry->type) ? RECORD_HAS_PARTS : 0)),
    };
    to += sizeof(struct record);
    if (extra) {
        *(struct record_extra *)to = (struct record_extra){
            .stored = entry->stored,
            .user_flags = entry->user_flags,
            .tags = (uint32_t)entry->tags.len << 8 | entry->tag_count,
        };
        to += sizeof(struct record_extra);
    }
    to = bytes_copy(to, entry->name.ns);
    to = bytes_copy(to, entry->name.key);
    if (entry->tag_count > 0)
        to = bytes_copy(put_cells(region, entry, to), entry->tags);
    PROBE("log.half-written");
    bytes_copy(to, entry->value);
}
