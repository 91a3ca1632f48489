#include "support/model.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/util.h"

#define TAG_POOL 10
#define MOST_VALUE 6000

struct subject {
    struct model *model;
    larder *cache;
    unsigned ns;
    struct model_cell *cell;
    char key[16];
};

#define expect(subject, condition)                                                                 \
    do {                                                                                           \
        if (!(condition) && (subject)->model->fault[0] == '\0')                                    \
            snprintf((subject)->model->fault, sizeof(subject)->model->fault,                       \
                     "line %d, key %u/%s: not true: %s (last error: %s)", __LINE__, (subject)->ns, \
                     (subject)->key, #condition, larder_errmsg((subject)->cache));                 \
    } while (0)

static uint64_t pick(const struct subject *subject, uint64_t bound)
{
    return random_below(&subject->model->random, bound);
}

static struct subject subject_at(struct model *model, unsigned ns, unsigned index)
{
    struct subject subject = {model, model->handles[ns], ns, &model->cells[ns][index]};
    snprintf(subject.key, sizeof subject.key, "k%u", index);
    return subject;
}

static bool is_live(const struct model_cell *cell)
{
    return cell->present && time_wall() < cell->expires;
}

/* Half of the values compress well. */
static struct bytes value_for(const struct model_cell *cell)
{
    static char value[MOST_VALUE];
    if (cell->is_counter)
        return (struct bytes){value, (size_t)snprintf(value, 32, "%" PRId64, cell->count)};
    uint64_t state = cell->fill;
    for (size_t i = 0; i < cell->len; i++)
        value[i] =
            (char)(i > 0 && (cell->fill & 1) ? random_next(&state) : 'a' + (state + i / 50) % 26);
    return (struct bytes){value, cell->len};
}

static size_t tags_for(unsigned tags, const char *list[TAG_POOL])
{
    static const char *const pool[TAG_POOL] = {"t0", "t1", "t2", "t3", "t4",
                                               "t5", "t6", "t7", "t8", "t9"};
    size_t count = 0;
    for (unsigned i = 0; i < TAG_POOL; i++) {
        if (tags >> i & 1)
            list[count++] = pool[i];
    }
    return count;
}

static int64_t pick_ttl(const struct subject *subject, int64_t *expires)
{
    int64_t ttl = pick(subject, 4) == 0 ? 1 + (int64_t)pick(subject, 3000) : 0;
    *expires = ttl != 0 ? time_wall() + ttl : LARDER_NEVER;
    return ttl;
}

/* ---- Comparing ------------------------------------------------------------------------------ */

static void compare_info(const struct subject *subject, larder_status status,
                         const larder_info *info)
{
    struct model_cell *cell = subject->cell;
    const char *tags[TAG_POOL];
    if (status == LARDER_MISS && subject->model->may_lose)
        cell->present = false;
    bool lost = status != LARDER_OK && is_live(cell);
    bool revived = status != LARDER_MISS && !is_live(cell);
    expect(subject, !lost);
    expect(subject, !revived);
    if (status != LARDER_OK || revived)
        return;

    expect(subject, info->value_len == value_for(cell).len && info->user_flags == cell->user_flags);
    expect(subject, info->stored_at_ms == cell->stored && info->expires_at_ms == cell->expires);
    size_t count = tags_for(cell->tags, tags);
    expect(subject, info->tag_count == count);
    for (size_t i = 0; i < min_u64(count, info->tag_count); i++)
        expect(subject, strcmp(info->tags[i], tags[i]) == 0);
}

static uint64_t inspect(const struct subject *subject)
{
    larder_info info = {0};
    compare_info(subject, larder_inspect(subject->cache, TEXT(subject->key), &info), &info);
    return info.version;
}

static void do_get(const struct subject *subject)
{
    char value[MOST_VALUE];
    larder_info info;
    larder_status status =
        larder_get_info(subject->cache, TEXT(subject->key), value, sizeof value, &info);
    compare_info(subject, status, &info);
    if (status == LARDER_OK)
        expect(subject,
               bytes_equal((struct bytes){value, info.value_len}, value_for(subject->cell)));
}

static void compare_listing(const struct subject *subject, size_t live)
{
    larder_cursor *cursor;
    const void *key;
    size_t key_len;
    size_t listed = 0;
    expect(subject, larder_cursor_open(subject->cache, NULL, &cursor) == LARDER_OK);
    while (cursor != NULL && larder_cursor_next(cursor, &key, &key_len, NULL) == LARDER_OK)
        listed++;
    larder_cursor_close(cursor);
    expect(subject, listed == live);
}

void model_compare(struct model *model)
{
    for (unsigned ns = 0; ns < MODEL_NAMESPACES; ns++) {
        struct subject subject;
        size_t live = 0;
        for (unsigned i = 0; i < MODEL_KEYS; i++) {
            subject = subject_at(model, ns, i);
            inspect(&subject);
            live += is_live(subject.cell);
        }
        compare_listing(&subject, live);
    }
}

/* ---- Changes -------------------------------------------------------------------------------- */

static void do_set(const struct subject *subject)
{
    const char *tags[TAG_POOL];
    struct model_cell fresh = {
        .present = true, .fill = pick(subject, UINT32_MAX), .stored = time_wall()};
    fresh.len = pick(subject, pick(subject, 2) == 0 ? MOST_VALUE : 100);
    fresh.user_flags = pick(subject, 4) == 0 ? (uint32_t)fresh.fill : 0;
    for (uint64_t n = pick(subject, 3); n > 0; n--)
        fresh.tags |= 1U << pick(subject, TAG_POOL);
    larder_set_options options = {pick_ttl(subject, &fresh.expires), tags,
                                  tags_for(fresh.tags, tags), fresh.user_flags};
    uint64_t kind = pick(subject, 8);
    uint64_t version = kind == 0 ? inspect(subject) : 0;
    struct bytes value = value_for(&fresh);

    larder *cache = subject->cache;
    larder_status expected = is_live(subject->cell) ? LARDER_OK : LARDER_MISS;
    larder_status status;
    if (kind == 0) {
        status = larder_cas(cache, TEXT(subject->key), value.data, value.len, version, &options);
    } else if (kind == 1) {
        status = larder_replace(cache, TEXT(subject->key), value.data, value.len, &options);
    } else if (kind == 2) {
        status = larder_add(cache, TEXT(subject->key), value.data, value.len, &options);
        expected = expected == LARDER_OK ? LARDER_EXISTS : LARDER_OK;
    } else {
        status = larder_set(cache, TEXT(subject->key), value.data, value.len, &options);
        expected = LARDER_OK;
    }
    expect(subject, status == expected);
    if (expected == LARDER_OK)
        *subject->cell = fresh;
}

static void do_incr(const struct subject *subject)
{
    struct model_cell *cell = subject->cell;
    int64_t expires;
    int64_t delta = (int64_t)pick(subject, 2001) - 1000;
    larder_incr_options options = {pick_ttl(subject, &expires)};
    uint64_t id = subject->model->unique++;
    if (pick(subject, 2) == 0)
        options = (larder_incr_options){options.ttl_if_new_ms, &id, sizeof id};

    if (!is_live(cell))
        *cell = (struct model_cell){.present = true, .is_counter = true, .expires = expires};
    if (cell->is_counter) {
        cell->count += delta;
        cell->stored = time_wall();
    }
    for (int repeat = 0; repeat <= (options.idempotency_key != NULL); repeat++) {
        int64_t value = 0;
        larder_status status =
            larder_incr(subject->cache, TEXT(subject->key), delta, &options, &value);
        expect(subject, status == (cell->is_counter ? LARDER_OK : LARDER_WRONG_TYPE));
        bool counted_once = !cell->is_counter || value == cell->count;
        expect(subject, counted_once);
    }
}

static void do_touch(const struct subject *subject)
{
    int64_t expires;
    bool live = is_live(subject->cell);
    larder_status status =
        larder_touch(subject->cache, TEXT(subject->key), pick_ttl(subject, &expires));
    expect(subject, status == (live ? LARDER_OK : LARDER_MISS));
    if (live)
        subject->cell->expires = expires;
}

static void do_delete(const struct subject *subject)
{
    larder_status status = larder_delete(subject->cache, TEXT(subject->key));
    expect(subject, status == (is_live(subject->cell) ? LARDER_OK : LARDER_MISS));
    subject->cell->present = false;
}

static void do_invalidate(const struct subject *subject)
{
    const char *list[TAG_POOL];
    unsigned tags = 1U << pick(subject, TAG_POOL);
    tags |= 1U << pick(subject, TAG_POOL);
    uint64_t expected = 0;
    for (unsigned i = 0; i < MODEL_KEYS; i++) {
        struct model_cell *cell = &subject->model->cells[subject->ns][i];
        expected += is_live(cell) && (cell->tags & tags);
        cell->present &= !(cell->tags & tags);
    }
    uint64_t killed = expected;
    bool counted = pick(subject, 2) == 0;
    larder_status status =
        larder_invalidate(subject->cache, list, tags_for(tags, list), counted ? &killed : NULL);
    /* A crash loses a count that is under way, though not the invalidation. */
    expect(subject, status == LARDER_OK || (counted && status == LARDER_UNCERTAIN));
    expect(subject, killed == expected);
}

/* Pushes the stamps that matter out of their budget, with tags that are new or that come again. */
static void churn_tags(const struct subject *subject, unsigned calls)
{
    for (bool repeats = pick(subject, 2) == 0; calls > 0; calls--) {
        const char *tags[6];
        for (size_t i = 0; i < COUNT_OF(tags); i++)
            tags[i] = repeats ? text_of("again-%" PRIu64, pick(subject, 200))
                              : text_of("unique-%" PRIu64, subject->model->unique++);
        expect(subject, larder_invalidate(subject->cache, tags, COUNT_OF(tags), NULL) == LARDER_OK);
    }
}

static void do_churn_tags(const struct subject *subject)
{
    churn_tags(subject, 1);
    if (pick(subject, 4) == 0) {
        const char *prefix =
            text_of("x%.*s%" PRIu64, (int)pick(subject, 4), "----", pick(subject, 50));
        expect(subject, larder_flush_prefix(subject->cache, TEXT(prefix)) == LARDER_OK);
    }
    if (subject->model->storm > 0 && pick(subject, 10) == 0)
        churn_tags(subject, (unsigned)pick(subject, subject->model->storm / 6));
}

static void do_flush(const struct subject *subject)
{
    struct bytes prefix = {subject->key,
                           pick(subject, 12) == 0 ? 0 : min_u64(strlen(subject->key), 3)};
    for (unsigned i = 0; i < MODEL_KEYS; i++) {
        struct subject other = subject_at(subject->model, subject->ns, i);
        other.cell->present &= !bytes_begin_with(bytes_of(other.key), prefix);
    }
    expect(subject, larder_flush_prefix(subject->cache, prefix.data, prefix.len) == LARDER_OK);
}

static void do_wait(const struct subject *subject)
{
    time_advance((int64_t)pick(subject, 30));
}

void model_step(struct model *model)
{
    static const struct {
        unsigned weight;
        void (*run)(const struct subject *subject);
    } steps[] = {
        {500, do_set},       {160, do_get},       {100, do_incr}, {50, do_touch}, {50, do_delete},
        {10, do_invalidate}, {25, do_churn_tags}, {5, do_flush},  {100, do_wait},
    };
    unsigned ns = (unsigned)random_below(&model->random, MODEL_NAMESPACES);
    struct subject subject =
        subject_at(model, ns, (unsigned)random_below(&model->random, MODEL_KEYS));
    size_t chosen = 0;
    for (uint64_t roll = pick(&subject, 1000); roll >= steps[chosen].weight; chosen++)
        roll -= steps[chosen].weight;
    steps[chosen].run(&subject);
    inspect(&subject);
}

void model_open(struct model *model, larder *cache, uint64_t seed)
{
    *model = (struct model){.handles = {cache}, .random = seed};
    assert_ok(larder_open_namespace(cache, "other", &model->handles[1]));
}

void model_close(struct model *model)
{
    larder_close(model->handles[1]);
}
