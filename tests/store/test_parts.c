/* Properties of single parts of the store. */
#include <stdlib.h>

#include "rig.h"
#include "store/entries.h"
#include "store/reader.h"
#include "store/stamps.h"

SANDBOX_SUITE(parts);

Test(parts, vector_and_portable_matching_agree)
{
    static const uint16_t prints[] = {0, 1, 0x7fff, 0x8000, 0xffff, 0x1234};
    alignas(CACHE_LINE) struct bucket bucket;
    uint64_t random = 1;
    for (int round = 0; round < 20000; round++) {
        for (unsigned i = 0; i < BUCKET_SLOTS; i++)
            bucket.slots[i] = (uint64_t)prints[random_below(&random, COUNT_OF(prints))] << 48 |
                              random_next(&random) >> 16;
        uint16_t wanted = prints[random_below(&random, COUNT_OF(prints))];
        check(bucket_match(&bucket, wanted) == bucket_match_portable(&bucket, wanted));
    }
}

Test(parts, keys_that_differ_in_any_one_byte_are_not_equal)
{
    uint8_t key[40] = {0};
    uint8_t other[40] = {0};
    for (size_t len = 1; len <= sizeof key; len++) {
        check(keys_equal((struct bytes){key, len}, (struct bytes){other, len}));
        for (size_t i = 0; i < len; i++) {
            other[i] = 1;
            check(!keys_equal((struct bytes){key, len}, (struct bytes){other, len}));
            other[i] = 0;
        }
    }
}

Test(parts, everything_shared_fits_in_the_memory_setting)
{
    for (uint64_t memory = 512 * KIB; memory < 512 * GIB; memory += memory / 7) {
        struct plan plan;
        struct error error;
        assert_ok(plan_make(&plan, &(larder_config){.memory = memory}, &error));
        struct extents at = layout_extents(&plan.shape);
        struct header header = layout_header(&plan.shape, 1, 0);
        assert_ok(layout_check(&header, at.file_size, &error));
        check(at.file_size + at.hints_size <= memory);
        check(memory < 4 * MIB || plan.shape.value_limit == MIB);
        check(memory < 32 * MIB || plan.idempotency_limit == 100000);
    }
}

static uint64_t worked(const struct rig *rig)
{
    return rig->store.tail;
}

Test(parts, a_small_write_does_little_work_even_when_every_entry_was_read)
{
    struct rig rig;
    char value[100] = "";
    rig_open(&rig, &(larder_config){.memory = 8 * MIB}, 1);
    for (int i = 0; i < 150000; i++) {
        if (i % 50000 == 0)
            memset((void *)rig.store.region.marks, 0xff, rig.store.region.shape.bucket_count);
        uint64_t before = worked(&rig);
        rig_set(&rig, text_of("%020d", i), (struct bytes){value, sizeof value});
        check(worked(&rig) - before <= 16 * KIB);
    }
    cr_assert_gt(rig.store.counters.evictions, 0);
    rig_check(&rig);
    rig_close(&rig);
}

Test(parts, the_largest_value_can_be_overwritten_with_stamps_and_idempotency_at_their_limits)
{
    for (uint64_t memory = 256 * KIB; memory <= 4 * MIB; memory *= 2) {
        struct rig rig;
        struct store *store = &rig.store;
        time_freeze();
        rig_open(&rig, &(larder_config){.memory = memory, .max_workers = 1}, memory);
        struct bytes value = {calloc(1, MIB), store->region.shape.value_limit};
        struct increment increment = {
            name_of(&store->region, KIND_ENTRY, bytes_of(""), bytes_of("n"))};

        for (int i = 0; i < 8000; i++) {
            struct held held;
            const char *unique = text_of("%d", i);
            increment.idempotency_key = (struct bytes){unique, strlen(unique) + 1};
            assert_ok(entries_incr(store, &increment, rig_begin(&rig, &increment.name, &held)));
            assert_ok(stamps_write(store, bytes_of(""), increment.idempotency_key, STAMP_KILL, 1));
            if (i % 100 < 3)
                rig_set(&rig, i % 200 < 100 ? "large" : "other", value);
        }
        cr_assert(store->counters.idempotency_dropped > 0 && store->counters.stamps_dropped > 0);
        rig_check(&rig);
        rig_close(&rig);
        free((void *)value.data);
    }
}

Test(parts, the_checker_notices_a_lost_slot)
{
    struct rig rig;
    struct held held;
    struct error error;
    rig_open(&rig, &(larder_config){.memory = MIB}, 1);
    rig_set(&rig, "key", bytes_of("value"));
    struct name name = name_of(&rig.store.region, KIND_ENTRY, bytes_of(""), bytes_of("key"));
    *slot_at(&rig.store.region, rig_begin(&rig, &name, &held)->slot) = 0;
    assert_status(rig_audit(&rig, &error), LARDER_CORRUPT);
    rig_close(&rig);
}

static bool use(struct rig *rig, const char *key)
{
    struct held held;
    struct name name = name_of(&rig->store.region, KIND_ENTRY, bytes_of(""), bytes_of(key));
    bool present = rig_begin(rig, &name, &held) != NULL;
    if (present)
        mark_set(&rig->store.region, held.slot);
    return present;
}

Test(parts, overwriting_a_large_value_in_a_full_cache_evicts_nothing_that_is_being_read)
{
    struct rig rig;
    static char value[MIB];
    rig_open(&rig, &(larder_config){.memory = 8 * MIB}, 1);
    for (int i = 0; i < 45000; i++)
        rig_set(&rig, text_of("%020d", i), (struct bytes){value, 100});
    for (int round = 0; round < 6; round++) {
        for (int i = 0; i < 45000; i += 10)
            check(use(&rig, text_of("%020d", i)), "key %d, round %d", i, round);
        rig_set(&rig, "large", (struct bytes){value, sizeof value});
    }
    cr_assert_gt(rig.store.counters.evictions, 0);
    rig_close(&rig);
}
