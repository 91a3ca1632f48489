/* The wall clock, stepped forwards and backwards. */
#include "faults/common.h"

FAULT_SUITE(wall_clock);

#define YEAR (365 * 24 * HOUR)

static const int64_t steps[] = {YEAR, -2 * YEAR};

static void store_in_each_tier(void)
{
    put(cache, "on disk", "v", .ttl_ms = HOUR, TAGS("tag"));
    evict_to_files();
    put(cache, "in memory", "v", .ttl_ms = HOUR, TAGS("tag"));
}

static void assert_time_left(int64_t expected)
{
    const char *const keys[] = {"on disk", "in memory"};
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        larder_info info;
        eventually(larder_inspect(cache, TEXT(keys[i]), &info) == LARDER_OK &&
                   info.expires_at_ms == time_wall() + expected);
        assert_number(info.ttl_ms, expected);
    }
}

static int64_t count_once(void)
{
    int64_t value;
    assert_ok(larder_incr(cache, TEXT("n"), 1, &(larder_incr_options){0, TEXT("once")}, &value));
    return value;
}

/* Versions are made from the time, and decide what an invalidation covers. */
static void assert_changes_keep_their_order(void)
{
    larder_info older;
    larder_info newer;
    assert_ok(larder_inspect(cache, TEXT("in memory"), &older));
    assert_ok(larder_invalidate(cache, LIST("tag"), NULL));
    put(cache, "afterwards", "v", TAGS("tag"));
    assert_tier("on disk", "(miss)");
    assert_tier("in memory", "(miss)");
    assert_ok(larder_inspect(cache, TEXT("afterwards"), &newer));
    cr_assert_gt(newer.version, older.version);
}

Test(wall_clock, a_step_while_running_moves_the_times_that_users_see_and_nothing_else)
{
    serve();
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        store_in_each_tier();
        assert_number(count_once(), 1);
        time_step_wall(steps[i]);
        assert_time_left(HOUR);
        assert_number(count_once(), 1);
        assert_changes_keep_their_order();
    }
}

Test(wall_clock, a_step_between_two_primaries_of_one_boot_changes_no_lifetime)
{
    serve();
    for (enum ending ending = STOP; ending < ENDINGS; ending++) {
        for (size_t i = 0; i < COUNT_OF(steps); i++) {
            store_in_each_tier();
            assert_number(count_once(), 1);
            snapshot();
            end(ending);
            time_advance(SECOND);
            time_step_wall(steps[i]);
            serve();
            assert_time_left(HOUR - SECOND);
            assert_number(count_once(), 1);
            assert_changes_keep_their_order();
        }
    }
}

Test(wall_clock, a_step_back_across_a_reboot_lengthens_no_ttl_and_revives_nothing)
{
    serve();
    stock();
    put(cache, "expired", "v", .ttl_ms = SECOND);
    store_in_each_tier();
    time_advance(SECOND);
    end(STOP);
    reboot(-YEAR);
    serve();
    assert_time_left(HOUR - SECOND);
    assert_tier("expired", "(miss)");
    assert_stock_is_whole();
    assert_changes_keep_their_order();
}

Test(wall_clock, a_step_forward_counts_as_downtime_only_if_it_spans_a_reboot)
{
    serve();
    stock();
    store_in_each_tier();
    time_step_wall(YEAR);
    end(STOP);
    reboot(SECOND);
    serve();
    assert_time_left(HOUR - SECOND);

    end(STOP);
    reboot(YEAR);
    serve();
    assert_tier("on disk", "(miss)");
    assert_tier("in memory", "(miss)");
    assert_stock_is_whole();
}
