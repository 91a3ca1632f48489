/* Permits that a worker reserves. test_model.c has the bound on how far they fall short. */
#include "limits/limiter.h"

#define LIMIT 20000
#define BATCH 100

SERVED_SUITE(batches);

/* Until the handle holds permits, as seen from the gap between its count and the primary's. */
static uint64_t take_until_holding(larder_rate rate)
{
    uint64_t admitted = take_many(cache, rate, BATCH, 1000);
    while (remaining_of(rate) + 10 > rate.limit - admitted) {
        check(take_many(cache, rate, BATCH, 1) == 1, "no batch was ever given");
        admitted++;
    }
    return admitted;
}

Test(batches, save_round_trips_and_shrink_so_that_a_lone_worker_gets_the_whole_limit)
{
    for (EACH_RATE(rate, LIMIT)) {
        unsigned before = faults->requests;
        assert_number(take_many(cache, rate, BATCH, LIMIT + 10), LIMIT);
        check(faults->requests - before < 2 * LIMIT / BATCH, "%u", faults->requests - before);
    }
}

Test(batches, are_not_reserved_for_a_quiet_key)
{
    for (EACH_RATE(rate, LIMIT)) {
        assert_number(take_many(cache, rate, BATCH, 8), 8);
        assert_number(remaining_of(rate), LIMIT - 8);
    }
}

static atomic_uint *admissions;

static void compete(unsigned index)
{
    (void)index;
    for (EACH_RATE(rate, LIMIT))
        admissions[rate.algorithm] += (unsigned)take_many(cache, rate, BATCH, LIMIT);
}

Test(batches, stay_with_the_parent_and_racing_workers_admit_exactly_the_limit)
{
    admissions = shared_memory(3 * sizeof *admissions);
    for (EACH_RATE(rate, LIMIT))
        admissions[rate.algorithm] = (unsigned)take_until_holding(rate);
    workers_run(4, compete);
    for (EACH_RATE(rate, LIMIT)) {
        assert_number(remaining_of(rate), 0);
        check(peek(cache, rate, (larder_limit_options){.batch = BATCH}).admitted);
        assert_number(admissions[rate.algorithm] + take_many(cache, rate, BATCH, LIMIT), LIMIT);
        check(!peek(cache, rate, (larder_limit_options){.batch = BATCH}).admitted);
    }
}

Test(batches, are_cancelled_by_a_reset_a_flush_or_an_empty_restart)
{
    larder *other = attach((larder_options){0});
    for (int way = 0; way < 3; way++) {
        for (EACH_RATE(rate, LIMIT))
            take_until_holding(rate);
        if (way == 1)
            assert_ok(larder_flush_all(other));
        if (way == 2)
            restart_empty((larder_config){.memory = SMALL_MEMORY});
        for (EACH_RATE(rate, LIMIT)) {
            if (way == 0)
                assert_ok(larder_limit_reset(other, TEXT("k"), &rate));
            check(take(other, rate, (larder_limit_options){LIMIT}).admitted);
            assert_number(take_many(cache, rate, BATCH, 5), 0);
            assert_ok(larder_limit_reset(other, TEXT("k"), &rate));
        }
    }
}

/* More keys than a handle has places for batches, so that some must share one. */
Test(batches, of_one_key_are_never_spent_on_another)
{
    const larder_rate rate = {200, MINUTE};
    const larder_limit_options options = {4, .batch = BATCH};
    unsigned admitted[300] = {0};
    for (unsigned turn = 0; turn < 10 * COUNT_OF(admitted); turn++) {
        uint16_t key = turn % COUNT_OF(admitted);
        for (int i = 0; i < 6; i++)
            admitted[key] +=
                larder_limit(cache, &key, sizeof key, &rate, &options, NULL) == LARDER_OK;
    }
    for (size_t key = 0; key < COUNT_OF(admitted); key++)
        check(admitted[key] == 49 || admitted[key] == 50, "%u", admitted[key]);
}

/* Enough keys that two are likely to begin their search at the same place. */
Test(batches, are_given_to_each_of_many_busy_keys)
{
    const larder_rate rate = {LIMIT, MINUTE};
    const larder_limit_options options = {.batch = BATCH};
    for (uint8_t key = 0; key < 32; key++) {
        unsigned before = faults->requests;
        for (int i = 0; i < 200; i++)
            assert_ok(larder_limit(cache, &key, sizeof key, &rate, &options, NULL));
        check(faults->requests - before < 100, "key %d", key);
    }
}
