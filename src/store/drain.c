#include "store/drain.h"

#include <stdlib.h>

#include "base/probe.h"
#include "store/bucket.h"
#include "store/commit.h"
#include "store/fence.h"
#include "store/import.h"
#include "store/index.h"
#include "store/limits.h"

/* While writes keep coming. A ring that fills sooner asks for a pass itself. */
#define PASS_INTERVAL_US 5000
#define SLOTS_A_SLICE 512
#define PREFETCH_AHEAD 8

/* No worker's clock, or count of writes within a tick, is this far ahead of the primary. */
#define MOST_VERSIONS_AHEAD (UINT64_C(60000) << VERSION_TIME_SHIFT)

bool drain_init(struct drain *drain, const struct shape *shape)
{
    *drain = (struct drain){.due_us = INT64_MAX};
    if (shape->buffer_slot_count == 0)
        return true;
    drain->heads = calloc(layout_ring_count(shape), sizeof *drain->heads);
    drain->fenced = calloc(layout_ring_count(shape), sizeof *drain->fenced);
    drain->queue = calloc(shape->buffer_slot_count, sizeof *drain->queue);
    return drain->heads != NULL && drain->fenced != NULL && drain->queue != NULL;
}

void drain_free(struct drain *drain)
{
    free(drain->heads);
    free(drain->fenced);
    free(drain->queue);
    *drain = (struct drain){0};
}

/* ---- Applying ------------------------------------------------------------------------------- */

/* A worker is no more trusted here than on the socket. */
static bool is_sound(const struct store *store, const struct region *from,
                     const struct buffered *record)
{
    const struct entry *entry = &record->entry;
    uint64_t latest = max_u64(LOAD_RELAXED(store->region.header->last_version),
                              (uint64_t)region_now(&store->region) << VERSION_TIME_SHIFT);
    return entry->name.kind == KIND_ENTRY && limit_record(entry) &&
           entry_size(entry) <= from->shape.record_limit &&
           entry->version <= latest + MOST_VERSIONS_AHEAD &&
           (entry->name.ns.len == 0 ||
            memchr(entry->name.ns.data, '\0', entry->name.ns.len) == NULL) &&
           name_of(from, KIND_ENTRY, entry->name.ns, entry->name.key).hash == entry->name.hash;
}

static bool is_killed(const struct region *region, const struct buffered *record)
{
    return buffered_is_killed(region, record, LOAD_RELAXED(region->header->last_kill));
}

static larder_status apply_record(struct store *store, const struct region *from,
                                  struct buffered *record, bool was_read)
{
    struct entry *entry = &record->entry;
    struct held held;
    /* Only noise can bring back a word that has been overtaken. */
    if (!is_sound(store, from, record) ||
        (index_find(store, &entry->name, &held) && held.entry.version > entry->version))
        return LARDER_OK;

    /* A crashed region may have stamps that this store has dropped, and lack its last ones. */
    if (is_killed(from, record) || (from != &store->region && is_killed(&store->region, record)))
        entry->expires = 0;
    store->budget.is_waived = true;
    larder_status status = import_record(store, entry);
    store->budget.is_waived = false;
    TRY(status);
    PROBE("drain.applied");
    store->counters.expirations += entry->expires != 0 && store_horizon(store) >= entry->expires;
    if (was_read && index_find(store, &entry->name, &held))
        mark_set(&store->region, held.slot);
    if (record->head.overtakes && store->drain.overtake != NULL)
        store->drain.overtake(store->drain.arg, &entry->name);
    return LARDER_OK;
}

/* Applying a record twice is harmless, as long as its slot has not been emptied in between. */
static larder_status apply_slot(struct store *store, const struct region *from, uint64_t slot,
                                uint64_t word)
{
    struct buffered record;
    if (!(word & SLOT_FILTER) || !buffered_read_head(from, slot, word, &record))
        return LARDER_OK;
    bool was_read = from->marks != NULL && mark_is_set(from, buffer_mark(from, slot));
    /* The older ones first, which is the order that they are evicted in. */
    for (size_t i = 0; i < MOST_OTHERS && record.head.others[i] != 0; i++) {
        struct buffered other;
        if (buffered_read_head(from, slot, record.head.others[i], &other) &&
            buffered_read_body(from, &other))
            TRY(apply_record(store, from, &other, was_read));
    }
    if (buffered_read_body(from, &record))
        TRY(apply_record(store, from, &record, was_read));
    if (was_read)
        mark_clear(from, buffer_mark(from, slot));
    return LARDER_OK;
}

/* Leaves it frozen, and empty unless this is LARDER_BUSY. It may be called within a request. */
static larder_status freeze_and_apply(struct store *store, uint64_t slot)
{
    _Atomic uint64_t *shared = buffer_slot(store->region.buffer, slot);
    uint64_t word = atomic_fetch_or(shared, SLOT_FROZEN);
    PROBE("drain.frozen");
    if (!(word & SLOT_FILTER))
        return LARDER_OK;
    uint32_t session = store->session;
    larder_status status = apply_slot(store, &store->region, slot, word);
    store->session = session;
    /* So that a successor does not apply them again, on top of whatever is written next. */
    if (status == LARDER_OK && !PROBE_FIRES("broken.held-slot-kept"))
        STORE_RELEASE(*shared, SLOT_FROZEN | fresh_empty_word(store));
    return status;
}

static larder_status empty_by_force(struct store *store, uint64_t slot)
{
    TRY(freeze_and_apply(store, slot));
    thaw_slot(store, slot);
    return LARDER_OK;
}

/* Afterwards the slot names no record that it had before the call. */
static larder_status empty_slot(struct store *store, uint64_t slot)
{
    _Atomic uint64_t *shared = buffer_slot(store->region.buffer, slot);
    uint64_t word = LOAD_ACQUIRE(*shared);
    if (word & SLOT_FROZEN)
        return empty_by_force(store, slot);
    if (!(word & SLOT_FILTER))
        return LARDER_OK;
    if (PROBE_FIRES("broken.emptied-before-applied"))
        thaw_slot(store, slot);
    TRY(apply_slot(store, &store->region, slot, word));
    if (PROBE_FIRES("broken.emptied-without-swap"))
        thaw_slot(store, slot);
    else if (atomic_compare_exchange_strong(shared, &word, fresh_empty_word(store)))
        return LARDER_OK;

    /* A key that is alone in its slot can be left to its writers, who then never find it frozen. */
    struct buffered newer;
    if (!(word & SLOT_FROZEN) && buffered_read_head(&store->region, slot, word, &newer) &&
        newer.head.others[0] == 0)
        return LARDER_OK;
    return empty_by_force(store, slot);
}

/* ---- Passes --------------------------------------------------------------------------------- */

static int compare_places(const void *a, const void *b)
{
    return compare_u64(&((const struct queued_slot *)a)->place,
                       &((const struct queued_slot *)b)->place);
}

/* A dict evicts in the order of writing, so there a slot goes by the oldest of its records. */
static uint64_t place_of(const struct store *store, uint64_t slot, uint64_t word)
{
    uint64_t place = word & SLOT_PLACE;
    struct buffered record;
    if (store_is_dict(store) && (word & SLOT_FILTER) &&
        buffered_read_head(&store->region, slot, word, &record)) {
        for (size_t i = 0; i < MOST_OTHERS && record.head.others[i] != 0; i++)
            place = min_u64(place, record.head.others[i] & SLOT_PLACE);
    }
    return place;
}

static void begin_pass(struct store *store)
{
    const struct region *region = &store->region;
    struct drain *drain = &store->drain;
    drain->begun++;
    if (store_is_dict(store))
        budget_begin_pass(store);
    drain->target = LOAD_RELAXED(region->header->last_kill);
    drain->ring_count = LOAD_RELAXED(region->header->rings_allocated);
    /* Before the slots, which then show every swap that these heads stand for. */
    for (uint64_t i = 0; i < drain->ring_count; i++)
        drain->heads[i] = LOAD_ACQUIRE(buffer_ring_at(region, i)->head);

    drain->queued = drain->next = 0;
    for (uint64_t first = 0; first < region->shape.buffer_slot_count; first += 64) {
        for (uint64_t bits = LOAD_ACQUIRE(*buffer_summary(region->buffer, first)); bits != 0;
             bits &= bits - 1) {
            uint64_t slot = first + (uint64_t)__builtin_ctzll(bits);
            uint64_t word = LOAD_ACQUIRE(*buffer_slot(region->buffer, slot));
            if (word & (SLOT_FILTER | SLOT_FROZEN))
                drain->queue[drain->queued++] =
                    (struct queued_slot){place_of(store, slot, word), slot};
        }
    }
    qsort(drain->queue, drain->queued, sizeof *drain->queue, compare_places);
}

static void end_pass(struct store *store, int64_t now_us)
{
    const struct region *region = &store->region;
    struct drain *drain = &store->drain;
    for (uint64_t i = 0; i < drain->ring_count; i++) {
        uint64_t tail = LOAD_RELAXED(region->ring_tails[i]);
        uint64_t head = drain->heads[i];
        /* Pairs with the acquire in a worker's look for room. */
        if (head > tail && head - tail <= ring_extent(&region->shape, i).size &&
            head % CACHE_LINE == 0)
            STORE_RELEASE(region->ring_tails[i], head);
    }
    drain->ended = drain->begun;
    if (store_is_dict(store))
        budget_end_pass(store);
    drain->drained = drain->target;
    drain->due_us =
        drain->queued > 0 && !PROBE_FIRES("drain.resting") ? now_us + PASS_INTERVAL_US : INT64_MAX;
}

/* Starts fetching the index for one record that is coming, and the stored entry for a nearer one.
 */
static void prefetch(const struct store *store)
{
    const struct drain *drain = &store->drain;
    uint64_t hash;
    if (drain->next + PREFETCH_AHEAD < drain->queued &&
        buffered_peek_hash(&store->region, drain->queue[drain->next + PREFETCH_AHEAD].place, &hash))
        bucket_prefetch(&store->region, hash);
    if (drain->next + PREFETCH_AHEAD / 2 < drain->queued &&
        buffered_peek_hash(&store->region, drain->queue[drain->next + PREFETCH_AHEAD / 2].place,
                           &hash))
        chain_prefetch(&store->region, hash, 0);
}

bool drain_work(struct store *store, int64_t now_us)
{
    struct drain *drain = &store->drain;
    drain_thaw(store);
    if (drain->ended == drain->begun) {
        if (drain->wanted <= drain->ended && now_us < drain->due_us)
            return false;
        begin_pass(store);
    }
    store_begin(store, NO_SESSION, 0);
    for (uint64_t stop = min_u64(drain->next + SLOTS_A_SLICE, drain->queued); drain->next < stop;
         drain->next++) {
        prefetch(store);
        if (empty_slot(store, drain->queue[drain->next].slot) == LARDER_BUSY) {
            drain->due_us = now_us + PASS_INTERVAL_US;
            return false;
        }
    }
    if (drain->next == drain->queued)
        end_pass(store, now_us);
    return true;
}

int64_t drain_next_us(const struct store *store)
{
    const struct drain *drain = &store->drain;
    return drain->ended == drain->begun && drain->wanted > drain->ended ? 0 : drain->due_us;
}

bool drain_tidy(struct store *store)
{
    const struct region *region = &store->region;
    bool is_idle = store->drain.ended == store->drain.begun;
    for (uint64_t first = 0; first < region->shape.buffer_slot_count; first += 64) {
        _Atomic uint64_t *summary = buffer_summary(region->buffer, first);
        for (uint64_t bits = LOAD_RELAXED(*summary); bits != 0; bits &= bits - 1) {
            uint64_t slot = first + (uint64_t)__builtin_ctzll(bits);
            uint64_t word = LOAD_RELAXED(*buffer_slot(region->buffer, slot));
            /* Frozen meanwhile, so that a worker that saw the bit set fails to swap. */
            if ((word & (SLOT_FILTER | SLOT_FROZEN)) ||
                !atomic_compare_exchange_strong(buffer_slot(region->buffer, slot), &word,
                                                word | SLOT_FROZEN)) {
                is_idle = false;
                continue;
            }
            atomic_fetch_and(summary, ~(UINT64_C(1) << slot % 64));
            thaw_slot(store, slot);
        }
    }
    return is_idle;
}

/* ---- Other changes -------------------------------------------------------------------------- */

larder_status drain_hold(struct store *store, uint64_t hash)
{
    if (!buffer_is_in_use(&store->region) || PROBE_FIRES("broken.slot-not-held"))
        return LARDER_OK;
    /* This may be the large write that smaller ones are waiting behind. */
    uint64_t awaited = store->awaited;
    store->awaited = 0;
    larder_status status = freeze_and_apply(store, buffer_slot_of(&store->region, hash));
    store->awaited = awaited;
    return status;
}

void drain_release(struct store *store, uint64_t hash)
{
    if (buffer_is_in_use(&store->region) && !PROBE_FIRES("broken.slot-not-held"))
        thaw_slot(store, buffer_slot_of(&store->region, hash));
}

void drain_thaw(struct store *store)
{
    struct drain *drain = &store->drain;
    if (!drain->has_fenced)
        return;
    drain->has_fenced = false;
    /* One that has to wait is left to the next pass. */
    for (uint64_t i = 0; i < LOAD_RELAXED(store->region.header->rings_allocated); i++) {
        if (drain->fenced[i] != 0 && empty_by_force(store, drain->fenced[i] - 1) == LARDER_BUSY)
            drain_request(store);
        drain->fenced[i] = 0;
    }
}

bool drain_has_record(const struct store *store, uint64_t hash)
{
    struct buffered record;
    uint64_t others[MOST_OTHERS + 1];
    uint64_t word = buffer_word(&store->region, hash);
    return buffer_may_hold(word, hash) &&
           buffered_search(&store->region, hash, word, &record, others) == SEARCH_FOUND;
}

/* ---- The end of a buffer -------------------------------------------------------------------- */

void drain_close(const struct region *region)
{
    for (uint64_t slot = 0; buffer_is_in_use(region) && slot < region->shape.buffer_slot_count;
         slot++)
        atomic_fetch_or(buffer_slot(region->buffer, slot), SLOT_FROZEN);
}

larder_status drain_closed(struct store *store, const struct region *from, uint64_t *slot)
{
    store->awaited = 0;
    store_begin(store, NO_SESSION, 0);
    for (; buffer_is_in_use(from) && *slot < from->shape.buffer_slot_count; ++*slot) {
        if (!(LOAD_ACQUIRE(*buffer_summary(from->buffer, *slot)) >> *slot % 64 & 1))
            continue;
        /* A crashed region is left as it is, in case this primary crashes too. */
        TRY(from == &store->region
                ? freeze_and_apply(store, *slot)
                : apply_slot(store, from, *slot, LOAD_ACQUIRE(*buffer_slot(from->buffer, *slot))));
    }
    return LARDER_OK;
}
