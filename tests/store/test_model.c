/*
 * Random changes to a store and to a plain map, which must agree after each. The map cannot tell
 * which entries will be evicted, but exactly as many may vanish as the store says it evicted.
 */
#include <inttypes.h>
#include <stdio.h>

#include "rig.h"
#include "store/commit.h"
#include "store/entries.h"
#include "store/liveness.h"
#include "store/reader_find.h"
#include "store/stamps.h"
#include "store/sweep.h"

SANDBOX_SUITE(model);

#define NAMESPACES 3
#define KEYS 120
#define TAG_POOL 12
#define MOST_VALUE 24000

static const char *const namespaces[NAMESPACES] = {"", "a", "a:1"};

struct cell {
    bool present;
    char key[8];
    uint64_t fill; /* seeds the value's bytes */
    size_t len;
    bool is_counter;
    int64_t count;
    unsigned tags; /* a bit for each of the pool */
    uint32_t user_flags;
    int64_t expires;
    uint64_t version;
};

struct model {
    struct rig rig;
    struct store *store;
    uint64_t random;
    size_t value_scale;
    struct cell cells[NAMESPACES][KEYS];
    int64_t tag_times[NAMESPACES][TAG_POOL];
    uint64_t evictions;
    uint64_t unique;
    bool counting;
    uint64_t expected_count;
    /* The key that the next change is about. */
    unsigned ns;
    struct cell *cell;
    struct name name;
};

static uint64_t pick(struct model *model, uint64_t bound)
{
    return random_below(&model->random, bound);
}

static struct bytes value_for(const struct cell *cell)
{
    static char value[MOST_VALUE];
    if (cell->is_counter)
        return (struct bytes){value, (size_t)snprintf(value, 32, "%" PRId64, cell->count)};
    memset(value, (int)('a' + cell->fill % 26), cell->len);
    for (size_t i = 1; i < cell->len; i += 97)
        value[i] = (char)(cell->fill >> i % 56);
    return (struct bytes){value, cell->len};
}

static struct bytes tags_for(unsigned tags, uint32_t *count)
{
    static char list[TAG_POOL * 4];
    size_t len = 0;
    *count = (uint32_t)__builtin_popcount(tags);
    for (unsigned i = 0; i < TAG_POOL; i++) {
        if (tags >> i & 1)
            len += (size_t)snprintf(list + len, sizeof list - len, "t%u", i) + 1;
    }
    return (struct bytes){list, len};
}

static unsigned pick_tags(struct model *model)
{
    unsigned tags = 0;
    for (uint64_t n = pick(model, 4); n > 0; n--)
        tags |= 1U << pick(model, TAG_POOL);
    return tags;
}

static bool is_live(const struct model *model, const struct cell *cell)
{
    return cell->present && model->store->now < cell->expires;
}

static int64_t pick_ttl(struct model *model, int64_t *expires)
{
    int64_t ttl = pick(model, 3) == 0 ? 1 + (int64_t)pick(model, 2000) : 0;
    *expires = ttl != 0 ? model->store->now + ttl : LARDER_NEVER;
    return ttl;
}

/* ---- Changes -------------------------------------------------------------------------------- */

static larder_status expected_of(enum condition condition, bool live, bool same_version)
{
    if (condition == IF_ABSENT && live)
        return LARDER_EXISTS;
    if (condition >= IF_PRESENT && !live)
        return LARDER_MISS;
    return condition == IF_VERSION && !same_version ? LARDER_CHANGED : LARDER_OK;
}

static void do_set(struct model *model, const struct held *current)
{
    struct cell fresh = *model->cell;
    fresh.present = true;
    fresh.is_counter = false;
    fresh.fill = random_next(&model->random);
    fresh.len = pick(model, pick(model, 40) == 0 ? model->value_scale * 20 : model->value_scale);
    fresh.tags = pick_tags(model);
    fresh.user_flags = pick(model, 4) == 0 ? (uint32_t)fresh.fill : 0;
    int64_t ttl = pick_ttl(model, &fresh.expires);

    bool same_version = pick(model, 2) == 0;
    struct entry entry = {
        .name = model->name,
        .value = value_for(&fresh),
        .user_flags = fresh.user_flags,
        .version = model->cell->version - !same_version,
    };
    entry.tags = tags_for(fresh.tags, &entry.tag_count);
    enum condition condition = pick(model, 2) == 0 ? IF_ANY : (enum condition)pick(model, 4);
    larder_status expected = expected_of(condition, is_live(model, model->cell), same_version);
    assert_status(entries_set(model->store, &(struct assignment){entry, ttl, condition}, current),
                  expected);
    if (expected == LARDER_OK) {
        fresh.version = model->store->region.header->last_version;
        check(fresh.version > model->cell->version);
        *model->cell = fresh;
    }
}

static void do_incr(struct model *model, const struct held *current)
{
    struct cell *cell = model->cell;
    int64_t expires;
    struct increment increment = {model->name, (int64_t)pick(model, 2001) - 1000,
                                  pick_ttl(model, &expires)};
    bool keyed = pick(model, 2) == 0;
    if (keyed)
        increment.idempotency_key = bytes_of(text_of("%" PRIu64, model->unique++));

    if (!is_live(model, cell)) {
        cell->present = cell->is_counter = true;
        cell->count = cell->tags = cell->user_flags = 0;
        cell->expires = expires;
    }
    larder_status expected = cell->is_counter ? LARDER_OK : LARDER_WRONG_TYPE;
    cell->count += increment.delta;
    for (int attempt = 0; attempt <= keyed; attempt++) {
        struct held held;
        assert_status(entries_incr(model->store, &increment, current), expected);
        check(!cell->is_counter || store_outcome(model->store).value == cell->count);
        current = rig_begin(&model->rig, &model->name, &held);
        check(current != NULL || !cell->is_counter);
        cell->version = cell->is_counter ? held.entry.version : cell->version;
    }
}

static void do_touch(struct model *model, const struct held *current)
{
    int64_t expires;
    bool live = is_live(model, model->cell);
    assert_status(entries_touch(model->store, pick_ttl(model, &expires), current),
                  live ? LARDER_OK : LARDER_MISS);
    if (live)
        model->cell->expires = expires;
}

static void do_delete(struct model *model, const struct held *current)
{
    assert_status(entries_delete(model->store, current),
                  is_live(model, model->cell) ? LARDER_OK : LARDER_MISS);
    model->cell->present = false;
}

static void do_invalidate(struct model *model, const struct held *current)
{
    (void)current;
    unsigned tags = pick_tags(model) | 1U << pick(model, TAG_POOL);
    uint32_t count;
    struct bytes list = tags_for(tags, &count);
    uint64_t killed = 0;
    for (struct cell *cell = model->cells[model->ns]; cell < model->cells[model->ns] + KEYS;
         cell++) {
        killed += is_live(model, cell) && (cell->tags & tags);
        cell->present &= !(cell->tags & tags);
    }
    for (unsigned i = 0; i < TAG_POOL; i++) {
        if (tags >> i & 1)
            model->tag_times[model->ns][i] = time_wall();
    }

    /* Making room for the stamps may evict, which would make the expected count uncertain. */
    uint64_t evictions = model->store->counters.evictions;
    if (model->store->kill_count.version != 0 || pick(model, 2) == 0) {
        assert_ok(stamps_write(model->store, model->name.ns, list, STAMP_KILL, time_wall()));
    } else {
        assert_ok(kill_count_begin(model->store, model->name.ns, list, time_wall()));
        model->counting = evictions == model->store->counters.evictions;
        model->expected_count = killed;
    }
}

/* Enough tags of no entry to push the stamps that matter out of their budget. */
static void do_churn_tags(struct model *model, const struct held *current)
{
    (void)current;
    for (uint64_t n = pick(model, 60); n > 0; n--) {
        const char *tag = text_of("unique-%" PRIu64, model->unique++);
        assert_ok(stamps_write(model->store, model->name.ns, (struct bytes){tag, strlen(tag) + 1},
                               STAMP_KILL, time_wall()));
    }
}

static void do_flush(struct model *model, const struct held *current)
{
    (void)current;
    bool all = pick(model, 12) == 0;
    struct bytes prefix = {model->cell->key, 0};
    if (!all && pick(model, 6) != 0)
        prefix.len = 1 + pick(model, strlen(model->cell->key));
    for (unsigned ns = 0; ns < NAMESPACES; ns++) {
        for (struct cell *cell = model->cells[ns]; cell < model->cells[ns] + KEYS; cell++)
            cell->present &=
                !all && !(ns == model->ns && bytes_begin_with(bytes_of(cell->key), prefix));
    }
    assert_ok(
        stamps_flush(model->store, all ? EVERY_NAMESPACE : model->name.ns, prefix, time_wall()));
}

static void do_wait(struct model *model, const struct held *current)
{
    (void)current;
    time_advance((int64_t)pick(model, 40));
    store_begin(model->store, NO_SESSION, 0);
    for (uint64_t n = pick(model, 4); n > 0 && sweep_is_due(model->store); n--)
        sweep_step(model->store);
}

static const struct {
    unsigned weight;
    void (*run)(struct model *model, const struct held *current);
} changes[] = {
    {600, do_set},       {100, do_incr},      {50, do_touch}, {50, do_delete},
    {12, do_invalidate}, {12, do_churn_tags}, {4, do_flush},  {100, do_wait},
};

/* ---- Comparing ------------------------------------------------------------------------------ */

static void compare_entry(const struct cell *cell, const struct entry *entry)
{
    uint32_t tag_count;
    check(bytes_equal(entry->value, value_for(cell)));
    check(bytes_equal(entry->tags, tags_for(cell->tags, &tag_count)));
    check(entry->tag_count == tag_count && entry->user_flags == cell->user_flags);
    check(entry->expires == cell->expires && entry->version == cell->version);
}

/* Returns how many entries that should be live are gone. */
static uint64_t compare_namespace(struct model *model, unsigned ns)
{
    const struct region *region = &model->store->region;
    uint64_t vanished = 0;
    for (struct cell *cell = model->cells[ns]; cell < model->cells[ns] + KEYS; cell++) {
        struct name name =
            name_of(region, KIND_ENTRY, bytes_of(namespaces[ns]), bytes_of(cell->key));
        struct match seen;
        if (!reader_find(region, &name, model->store->now, &seen)) {
            vanished += is_live(model, cell);
            cell->present = false;
            continue;
        }
        check(is_live(model, cell), "%s/%s was revived", namespaces[ns], cell->key);
        if (cell == model->cell || pick(model, 32) == 0) {
            compare_entry(cell, &seen.entry);
            mark_set(region, seen.slot);
        }
    }
    unsigned tag = (unsigned)pick(model, TAG_POOL);
    struct name name =
        name_of(region, KIND_TAG, bytes_of(namespaces[ns]), bytes_of(text_of("t%u", tag)));
    int64_t time = liveness_tag_time(region, &name);
    check(model->store->counters.stamps_dropped > 0 ? time >= model->tag_times[ns][tag]
                                                    : time == model->tag_times[ns][tag]);
    return vanished;
}

static void compare(struct model *model, bool kills_many)
{
    struct store *store = model->store;
    uint64_t vanished = 0;
    for (unsigned ns = 0; ns < NAMESPACES; ns++)
        vanished += compare_namespace(model, ns);
    /* An entry may be evicted to make room for the very stamp that would have killed it. */
    uint64_t evicted = store->counters.evictions - model->evictions;
    check(kills_many ? vanished <= evicted : vanished == evicted);
    model->evictions += evicted;

    if (store->kill_count.version != 0 &&
        store->region.header->swept >= store->kill_count.version) {
        uint64_t counted = kill_count_end(store);
        check(!model->counting || counted == model->expected_count);
    }
}

static void step(struct model *model)
{
    model->ns = (unsigned)pick(model, NAMESPACES);
    model->cell = &model->cells[model->ns][pick(model, KEYS)];
    model->name = name_of(&model->store->region, KIND_ENTRY, bytes_of(namespaces[model->ns]),
                          bytes_of(model->cell->key));
    size_t chosen = 0;
    for (uint64_t roll = pick(model, 928); roll >= changes[chosen].weight; chosen++)
        roll -= changes[chosen].weight;

    struct held held;
    changes[chosen].run(model, rig_begin(&model->rig, &model->name, &held));
    compare(model, changes[chosen].run == do_invalidate || changes[chosen].run == do_flush);
}

static struct store_counters run(uint64_t seed, larder_config config, size_t value_scale)
{
    static struct model model;
    model = (struct model){.store = &model.rig.store, .random = seed, .value_scale = value_scale};
    for (unsigned i = 0; i < NAMESPACES * KEYS; i++)
        snprintf(model.cells[i / KEYS][i % KEYS].key, sizeof model.cell->key, "%s%u",
                 i % 2 == 0 ? "1:" : "", i % KEYS);
    time_freeze();
    config.max_workers = 1;
    rig_open(&model.rig, &config, seed);

    for (int i = 0; i < 20000; i++) {
        step(&model);
        if (i % 200 == 0)
            rig_check(&model.rig);
    }
    struct store_counters counters = model.store->counters;
    rig_close(&model.rig);
    cr_assert_gt(counters.expirations, 0);
    return counters;
}

Test(model, agrees_with_a_map_when_everything_fits)
{
    struct store_counters counters = run(1, (larder_config){.memory = 1 * MIB}, 400);
    cr_assert_eq(counters.evictions, 0);
    cr_assert_gt(counters.carried_bytes, 0);
    cr_assert_gt(counters.stamps_dropped, 0);
}

Test(model, agrees_with_a_map_while_evicting_by_bytes)
{
    struct store_counters counters = run(2, (larder_config){.memory = 256 * KIB}, 1200);
    cr_assert_gt(counters.evictions, 0);
    cr_assert_gt(counters.idempotency_dropped, 0);
}

Test(model, agrees_with_a_map_while_evicting_from_queues)
{
    larder_config by_bytes = {.memory = 288 * KIB, .eviction = LARDER_EVICT_S3FIFO};
    larder_config by_count = {.memory = MIB, .max_entries = 40, .eviction = LARDER_EVICT_S3FIFO};
    cr_assert_gt(run(4, by_bytes, 1200).evictions, 0);
    cr_assert_gt(run(5, by_count, 100).evictions, 0);
}

Test(model, agrees_with_a_map_while_evicting_by_count)
{
    larder_config config = {.memory = 1 * MIB, .max_entries = 40};
    cr_assert_gt(run(3, config, 100).evictions, 0);
}
