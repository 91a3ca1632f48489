#include "store/limits.h"

#include <inttypes.h>

#define MOST_VERSION ((uint64_t)MOST_TIME << VERSION_TIME_SHIFT)

larder_status limit_length(const char *what, struct bytes bytes, size_t least, size_t most,
                           struct error *error)
{
    if (bytes.len < least || bytes.len > most) {
        larder_status status = bytes.len < least ? LARDER_INVALID : LARDER_TOO_LARGE;
        if (least == 0)
            return FAIL(error, status, "the %s is %zu bytes; the limit is %zu", what, bytes.len,
                        most);
        return FAIL(error, status, "the %s is %zu bytes; it must be %zu to %zu", what, bytes.len,
                    least, most);
    }
    if (bytes.data == NULL && bytes.len > 0)
        return FAIL(error, LARDER_INVALID, "the %s is NULL, with a length of %zu", what, bytes.len);
    return LARDER_OK;
}

larder_status limit_ttl(const char *what, int64_t ms, struct error *error)
{
    if (ms == LARDER_NEVER || (ms >= 0 && ms <= LARDER_MAX_DURATION_MS))
        return LARDER_OK;
    return FAIL(error, ms < 0 ? LARDER_INVALID : LARDER_TOO_LARGE,
                "the %s is %" PRId64 " ms; it must be 0 to %" PRId64 " (365 days)", what, ms,
                LARDER_MAX_DURATION_MS);
}

larder_status limit_tags(struct bytes tags, uint32_t *count, struct error *error)
{
    struct bytes tag;
    for (*count = 0; tags_next(&tags, &tag); (*count)++)
        TRY(limit_length("tag", tag, 1, LARDER_MAX_TAG_LEN, error));
    if (tags.len > 0)
        return FAIL(error, LARDER_INVALID, "the last tag is not terminated");
    return LARDER_OK;
}

larder_status limit_entry(const struct shape *shape, const struct entry *entry, struct error *error)
{
    TRY(limit_length("value", entry->value, 0, shape->value_limit, error));
    if (entry->tag_count > LARDER_MAX_TAGS)
        return FAIL(error, LARDER_TOO_LARGE, "the entry has %" PRIu32 " tags; the limit is %d",
                    entry->tag_count, LARDER_MAX_TAGS);
    uint64_t size = entry_size_at_most(entry);
    if (size > shape->record_limit)
        return FAIL(error, LARDER_TOO_LARGE,
                    "the key, tags and value take %" PRIu64 " bytes; with this little memory the "
                    "limit is %" PRIu64,
                    size, shape->record_limit);
    return LARDER_OK;
}

bool limit_time(int64_t time)
{
    return time >= 0 && time <= MOST_TIME;
}

bool limit_lineage(const struct lineage *lineage)
{
    return lineage->clock_base >= -MOST_TIME && lineage->clock_base <= MOST_TIME &&
           lineage->last_version <= MOST_VERSION && lineage->last_kill <= MOST_VERSION;
}

static bool stamp_is_sound(const struct entry *entry)
{
    struct stamp stamp;
    if (entry->value.len != sizeof stamp || entry->expires != LARDER_NEVER)
        return false;
    memcpy(&stamp, entry->value.data, sizeof stamp);
    return stamp.killed <= entry->version && stamp.previous <= stamp.killed;
}

bool limit_record(const struct entry *entry)
{
    const struct name *name = &entry->name;
    struct error ignored;
    uint32_t tag_count;
    if (name->ns.len > LARDER_MAX_NAMESPACE_LEN || name->key.len > LARDER_MAX_KEY_LEN ||
        entry->version > MOST_VERSION || !limit_time(entry->stored) ||
        (entry->expires != LARDER_NEVER && !limit_time(entry->expires)) ||
        limit_tags(entry->tags, &tag_count, &ignored) != LARDER_OK ||
        tag_count != entry->tag_count || tag_count > LARDER_MAX_TAGS)
        return false;
    if (name->kind == KIND_ENTRY)
        return name->key.len > 0;
    if (entry_needs_extra(entry) || entry->type != LARDER_TYPE_NONE)
        return false;
    if (name->kind == KIND_IDEMPOTENCY)
        return entry_size(entry) == IDEMPOTENCY_SIZE && entry->value.len == sizeof(struct outcome);
    return stamp_is_sound(entry);
}
