/* Lost and late replies, and primaries that come and go. */
#include <limits.h>
#include <signal.h>

#include "api/common.h"

static const larder_config small = {.memory = SMALL_MEMORY, .disk = SMALL_DISK};

/* Sends again every 20 ms, and does not give up on a busy machine. */
static const larder_options persistent = {.timeout_ms = 100 * SECOND, .attempts = 5000};

SERVED_SUITE(retry);

Test(retry, after_a_timeout_applies_an_increment_once)
{
    skip_when_buffering();
    larder *handle = attach(persistent);
    faults->drop.next = 2;
    assert_number(increment(handle, "n", 5), 5);
    assert_number(faults->drop.struck, 2);
    assert_number(increment(handle, "n", 1), 6);
}

#define assert_retried(call, expected)        \
    do {                                      \
        faults->sever.next = 1;               \
        assert_status(call, expected);        \
        assert_number(faults->sever.next, 0); \
    } while (0)

Test(retry, after_a_lost_connection_gets_the_first_outcome_of_every_change)
{
    skip_when_buffering();
    int64_t value;
    uint64_t killed;
    assert_retried(larder_incr(cache, TEXT("n"), 5, NULL, &value), LARDER_OK);
    assert_number(value, 5);
    assert_retried(larder_add(cache, TEXT("k"), TEXT("v"), NULL), LARDER_OK);
    assert_retried(larder_add(cache, TEXT("k"), TEXT("v"), NULL), LARDER_EXISTS);
    uint64_t version = info_of(cache, "k").version;
    assert_retried(larder_cas(cache, TEXT("k"), TEXT("w"), version, NULL), LARDER_OK);
    assert_retried(larder_incr(cache, TEXT("k"), 1, NULL, NULL), LARDER_WRONG_TYPE);
    assert_retried(larder_delete(cache, TEXT("k")), LARDER_OK);
    assert_retried(larder_delete(cache, TEXT("k")), LARDER_MISS);

    fill(cache, (struct keys){"k", 0, 3}, 1, &(larder_set_options){TAGS("t")});
    assert_retried(larder_invalidate(cache, LIST("t"), &killed), LARDER_OK);
    assert_number(killed, 3);
    assert_number(stats_of(cache).invalidations, 1);
}

Test(retry, does_not_undo_another_workers_later_write)
{
    skip_when_buffering();
    larder *other = attach((larder_options){0});
    faults->sever.next = 1;
    process_signal(primary, SIGSTOP);
    submit(cache, write_set("k", "earlier"));
    process_signal(primary, SIGCONT);
    eventually(faults->sever.struck == 1);
    put(other, "k", "later");
    assert_ok(larder_sync(cache, NULL));
    assert_value(cache, "k", "later");
}

Test(retry, is_not_needed_when_the_reply_came_before_the_hang_up)
{
    skip_when_buffering();
    /* A handle that polls is not answered by the socket. */
    larder *once_only = attach((larder_options){.attempts = 1, .poll_us = LARDER_NO_POLLING});
    faults->hang_up.next = 1;
    assert_number(increment(once_only, "n", 1), 1);
    /* By the time this returns, the primary has hung up. */
    put(cache, "k", "v");
    assert_number(faults->hang_up.struck, 1);
    assert_number(increment(once_only, "n", 1), 2);
}

Test(retry, makes_three_attempts_unless_told_otherwise)
{
    skip_when_buffering();
    const uint32_t settings[] = {0, 1, 5};
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        larder *handle = attach((larder_options){.timeout_ms = ENDLESS, .attempts = settings[i]});
        faults->requests = 0;
        faults->sever.next = UINT_MAX;
        assert_refused(handle, larder_incr(handle, TEXT("n"), 1, NULL, NULL), LARDER_UNCERTAIN,
                       "hung up");
        assert_number(faults->requests, settings[i] != 0 ? settings[i] : 3);
        assert_value(handle, "n", text_of("%zu", i + 1));
    }
}

Test(retry, gives_up_after_five_seconds_unless_told_otherwise)
{
    skip_when_buffering();
    larder *handle = attach((larder_options){0});
    faults->drop.next = UINT_MAX;
    assert_refused(handle, larder_incr(handle, TEXT("n"), 1, NULL, NULL), LARDER_TIMEOUT,
                   "within 5000 ms");
    assert_number(faults->requests, 3);
    assert_value(handle, "n", "1");
}

Test(retry, never_takes_a_late_reply_for_the_next_calls)
{
    skip_when_buffering();
    const larder_incr_options repeatable = {.idempotency_key = "a", .idempotency_key_len = 1};
    const larder_options options[] = {
        {.timeout_ms = 100},
        {.timeout_ms = 100, .attempts = 1},
        {.timeout_ms = 100, .attempts = 1, .poll_us = LARDER_NO_POLLING},
    };
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        larder *hasty = attach(options[i]);
        faults->stall.next = 1;
        assert_refused(hasty, larder_incr(hasty, TEXT("late"), 1, NULL, NULL), LARDER_TIMEOUT,
                       "100 ms");
        await_signal(primary, SIGSTOP);
        process_signal(primary, SIGCONT);
        /* By the time this returns, the late reply has been sent. */
        put(cache, "k", "v");

        int64_t value;
        eventually(larder_incr(hasty, TEXT("next"), 1000, &repeatable, &value) == LARDER_OK);
        assert_number(value, 1000);
    }
    assert_value(cache, "late", "3");
}

Test(retry, never_applies_an_abandoned_change_after_a_later_one)
{
    larder *hasty = attach((larder_options){.timeout_ms = 100});
    larder_write *writes = scratch(4000 * sizeof *writes);
    for (size_t i = 0; i < 4000; i++)
        writes[i] = write_set("k", "abandoned, and long enough to leave the primary a backlog");
    process_signal(primary, SIGSTOP);
    assert_ok(larder_submit(hasty, writes, 4000, 0, NULL));
    assert_status(larder_sync(hasty, NULL), LARDER_TIMEOUT);

    process_signal(primary, SIGCONT);
    eventually(set_text(hasty, "k", "later") == LARDER_OK);
    eventually(stats_of(cache).workers == 2);
    assert_value(cache, "k", "later");
}

Test(retry, applies_a_batch_once_whichever_reply_is_lost)
{
    skip_when_buffering();
    larder *handle = attach(persistent);
    for (unsigned lost = 0; lost < 5; lost++) {
        uint64_t writes = stats_of(cache).writes;
        faults->drop.skip = lost;
        faults->drop.next = 1;
        fill(handle, (struct keys){"k", 0, 5}, 1, NULL);
        assert_number(stats_of(cache).writes, writes + 5);
    }
    assert_number(faults->drop.struck, 5);
}

Test(retry, gives_no_wait_increments_their_true_value_or_says_that_it_was_lost)
{
    larder_completion done[500];
    size_t count;
    larder *handle = attach((larder_options){.timeout_ms = ENDLESS, .attempts = 1000});
    faults->sever.one_in = 20;
    for (size_t i = 0; i < COUNT_OF(done); i++)
        submit(handle, (larder_write){LARDER_OP_INCR, TEXT("n"), .delta = 1, .context = &done[i]});
    larder_sync(handle, NULL);

    assert_ok(larder_poll(handle, done, COUNT_OF(done), &count));
    assert_number(count, COUNT_OF(done));
    for (size_t i = 0; i < count; i++) {
        check(done[i].context == &done[i]);
        check(done[i].status == LARDER_UNCERTAIN ||
              (done[i].status == LARDER_OK && done[i].value == (int64_t)i + 1));
    }
    assert_value(handle, "n", "500");
}

#define WORKERS 8
#define INCREMENTS 500

static atomic_uchar *seen;

static void count_through_faults(unsigned index)
{
    larder *handle;
    larder_options options = persistent;
    options.poll_us = index % 2 == 0 ? 0 : LARDER_NO_POLLING;
    require(larder_open(sandbox_cache, &options, &handle) == LARDER_OK);
    for (int i = 0; i < INCREMENTS; i++) {
        int64_t value;
        require(larder_incr(handle, TEXT("n"), 1, NULL, &value) == LARDER_OK);
        require(value >= 1 && value <= WORKERS * INCREMENTS && seen[value]++ == 0);
    }
}

Test(retry, keeps_the_total_of_eight_workers_exact_while_replies_are_dropped)
{
    skip_when_buffering();
    seen = shared_memory(WORKERS * INCREMENTS + 1);
    faults->drop.one_in = 40;
    faults->sever.one_in = 20;
    faults->hang_up.one_in = 20;
    workers_run(WORKERS, count_through_faults);
    assert_value(cache, "n", text_of("%d", WORKERS * INCREMENTS));
    cr_assert(faults->drop.struck > 50 && faults->sever.struck > 50 && faults->hang_up.struck > 50);
}

BARE_SUITE(forgetting);

Test(forgetting, a_retry_that_the_primary_cannot_place_is_uncertain_and_not_applied)
{
    skip_when_buffering();
    serve((larder_config){.memory = SMALL_MEMORY, .max_workers = 1});
    faults->sever.next = 1;
    process_signal(primary, SIGSTOP);
    submit(cache, write_incr("n", 1));
    process_signal(primary, SIGCONT);
    eventually(faults->sever.struck == 1 && primary_answers());

    assert_refused(cache, larder_sync(cache, NULL), LARDER_UNCERTAIN, "no longer knows");
    assert_number(increment(cache, "n", 1), 2);
}

/* ---- Restarts ------------------------------------------------------------------------------- */

SERVED_SUITE(restart);

/* A read waits only so long for a new primary, which a busy machine may not give it. */
static void assert_follows_to(larder *handle, const char *key, const char *expected)
{
    for (int tries = 0;; tries++) {
        const char *value = value_of(handle, key);
        if (strcmp(value, expected) == 0)
            return;
        check(strcmp(value, "(miss)") == 0 && pause_briefly(tries), "%s is %s", key, value);
    }
}

Test(restart, moves_a_reader_to_the_new_primary_in_every_namespace)
{
    const int endings[] = {SIGTERM, SIGKILL};
    larder *other = in_namespace("other");
    put(cache, "k", "first");
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        process_signal(primary, endings[i]);
        primary = primary_start(&small);
        put(attach((larder_options){0}), "k", text_of("%zu", i));
        put(attach((larder_options){.ns = "other"}), "k", text_of("other %zu", i));
        assert_follows_to(cache, "k", text_of("%zu", i));
        assert_value(other, "k", text_of("other %zu", i));
    }
}

Test(restart, makes_reads_miss_until_the_new_primary_answers)
{
    put(cache, "k", "old");
    process_signal(primary, SIGKILL);
    primary = primary_start(&small);
    put(attach((larder_options){0}), "k", "new");
    process_signal(primary, SIGSTOP);
    /* At 100 ms each, these would outlast the test. */
    for (int i = 0; i < 2000; i++)
        assert_absent(cache, "k");
    process_signal(primary, SIGCONT);
    assert_follows_to(cache, "k", "new");
}

Test(restart, is_followed_by_a_change_along_with_its_limits)
{
    char *value = repeated('v', 2 * MIB);
    assert_status(set_text(cache, "k", value), LARDER_TOO_LARGE);
    restart_empty((larder_config){.memory = 16 * MIB, .max_value = 2 * MIB});
    put(cache, "k", "v");
    assert_ok(set_text(cache, "k", value));
    assert_number(larder_max_value(cache), 2 * MIB);
    restart_empty((larder_config){.memory = MIB, .max_value = 100});
    assert_refused(cache, set_text(cache, "k", repeated('v', 101)), LARDER_TOO_LARGE, "101", "100");
}

Test(restart, in_mid_call_applies_the_change_once)
{
    faults->crash.next = 1;
    pid_t worker = child_fork();
    if (worker == 0) {
        int64_t value;
        require(larder_incr(cache, TEXT("n"), 5, NULL, &value) == LARDER_OK && value == 5);
        child_exit();
    }
    await_signal(primary, SIGKILL);
    primary = primary_start(&small);
    child_join(worker);
    assert_number(increment(cache, "n", 1), 6);
}

Test(restart, in_a_recreated_directory_is_noticed_by_readers)
{
    put(cache, "k", "old");
    process_signal(primary, SIGKILL);
    sandbox_remove_tree(sandbox_cache);
    primary = primary_start(&small);
    put(attach((larder_options){0}), "k", "new");
    time_advance(5 * SECOND);
    assert_follows_to(cache, "k", "new");
}

Test(restart, is_forced_by_removing_the_directory)
{
    put(cache, "k", "old");
    sandbox_remove_tree(sandbox_cache);
    eventually(has_exited(primary));
    assert_absent(cache, "k");
    assert_status(set_text(cache, "k", "new"), LARDER_NO_PRIMARY);
}
