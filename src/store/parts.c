#include "store/parts.h"

#include "store/accounts.h"
#include "store/index.h"
#include "store/log.h"
#include "store/reader.h"
#include "store/store.h"

static bool names(const struct parts *parts, uint32_t number)
{
    return number - parts->first < parts->count;
}

static bool is_part(const struct entry *entry)
{
    return entry->name.kind == KIND_ENTRY && entry->name.key.len == PART_KEY_SIZE &&
           bytes_equal(entry->name.ns, PARTS_NAMESPACE);
}

static bool find_part(const struct store *store, uint64_t head_hash, uint32_t number,
                      struct held *held)
{
    uint8_t key[PART_KEY_SIZE];
    struct name name = part_name(&store->region, head_hash, number, key);
    return index_find(store, &name, held);
}

bool part_is_owned(const struct store *store, const struct entry *entry)
{
    if (!store_is_dict(store) || !is_part(entry))
        return false;
    uint64_t hash;
    uint32_t number;
    memcpy(&hash, entry->name.key.data, sizeof hash);
    memcpy(&number, (const uint8_t *)entry->name.key.data + sizeof hash, sizeof number);
    struct name name = name_by_hash(KIND_ENTRY, hash);
    struct held head;
    struct parts parts;
    return hash == store->assembling || (index_find(store, &name, &head) &&
                                         parts_of(&head.entry, &parts) && names(&parts, number));
}

uint64_t parts_charge(const struct store *store, const struct entry *entry, uint64_t size)
{
    struct parts parts;
    parts_of(entry, &parts);
    return charge_of(size) + min_u64(parts.charge, store->region.shape.budget);
}

static bool remove_part(struct store *store, uint64_t head_hash, uint32_t number)
{
    struct held held;
    if (!find_part(store, head_hash, number, &held))
        return false;
    account_removal(store, &held);
    return true;
}

/* From each end inwards, so that a pop looks at one part. */
static void remove_outside(struct store *store, uint64_t head_hash, struct parts gone,
                           const struct parts *kept)
{
    while (gone.count > 0 && !names(kept, gone.first) &&
           remove_part(store, head_hash, gone.first)) {
        gone.first++;
        gone.count--;
    }
    while (gone.count > 0 && !names(kept, gone.first + gone.count - 1) &&
           remove_part(store, head_hash, gone.first + gone.count - 1))
        gone.count--;
}

void parts_remove(struct store *store, uint64_t head_hash, const struct parts *parts)
{
    remove_outside(store, head_hash, *parts, &(struct parts){0});
}

void parts_release(struct store *store, const struct entry *old, const struct entry *fresh)
{
    struct parts gone;
    struct parts kept = {0};
    if (!store_is_dict(store) || !parts_of(old, &gone))
        return;
    if (fresh != NULL)
        parts_of(fresh, &kept);
    remove_outside(store, old->name.hash, gone, &kept);
}

/* ---- After a crash or a restore ------------------------------------------------------------- */

static bool lacks_part(const struct store *store, const struct entry *entry)
{
    const struct name *name = &entry->name;
    struct parts parts;
    struct held held;
    if (!parts_of(entry, &parts))
        return false;
    uint64_t hash = name_of(&store->region, name->kind, name->ns, name->key).hash;
    for (uint32_t i = 0; i < parts.count; i++) {
        if (!find_part(store, hash, parts.first + i, &held))
            return true;
    }
    return false;
}

static bool lacks_head(const struct store *store, const struct entry *entry)
{
    return is_part(entry) && !part_is_owned(store, entry);
}

static uint64_t remove_each(struct store *store,
                            bool (*is_unwanted)(const struct store *, const struct entry *))
{
    uint64_t removed = 0;
    struct held held;
    for (uint64_t position = store->tail; position < store->head; position += held.size) {
        if (log_read(store, position, &held) && is_unwanted(store, &held.entry)) {
            index_trace(store, position, &held);
            account_removal(store, &held);
            parts_release(store, &held.entry, NULL);
            removed++;
        }
    }
    return removed;
}

void parts_mend(struct store *store)
{
    if (!store_is_dict(store))
        return;
    store->counters.lost += remove_each(store, lacks_part);
    remove_each(store, lacks_head);
}
