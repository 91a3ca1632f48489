#include "store/dict.h"

#include "store/commit.h"
#include "store/entries.h"
#include "store/fence.h"
#include "store/index.h"
#include "store/liveness.h"
#include "store/log.h"
#include "store/parts.h"
#include "store/reap.h"
#include "store/reclaim.h"
#include "store/records.h"
#include "store/stamps.h"

bool dict_find(struct store *store, const struct name *name, struct held *held)
{
    if (!index_find(store, name, held))
        return false;
    if (!store_is_dead(store, &held->entry))
        return true;
    store_unlink(store, held);
    return false;
}

/* ---- Room ----------------------------------------------------------------------------------- */

static bool is_in_memory(const struct held *held)
{
    return held != NULL && held->slot != NO_SLOT;
}

/* Making room might reap an entry that has expired, so one that is being replaced goes first. */
static const struct held *drop_if_expired(struct store *store, const struct held *current,
                                          int64_t now)
{
    if (current == NULL || now < current->entry.expires)
        return current;
    if (is_in_memory(current))
        store_unlink(store, current);
    return NULL;
}

static int64_t charge_held(const struct store *store, const struct held *held)
{
    return is_in_memory(held) ? (int64_t)parts_charge(store, &held->entry, held->size) : 0;
}

/* Within the budget. LARDER_FULL if that would take an eviction, and there is to be none. */
static larder_status make_room(struct store *store, const struct dict_change *change,
                               int64_t growth, const struct held *current, bool may_evict)
{
    budget_reap_for(store, growth, change->now);
    if (budget_fits(store, growth))
        return LARDER_OK;
    if (!may_evict)
        return LARDER_FULL;
    return reclaim_budget(store, growth, is_in_memory(current) ? current : NULL);
}

/* In the log, for records that the budget has room for. */
static larder_status make_log_room(struct store *store, uint64_t bytes, uint64_t records,
                                   const struct held *current)
{
    struct demand demand = {bytes, records, .replaced = is_in_memory(current) ? current : NULL};
    store->budget.is_waived = true;
    larder_status status = reclaim_room(store, &demand);
    store->budget.is_waived = false;
    return status;
}

static struct entry part_make(struct store *store, const struct entry *head, uint32_t number,
                              uint8_t key[PART_KEY_SIZE])
{
    uint64_t version = store_next_version(store);
    return (struct entry){
        .name = part_name(&store->region, head->name.hash, number, key),
        .no_disk = head->no_disk,
        .version = version,
        .stored = (int64_t)(version >> VERSION_TIME_SHIFT),
        .expires = LARDER_NEVER,
    };
}

/* ---- Values --------------------------------------------------------------------------------- */

static struct parts parts_for(const struct entry *entry, const struct held *current)
{
    struct parts old = {0};
    if (current != NULL)
        parts_of(&current->entry, &old);
    uint64_t len = entry->value.len;
    return (struct parts){
        .charge = len / PIECE_SIZE * charge_of(part_size(PIECE_SIZE)) +
                  (len % PIECE_SIZE != 0 ? charge_of(part_size(len % PIECE_SIZE)) : 0),
        .len = len,
        .first = old.first + old.count,
        .count = (uint32_t)((len + PIECE_SIZE - 1) / PIECE_SIZE),
        .type = entry->type,
    };
}

/* Each piece is a change of its own, which counts for nothing until the head is stored. */
static larder_status store_pieces(struct store *store, const struct entry *head,
                                  const struct parts *parts, struct bytes value,
                                  const struct held *current)
{
    uint32_t session = store->session;
    larder_status status = LARDER_OK;
    store->session = NO_SESSION;
    for (uint32_t i = 0; i < parts->count && status == LARDER_OK; i++) {
        uint8_t key[PART_KEY_SIZE];
        struct entry piece = part_make(store, head, parts->first + i, key);
        piece.value = (struct bytes){value.data, min_u64(value.len, PIECE_SIZE)};
        value = bytes_after(value, piece.value.len);
        status = make_log_room(store, entry_size(&piece), 1, current);
        if (status == LARDER_OK) {
            log_stage(store, &piece);
            store_commit(store, LARDER_OK, 0);
        }
    }
    store->session = session;
    return status;
}

/* Stages the head of a value that is too large for one record, once its pieces are stored. */
static larder_status stage_large(struct store *store, const struct dict_change *change,
                                 struct entry head, const struct held *current)
{
    struct bytes value = head.value;
    struct parts parts = parts_for(&head, current);
    head.value = (struct bytes){&parts, sizeof parts};
    head.type = TYPE_LARGE;
    int64_t charge = (int64_t)(charge_of(entry_size(&head)) + parts.charge);
    if (entry_size(&head) > store->region.shape.record_limit ||
        store->region.shape.record_limit < part_size(PIECE_SIZE) ||
        (uint64_t)charge > store->region.shape.budget)
        return LARDER_FULL;
    TRY(make_room(store, change, charge - charge_held(store, current), current,
                  !(change->flags & LARDER_DICT_SAFE)));
    /* With no room for both values, the old one goes first. */
    struct held old;
    if (!budget_fits(store, charge) && index_find(store, &head.name, &old)) {
        store_unlink(store, &old);
        current = NULL;
    }

    store->assembling = head.name.hash;
    larder_status status = store_pieces(store, &head, &parts, value, current);
    if (status == LARDER_OK)
        status = make_log_room(store, entry_size(&head), 1, current);
    store->assembling = 0;
    if (status == LARDER_OK)
        log_stage(store, &head);
    else
        parts_remove(store, head.name.hash, &parts);
    return status;
}

static larder_status stage_small(struct store *store, const struct dict_change *change,
                                 struct entry *entry, const struct held *current)
{
    uint64_t size = entry_size(entry);
    int64_t charge = (int64_t)parts_charge(store, entry, size);
    if (size > store->region.shape.record_limit || (uint64_t)charge > store->region.shape.budget)
        return LARDER_FULL;
    TRY(make_room(store, change, charge - charge_held(store, current), current,
                  !(change->flags & LARDER_DICT_SAFE)));
    TRY(make_log_room(store, size, 1, current));
    entries_follow(store, entry, current);
    log_stage(store, entry);
    return LARDER_OK;
}

larder_status dict_write(struct store *store, const struct dict_change *change,
                         const struct held *current)
{
    const struct shape *shape = &store->region.shape;
    struct key_state state = {shape, current != NULL ? &current->entry : NULL, store->now,
                              store_next_version(store)};
    struct effect effect;
    effect_of_dict(&state, change, &effect);
    if (!effect.stores)
        return store_commit(store, (larder_status)effect.outcome.status, 0);
    if (change->op != LARDER_DICT_EXPIRE)
        current = drop_if_expired(store, current, change->now);

    uint64_t evictions = store->counters.evictions;
    TRY(dict_op_stores(change->op) && entry_size(&effect.entry) > shape->record_limit
            ? stage_large(store, change, effect.entry, current)
            : stage_small(store, change, &effect.entry, current));
    store->counters.writes++;
    return store_commit(store,
                        store->counters.evictions != evictions ? STATUS_DISPLACED : LARDER_OK,
                        effect.outcome.value);
}

/* ---- Lists ---------------------------------------------------------------------------------- */

static bool is_list(const struct held *held, struct parts *parts)
{
    return held->entry.type == LARDER_DICT_LIST && parts_of(&held->entry, parts);
}

static struct entry head_make(struct store *store, const struct dict_change *change,
                              const struct held *current, const struct parts *parts)
{
    uint64_t version = store_next_version(store);
    return (struct entry){
        .name = change->entry.name,
        .value = {parts, sizeof *parts},
        .type = LARDER_DICT_LIST,
        .version = version,
        .stored = (int64_t)(version >> VERSION_TIME_SHIFT),
        .expires = current != NULL ? current->entry.expires : LARDER_NEVER,
    };
}

larder_status dict_push(struct store *store, const struct dict_change *change,
                        const struct held *current)
{
    struct parts parts = {0};
    current = drop_if_expired(store, current, change->now);
    if (current != NULL && !is_list(current, &parts))
        return LARDER_WRONG_TYPE;

    uint8_t key[PART_KEY_SIZE];
    uint32_t number =
        change->op == LARDER_DICT_PUSH_FIRST ? --parts.first : parts.first + parts.count;
    struct entry head = head_make(store, change, current, &parts);
    struct entry element = part_make(store, &head, number, key);
    element.value = change->entry.value;
    element.type = change->entry.type;
    uint64_t bytes = entry_size(&head) + entry_size(&element);
    uint64_t charge = charge_of(entry_size(&element));
    parts.charge += charge;
    if (++parts.count == 0 || bytes > store->region.shape.record_limit)
        return LARDER_FULL;

    charge += current == NULL ? charge_of(entry_size(&head)) : 0;
    TRY(make_room(store, change, (int64_t)charge, current, false));
    TRY(make_log_room(store, bytes, 2, current));
    log_stage(store, &element);
    log_stage(store, &head);
    store->counters.writes++;
    return store_commit(store, LARDER_OK, parts.count);
}

larder_status dict_pop(struct store *store, const struct dict_change *change,
                       const struct held *current)
{
    struct parts parts;
    if (current == NULL || change->now >= current->entry.expires)
        return LARDER_MISS;
    if (!is_list(current, &parts))
        return LARDER_WRONG_TYPE;

    uint8_t key[PART_KEY_SIZE];
    uint32_t number =
        change->op == LARDER_DICT_POP_FIRST ? parts.first++ : parts.first + parts.count - 1;
    struct name name = part_name(&store->region, change->entry.name.hash, number, key);
    struct held element;
    if (parts.count == 0 || !dict_find(store, &name, &element)) {
        store_unlink(store, current);
        store->counters.lost++;
        return LARDER_MISS;
    }
    if (element.entry.version != change->entry.version)
        return LARDER_CHANGED;
    if (--parts.count == 0)
        return entries_delete(store, current);

    parts.charge -= charge_of(element.size);
    struct entry head = head_make(store, change, current, &parts);
    TRY(make_log_room(store, entry_size(&head), 1, current));
    log_stage(store, &head);
    store->counters.writes++;
    return store_commit(store, LARDER_OK, 0);
}

/* ---- The whole dict ------------------------------------------------------------------------- */

bool budget_is_settled(const struct store *store)
{
    return drain_is_empty(store) &&
           LOAD_RELAXED(*store->region.grown) == store->budget.grown_applied;
}

/*
 * The flush is what takes effect, as in any cache. Changing an expiry in place is then safe: the
 * entry is dead to an ordinary reader before and after, and a reader loads the word once.
 */
larder_status budget_expire_all(struct store *store)
{
    const struct region *region = &store->region;
    struct stamp_range earlier = {LOAD_RELAXED(region->header->swept),
                                  LOAD_RELAXED(region->header->last_kill)};
    TRY(stamps_flush(store, (struct bytes){0}, (struct bytes){0}, clock_wall_ms()));
    struct held held;
    for (uint64_t position = store->tail; position < store->head; position += held.size) {
        const struct entry *entry = &held.entry;
        if (!log_read(store, position, &held) || entry->name.kind != KIND_ENTRY ||
            entry->name.ns.len != 0 || entry->tag_count != 0 ||
            liveness_killed(region, entry, &earlier))
            continue;
        __atomic_store_n(&log_record(store, position)->expiry,
                         (int64_t)EXPIRED_BY_FLUSH << 8 | (uint8_t)entry->type, __ATOMIC_RELAXED);
        chunks_note(&store->chunks, position, EXPIRED_BY_FLUSH);
    }
    return LARDER_OK;
}
