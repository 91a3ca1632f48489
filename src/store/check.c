#include "store/check.h"

#include <inttypes.h>

#include "store/bucket.h"
#include "store/index.h"
#include "store/limits.h"
#include "store/liveness.h"
#include "store/log.h"
#include "store/records.h"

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

    if (!limit_record(entry))
        return BROKEN(error, "the record at %" PRIu64 " is malformed", position);
    if (entry->version > store->region.header->last_version)
        return BROKEN(error, "the record at %" PRIu64 " has a version from the future", position);

    struct stamp_range swept = {.upto = LOAD_RELAXED(store->region.header->swept)};
    if (entry->name.kind == KIND_ENTRY && liveness_killed(&store->region, entry, &swept) &&
        !store_is_dead(store, entry))
        return BROKEN(error, "the sweep missed the dead entry at %" PRIu64, position);
    return LARDER_OK;
}

static larder_status check_log(const struct store *store, struct audit *audit, struct error *error)
{
    uint64_t stop = min_u64(audit->position + CHUNK_SIZE, audit->end);
    struct held held;
    for (; audit->position < stop; audit->position += held.size) {
        bool indexed = log_read(store, audit->position, &held);
        if (held.size > min_u64(store->region.shape.record_limit, store->head - audit->position))
            return BROKEN(error, "the record at %" PRIu64 " is too long", audit->position);
        if (!indexed)
            continue;
        TRY(check_record(store, audit->position, &held, error));
        audit->kinds[held.entry.name.kind].records++;
        audit->kinds[held.entry.name.kind].bytes += held.size;
    }
    return LARDER_OK;
}

static larder_status check_accounts(const struct store *store, const struct audit *audit,
                                    struct error *error)
{
    if (store->kinds[KIND_ENTRY].records > store->plan.max_entries)
        return BROKEN(error, "there are more entries than max-entries allows");
    if (store->head != audit->end || store->live.records != audit->records)
        return LARDER_OK;
    if (memcmp(audit->kinds, store->kinds, sizeof audit->kinds) != 0)
        return BROKEN(error, "the log's records do not add up to the primary's accounts");
    if (audit->slots_used != store->live.records)
        return BROKEN(error, "the index has %" PRIu64 " slots in use for %" PRIu64 " records",
                      audit->slots_used, store->live.records);
    return LARDER_OK;
}

larder_status store_audit(const struct store *store, struct audit *audit, struct error *error)
{
    if (!audit->begun)
        *audit = (struct audit){.begun = true, .end = store->head, .records = store->live.records};
    audit->position = max_u64(audit->position, store->tail);
    if (audit->position < audit->end)
        return check_log(store, audit, error);

    uint64_t slots = store->region.shape.bucket_count * BUCKET_SLOTS;
    for (uint64_t stop = min_u64(audit->slot + CHUNK_SIZE, slots); audit->slot < stop;
         audit->slot++)
        audit->slots_used += LOAD_RELAXED(*slot_at(&store->region, audit->slot)) != 0;
    audit->finished = audit->slot == slots;
    return audit->finished ? check_accounts(store, audit, error) : LARDER_OK;
}
