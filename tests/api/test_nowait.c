/* Writes that do not wait: order, back-pressure and failures. */
#include <signal.h>

#include "api/common.h"

#define WINDOW 4096

SERVED_SUITE(nowait);

static larder_write *copies(larder_write write, size_t count)
{
    larder_write *writes = scratch(count * sizeof *writes);
    for (size_t i = 0; i < count; i++)
        writes[i] = write;
    return writes;
}

Test(nowait, each_operation_does_what_its_waiting_call_does)
{
    fill(cache, (struct keys){"k", 0, 5}, 1, NULL);
    put(cache, "tagged", "v", TAGS("t"));
    const larder_set_options options = {.ttl_ms = HOUR, .user_flags = 7};
    const larder_write writes[] = {
        {LARDER_OP_SET, TEXT("k0"), TEXT("set"), &options},
        {LARDER_OP_ADD, TEXT("new"), TEXT("added")},
        {LARDER_OP_REPLACE, TEXT("k1"), TEXT("replaced")},
        {LARDER_OP_CAS, TEXT("k2"), TEXT("swapped"), .version = info_of(cache, "k2").version},
        {LARDER_OP_TOUCH, TEXT("k3"), .ttl_ms = SECOND},
        {LARDER_OP_DELETE, TEXT("k4")},
        {LARDER_OP_INCR, TEXT("n"), .delta = -4, .incr_options = &(larder_incr_options){HOUR}},
        {LARDER_OP_INVALIDATE, TAGS("t")},
    };
    size_t accepted;
    size_t failed = 1;
    assert_ok(larder_submit(cache, writes, COUNT_OF(writes), 0, &accepted));
    assert_number(accepted, COUNT_OF(writes));
    assert_ok(larder_sync(cache, &failed));
    assert_number(failed, 0);

    assert_value(cache, "k0", "set");
    assert_number(info_of(cache, "k0").user_flags, 7);
    assert_value(cache, "new", "added");
    assert_value(cache, "k1", "replaced");
    assert_value(cache, "k2", "swapped");
    assert_number(ttl_of(cache, "k3"), SECOND);
    assert_absent(cache, "k4");
    assert_value(cache, "n", "-4");
    assert_number(ttl_of(cache, "n"), HOUR);
    assert_absent(cache, "tagged");
}

Test(nowait, changes_are_applied_in_order_whether_they_wait_or_not)
{
    uint64_t seed = 1;
    int64_t expected = 0;
    for (int i = 0; i < 20000; i++) {
        uint64_t choice = random_below(&seed, 200);
        if (choice == 0) {
            assert_number(increment(cache, "n", 1), ++expected);
        } else if (choice < 3) {
            submit(cache, (larder_write){LARDER_OP_DELETE, TEXT("n")});
            expected = 0;
        } else if (choice < 6) {
            submit(cache, write_set("n", text_of("%d", i)));
            expected = i;
        } else {
            submit(cache, write_incr("n", i));
            expected += i;
        }
    }
    assert_number(increment(cache, "n", 0), expected);
    assert_ok(larder_sync(cache, NULL));
}

Test(nowait, a_write_is_copied_and_is_not_visible_before_it_completes)
{
    skip_when_buffering();
    char key[] = "k";
    char value[] = "new";
    put(cache, "k", "old");
    process_signal(primary, SIGSTOP);
    submit(cache, write_set(key, value));
    key[0] = value[0] = '#';
    assert_value(cache, "k", "old");
    process_signal(primary, SIGCONT);
    eventually(value_is(cache, "k", "new"));
}

Test(nowait, close_waits_for_pending_writes)
{
    larder *handle = cache_open(NULL);
    assert_ok(larder_submit(handle, copies(write_incr("n", 1), 10000), 10000, 0, NULL));
    larder_close(handle);
    assert_value(cache, "n", "10000");
}

Test(nowait, close_waits_no_longer_than_its_time_budget)
{
    skip_when_buffering();
    larder *handle;
    eventually(larder_open(sandbox_cache, &(larder_options){.timeout_ms = 50}, &handle) ==
               LARDER_OK);
    process_signal(primary, SIGSTOP);
    submit(handle, write_set("k", "v"));
    larder_close(handle);
    assert_absent(cache, "k");
}

/* ---- Failures ------------------------------------------------------------------------------- */

Test(nowait, sync_reports_the_first_failure_and_counts_them_all_once)
{
    size_t failed;
    put(cache, "taken", "v");
    submit(cache, (larder_write){LARDER_OP_DELETE, TEXT("absent")});
    submit(cache, (larder_write){LARDER_OP_ADD, TEXT("taken")});
    submit(cache, write_incr("taken", 1));
    submit(cache, (larder_write){LARDER_OP_TOUCH, TEXT("absent")});
    submit(cache, write_set("after", "v"));
    assert_refused(cache, larder_sync(cache, &failed), LARDER_EXISTS, "\"taken\"", "exists");
    assert_number(failed, 3);
    assert_value(cache, "after", "v");

    assert_ok(larder_sync(cache, &failed));
    assert_number(failed, 0);
}

Test(nowait, its_failures_and_those_of_waiting_calls_stay_apart)
{
    size_t failed;
    submit(cache, (larder_write){LARDER_OP_REPLACE, TEXT("no-wait")});
    put(cache, "k", "v");
    fill(cache, (struct keys){"k", 0, 2}, 1, NULL);
    assert_status(larder_add(cache, TEXT("k"), TEXT("v"), NULL), LARDER_EXISTS);
    assert_refused(cache, larder_sync(cache, &failed), LARDER_MISS, "\"no-wait\"");
    assert_number(failed, 1);
}

Test(nowait, submit_stops_at_a_malformed_write_and_the_earlier_ones_go_ahead)
{
    size_t accepted;
    const larder_write writes[] = {write_set("a", "v"), write_set("", "v"), write_set("b", "v")};
    assert_refused(cache, larder_submit(cache, writes, 3, 0, &accepted), LARDER_INVALID, "key");
    assert_number(accepted, 1);
    assert_ok(larder_sync(cache, NULL));
    assert_value(cache, "a", "v");
    assert_absent(cache, "b");
}

Test(nowait, sync_reports_every_write_that_timed_out)
{
    skip_when_buffering();
    size_t failed;
    larder *hasty = attach((larder_options){.timeout_ms = 50});
    process_signal(primary, SIGSTOP);
    assert_ok(larder_submit(hasty, copies(write_incr("n", 1), 10), 10, 0, NULL));
    assert_refused(hasty, larder_sync(hasty, &failed), LARDER_TIMEOUT, "\"n\"", "50 ms");
    assert_number(failed, 10);
}

/* ---- Back-pressure -------------------------------------------------------------------------- */

Test(nowait, nonblock_is_busy_with_4096_writes_unanswered)
{
    skip_when_buffering();
    size_t accepted;
    const larder_write *writes = copies(write_incr("n", 1), 5000);
    process_signal(primary, SIGSTOP);
    assert_refused(cache, larder_submit(cache, writes, 5000, LARDER_SUBMIT_NONBLOCK, &accepted),
                   LARDER_BUSY, "4096");
    assert_number(accepted, WINDOW);
    assert_status(larder_submit(cache, writes, 1, LARDER_SUBMIT_NONBLOCK, &accepted), LARDER_BUSY);
    assert_number(accepted, 0);

    process_signal(primary, SIGCONT);
    eventually(larder_submit(cache, writes, 1, LARDER_SUBMIT_NONBLOCK, NULL) == LARDER_OK);
    assert_number(increment(cache, "n", 0), WINDOW + 1);
}

Test(nowait, nonblock_is_busy_with_a_mebibyte_unanswered)
{
    size_t accepted;
    const larder_write *writes = copies(write_set("k", repeated('v', 100 * KIB)), 20);
    process_signal(primary, SIGSTOP);
    assert_status(larder_submit(cache, writes, 20, LARDER_SUBMIT_NONBLOCK, &accepted), LARDER_BUSY);
    assert_number(accepted, 11);
    process_signal(primary, SIGCONT);
    assert_ok(larder_sync(cache, NULL));
    assert_number(stats_of(cache).writes, 11);
}

Test(nowait, submit_waits_for_the_primary_to_catch_up)
{
    skip_when_buffering();
    const larder_write *writes = copies(write_incr("n", 1), 5 * WINDOW);
    assert_ok(larder_submit(cache, writes, 5 * WINDOW, 0, NULL));
    cr_assert_geq(faults->requests, 4 * WINDOW);
    assert_number(increment(cache, "n", 0), 5 * WINDOW);
}

Test(nowait, submit_gives_up_waiting_for_a_stopped_primary)
{
    skip_when_buffering();
    size_t accepted;
    size_t failed;
    larder *hasty = attach((larder_options){.timeout_ms = 50});
    process_signal(primary, SIGSTOP);
    assert_status(larder_submit(hasty, copies(write_incr("n", 1), 5000), 5000, 0, &accepted),
                  LARDER_TIMEOUT);
    assert_number(accepted, WINDOW);
    assert_status(larder_sync(hasty, &failed), LARDER_TIMEOUT);
    assert_number(failed, WINDOW);
}

Test(nowait, a_write_with_a_context_is_busy_with_65536_completions_uncollected)
{
    size_t count;
    larder_completion done;
    larder_write write = {LARDER_OP_INCR, TEXT("n"), .delta = 1, .context = &done};
    assert_refused(cache, larder_submit(cache, copies(write, 65537), 65537, 0, &count), LARDER_BUSY,
                   "65536", "larder_poll");
    assert_number(count, 65536);
    submit(cache, write_incr("n", 1));
    assert_ok(larder_sync(cache, NULL));
    assert_status(larder_submit(cache, &write, 1, 0, NULL), LARDER_BUSY);

    assert_ok(larder_poll(cache, &done, 1, &count));
    submit(cache, write);
    assert_number(increment(cache, "n", 0), 65538);
}

Test(nowait, a_worker_that_collects_no_replies_holds_up_no_other)
{
    larder *idle = attach((larder_options){.timeout_ms = ENDLESS});
    process_signal(primary, SIGSTOP);
    assert_ok(larder_submit(idle, copies(write_incr("n", 1), WINDOW), WINDOW, 0, NULL));
    process_signal(primary, SIGCONT);
    for (int i = 1; i <= 100; i++)
        assert_number(increment(cache, "other", 1), i);
    assert_number(increment(idle, "n", 0), WINDOW);
}

/* ---- Restarts ------------------------------------------------------------------------------- */

Test(nowait, pending_writes_are_applied_once_and_in_order_across_a_crash)
{
    skip_when_buffering();
    faults->crash.skip = 300;
    faults->crash.next = 1;
    process_signal(primary, SIGSTOP);
    submit(cache, write_set("order", "first"));
    assert_ok(larder_submit(cache, copies(write_set("k", "v"), 1000), 1000, 0, NULL));
    submit(cache, write_set("order", "last"));
    submit(cache, write_incr("n", 1));
    process_signal(primary, SIGCONT);
    await_signal(primary, SIGKILL);

    primary = primary_start(&(larder_config){.memory = SMALL_MEMORY, .disk = SMALL_DISK});
    assert_ok(larder_sync(cache, NULL));
    assert_value(cache, "order", "last");
    assert_value(cache, "n", "1");
}

Test(nowait, writes_submitted_between_two_primaries_reach_the_second)
{
    process_signal(primary, SIGKILL);
    assert_ok(larder_submit(cache, copies(write_incr("n", 1), 100), 100, 0, NULL));
    primary = primary_start(&(larder_config){.memory = SMALL_MEMORY, .disk = SMALL_DISK});
    assert_ok(larder_sync(cache, NULL));
    assert_value(cache, "n", "100");
}

Test(nowait, writes_that_were_answered_before_a_stop_are_no_failures)
{
    assert_ok(larder_submit(cache, copies(write_incr("n", 1), 100), 100, 0, NULL));
    eventually(value_is(cache, "n", "100"));
    restart_empty((larder_config){.memory = SMALL_MEMORY});
    assert_ok(larder_sync(cache, NULL));
    assert_number(increment(cache, "n", 1), 1);
}

Test(nowait, a_write_too_large_for_the_next_primary_fails_alone)
{
    size_t failed;
    process_signal(primary, SIGSTOP);
    submit(cache, write_set("large", repeated('v', MIB / 2)));
    submit(cache, write_set("small", "v"));
    process_signal(primary, SIGKILL);
    primary = primary_start(
        &(larder_config){.memory = SMALL_MEMORY, .disk = SMALL_DISK, .max_value = KIB});
    assert_status(larder_sync(cache, &failed), LARDER_TOO_LARGE);
    assert_number(failed, 1);
    assert_value(cache, "small", "v");
}
