/* The integrity checker. */
#include <inttypes.h>

#include "store/limits.h"
#include "store/store.h"

#define BROKEN(error, ...) FAIL(error, LARDER_CORRUPT, __VA_ARGS__)

static larder_status check_record(const struct store *store, uint64_t position, struct held *held,
                                  struct error *error)
{
    const struct entry *entry = &held->entry;
    index_trace(store, position, held);
    if (held->slot == NO_SLOT)
        return BROKEN(error, "the record at %" PRIu64 " cannot be reached from the index",
                      position);

    struct held found;
    if (!index_find(store, &entry->name, &found) || found.slot != held->slot)
        return BROKEN(error, "the key of the record at %" PRIu64 " is indexed twice", position);

    uint32_t tag_count;
    if (limit_tags(entry->tags, &tag_count, error) != LARDER_OK || tag_count != entry->tag_count)
        return BROKEN(error, "the tags of the record at %" PRIu64 " are malformed", position);
    if (entry->version > store->region.header->last_version)
        return BROKEN(error, "the record at %" PRIu64 " has a version from the future", position);

    struct trial swept = {.upto = LOAD_RELAXED(store->region.header->swept)};
    if (entry->name.kind == KIND_ENTRY && verdict_killed(&store->region, entry, &swept) &&
        !store_is_dead(store, entry))
        return BROKEN(error, "the sweep missed the dead entry at %" PRIu64, position);
    return LARDER_OK;
}

static larder_status check_log(const struct store *store, struct error *error)
{
    struct usage kinds[COUNT_OF(store->kinds)] = {0};
    struct held held;
    for (uint64_t position = store->tail; position < store->head; position += held.size) {
        bool indexed = log_read(store, position, &held);
        if (held.size > min_u64(store->region.shape.record_limit, store->head - position))
            return BROKEN(error, "the record at %" PRIu64 " is too long", position);
        if (!indexed)
            continue;
        TRY(check_record(store, position, &held, error));
        kinds[held.entry.name.kind].records++;
        kinds[held.entry.name.kind].bytes += held.size;
    }
    if (memcmp(kinds, store->kinds, sizeof kinds) != 0)
        return BROKEN(error, "the log's records do not add up to the primary's accounts");
    return LARDER_OK;
}

larder_status store_check(const struct store *store, struct error *error)
{
    TRY(check_log(store, error));

    uint64_t used = 0;
    for (uint64_t slot = 0; slot < store->region.shape.bucket_count * BUCKET_SLOTS; slot++)
        used += LOAD_RELAXED(*slot_at(&store->region, slot)) != 0;
    if (used != store->live.records)
        return BROKEN(error, "the index has %" PRIu64 " slots in use for %" PRIu64 " records", used,
                      store->live.records);
    if (store->kinds[KIND_ENTRY].records > store->plan.max_entries)
        return BROKEN(error, "there are more entries than max-entries allows");
    return LARDER_OK;
}
