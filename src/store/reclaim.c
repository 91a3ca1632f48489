/*
 * Making room, by working through the old end of the log.
 *
 * Guarantee: nothing live is evicted until the live records reach the cache's capacity; below it,
 * they are carried to the head and only dead space is reclaimed. At capacity, an entry that was
 * read since the tail last passed gets a second chance and any other is evicted.
 *
 * Why the work is bounded: capacity is 17/18 of the arena, so every lap holds at least 1/18 of dead
 * space, but it may lie behind a long run of records that must be carried. A write of n bytes
 * therefore works through up to PACE * n bytes, starting while 1/PACE of the arena is still free:
 * enough to last through a whole lap that frees nothing.
 *
 * With S3-FIFO, its queues choose what to evict, wherever that lies in the log, and the tail only
 * reclaims the holes. So a full cache carries up to 17 bytes for each that is written.
 *
 * An eviction that the lower tier cannot take yet does not happen: the write waits, and starts
 * again from where the tail then is.
 *
 * Limits: a write that cannot proceed at all, because it is large or max-entries allows no slack,
 * works for longer, and beyond PATIENCE it evicts what is at the tail, read or not.
 */
#include "store/reclaim.h"

#include "base/probe.h"
#include "store/bucket.h"
#include "store/index.h"
#include "store/log.h"
#include "store/parts.h"
#include "store/reap.h"
#include "store/records.h"
#include "store/sweep.h"

#define SLACK 18
#define PACE 64
#define SCOUT_AHEAD KIB
#define LARGE_WRITE (64 * KIB)
#define PATIENCE_RECORDS 65536
#define PATIENCE_BYTES (16 * MIB)

/* Dead entries that the sweep has not reached look live, so a write may sweep before it evicts. */
#define SWEEP_CREDIT_PER_BYTE 32
#define SWEEP_CREDIT_MOST ((int64_t)(64 * MIB))

struct need {
    const struct demand *demand;
    uint64_t kept_slot;
    uint64_t free;       /* the staged bytes, and room to carry the largest record afterwards */
    uint64_t capacity;   /* for the live records as they are before this write */
    int64_t growth;      /* that a dict's budget has to have room for */
    bool spares_nothing; /* not even a part, whose head is then broken */
};

static struct need need_of(const struct store *store, const struct demand *demand)
{
    uint64_t arena = store->region.shape.arena_size;
    uint64_t largest = max_u64(demand->bytes, max_u64(store->largest[0], store->largest[1]));
    struct need need = {.demand = demand, .kept_slot = NO_SLOT, .free = demand->bytes + largest};
    need.capacity = arena - arena / SLACK - need.free;
    if (demand->replaced != NULL) {
        need.kept_slot = demand->replaced->slot;
        /* Its space is not free until afterwards, so only the slack can be lent against it. */
        need.capacity += min_u64(demand->replaced->size, arena / SLACK / 2);
    }
    return need;
}

static bool too_many_entries(const struct store *store, const struct need *need)
{
    return need->demand->new_entry && store->kinds[KIND_ENTRY].records >= store->plan.max_entries;
}

static bool index_fuller_than(const struct store *store, const struct need *need,
                              uint64_t sixteenths)
{
    uint64_t slots = store->region.shape.bucket_count * BUCKET_SLOTS;
    return (store->live.records + need->demand->records) * 16 > slots * sixteenths;
}

static bool over_capacity(const struct store *store, const struct need *need)
{
    return store->live.bytes > need->capacity || too_many_entries(store, need) ||
           index_fuller_than(store, need, 14) || !budget_fits(store, need->growth);
}

static bool blocked(const struct store *store, const struct need *need)
{
    return log_free(store) < need->free || too_many_entries(store, need) ||
           index_fuller_than(store, need, 15);
}

/* An emptier cache starts sooner, which costs it little and leaves room for a large write. */
static bool running_low(const struct store *store, const struct need *need)
{
    uint64_t arena = store->region.shape.arena_size;
    uint64_t reclaimable = arena - min_u64(arena, store->live.bytes + need->free);
    return log_free(store) < need->free + max_u64(arena / PACE, reclaimable / 4);
}

bool reclaim_spill(struct store *store, const struct entry *entry)
{
    if (store->tier == NULL || entry->no_disk || type_has_parts(entry->type))
        store->counters.lost++;
    else if (!store->tier->spill(store->tier->arg, entry))
        return false;
    store->counters.evictions++;
    return true;
}

static bool evict(struct store *store, const struct held *held)
{
    if (PROBE_FIRES("broken.unlink-before-spill")) {
        store_unlink(store, held);
        reclaim_spill(store, &held->entry);
        return true;
    }
    /* In this order, so that there is no moment at which the entry is in neither tier. */
    if (!reclaim_spill(store, &held->entry))
        return false;
    PROBE("evict.spilled");
    store_unlink(store, held);
    return true;
}

static bool settle(struct store *store, const struct need *need, const struct held *held,
                   bool impatient)
{
    if (store_is_dead(store, &held->entry)) {
        store_unlink(store, held);
        return true;
    }
    bool evictable = held->entry.name.kind == KIND_ENTRY && held->slot != need->kept_slot;
    if (evictable && (impatient || over_capacity(store, need)) &&
        (need->spares_nothing || !part_is_owned(store, &held->entry))) {
        if (impatient || !mark_is_set(&store->region, held->slot))
            return evict(store, held);
        mark_clear(&store->region, held->slot);
    }
    log_carry(store, held);
    return true;
}

/* Each indexed record at the tail would otherwise wait for its bucket to come from memory. */
static void scout(struct store *store)
{
    struct held held;
    uint64_t stop = min_u64(store->tail + SCOUT_AHEAD, store->head);
    for (store->scouted = max_u64(store->scouted, store->tail); store->scouted < stop;
         store->scouted += held.size) {
        const struct name *name = &held.entry.name;
        if (log_read(store, store->scouted, &held))
            bucket_prefetch(&store->region,
                            name_of(&store->region, name->kind, name->ns, name->key).hash);
    }
}

/* Deals with the record at the tail, and adds its size to *worked. */
static larder_status step(struct store *store, const struct need *need, bool impatient,
                          uint64_t *worked)
{
    struct held held;
    scout(store);
    if (log_read(store, store->tail, &held)) {
        index_trace(store, store->tail, &held);
        assert(held.slot != NO_SLOT);
        if (!settle(store, need, &held, impatient))
            return LARDER_BUSY;
    }
    log_release(store, held.size);
    *worked += held.size;
    return LARDER_OK;
}

/* Up to `allowance` bytes. If that is not enough, the tail evicts as it does for LRU. */
static larder_status evict_from_queues(struct store *store, const struct need *need,
                                       uint64_t allowance)
{
    struct held held;
    uint64_t patience = PATIENCE_RECORDS;
    uint64_t slot;
    for (uint64_t freed = 0;
         freed < allowance && over_capacity(store, need) &&
         s3fifo_choose(&store->s3fifo, &store->region, need->kept_slot, &patience, &slot);
         freed += held.size) {
        struct name *name = &held.entry.name;
        index_hold(store, slot, &held);
        *name = name_of(&store->region, name->kind, name->ns, name->key);
        if (store_is_dead(store, &held.entry)) {
            store_unlink(store, &held);
        } else if (evict(store, &held)) {
            s3fifo_note_eviction(&store->s3fifo, slot, name->hash);
        } else {
            return LARDER_BUSY;
        }
    }
    return LARDER_OK;
}

static void sweep_first(struct store *store, const struct need *need)
{
    int64_t *credit = &store->sweep.credit;
    *credit =
        min_i64(*credit + (int64_t)need->demand->bytes * SWEEP_CREDIT_PER_BYTE, SWEEP_CREDIT_MOST);
    while (*credit > 0 && over_capacity(store, need) && sweep_is_due(store))
        *credit -= (int64_t)sweep_step(store);
}

/* ---- A dict's budget ------------------------------------------------------------------------ */

larder_status reclaim_budget(struct store *store, int64_t growth, const struct held *kept)
{
    struct demand nothing = {.replaced = kept};
    struct need need = need_of(store, &nothing);
    need.growth = growth;
    /* One lap clears the marks, and a second ignores those that readers have set again. */
    uint64_t lap = store->head - store->tail;
    for (uint64_t worked = 0; !budget_fits(store, growth);) {
        if (worked >= 2 * lap || store->tail == store->head)
            return LARDER_FULL;
        TRY(step(store, &need, worked >= lap, &worked));
    }
    return LARDER_OK;
}

/* For a change that is not the dict's own, such as a load's result. Reaps for it, too. */
static int64_t growth_of(struct store *store, const struct demand *demand)
{
    const struct held *replaced = demand->replaced;
    if (!store_is_dict(store) || store->budget.is_waived ||
        !(demand->new_entry || replaced != NULL))
        return 0;
    int64_t growth = (int64_t)charge_of(demand->bytes);
    if (replaced != NULL)
        growth -= (int64_t)charge_of(replaced->size);
    if (replaced == NULL || store->now < replaced->entry.expires)
        budget_reap_for(store, growth, store->now);
    return growth;
}

/* ---- Any write ------------------------------------------------------------------------------ */

bool reclaim_would_evict(struct store *store, const struct demand *demand)
{
    struct need need = need_of(store, demand);
    need.growth = growth_of(store, demand);
    sweep_first(store, &need);
    return over_capacity(store, &need);
}

static larder_status make_room(struct store *store, const struct demand *demand)
{
    assert(store->staged == store->head);
    int64_t growth = growth_of(store, demand);
    if (!budget_fits(store, growth) &&
        reclaim_budget(store, growth, demand->replaced) == LARDER_BUSY)
        return LARDER_BUSY;
    struct need need = need_of(store, demand);
    sweep_first(store, &need);

    /* One lap clears every mark, and a second can evict anything. */
    uint64_t allowance = min_u64(demand->bytes * PACE, 2 * (store->head - store->tail));
    uint64_t worked = 0;
    if (store_has_queues(store))
        TRY(evict_from_queues(store, &need, allowance));
    while (worked < allowance && store->tail < store->head &&
           (over_capacity(store, &need) || running_low(store, &need)))
        TRY(step(store, &need, false, &worked));

    /* The plan leaves room for all that cannot be evicted, so this ends. */
    for (uint64_t records = 0; blocked(store, &need); records++) {
        need.spares_nothing = worked > 3 * store->region.shape.arena_size;
        bool impatient = records >= PATIENCE_RECORDS || worked >= allowance + PATIENCE_BYTES;
        TRY(step(store, &need, impatient, &worked));
    }
    return LARDER_OK;
}

/* Small writes would take the room that a large one has freed so far, each time that it waits. */
larder_status reclaim_room(struct store *store, const struct demand *demand)
{
    if (demand->bytes < store->awaited)
        return LARDER_BUSY;
    larder_status status = make_room(store, demand);
    store->awaited = status == LARDER_BUSY && demand->bytes >= LARGE_WRITE ? demand->bytes : 0;
    return status;
}
