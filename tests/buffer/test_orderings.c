/* Each scenario holds, and fails once the ordering that it depends on is deliberately broken. */
#include <unistd.h>

#include "buffer/common.h"

BUFFER_SUITE(orderings);

static larder *writer;

static void assert_is_caught(const char *broken, bool (*holds)(void))
{
    writer = serve_buffered();
    cr_assert(holds(), "it fails as it is");
    larder_close(writer);
    forget();
    switches->broken = broken;
    writer = serve_buffered();
    cr_assert_not(holds(), "it holds with %s", broken);
}

static bool k_is(const char *expected)
{
    return strcmp(tiered_value_of(cache, "k"), expected) == 0;
}

static larder_status incr_k(larder *own, int64_t *value)
{
    return larder_incr(own, TEXT("k"), 1, NULL, value);
}

static larder_status set_k_red(larder *own, int64_t *value)
{
    *value = 0;
    return larder_set(own, TEXT("k"), TEXT("new"), &(larder_set_options){TAGS("red")});
}

/* ---- Slots ---------------------------------------------------------------------------------- */

static bool two_workers_both_count(void)
{
    struct worker *slow = worker_start(LARDER_WRITES_BUFFERED, incr_k, "buffer.appended", SIGSTOP);
    incr(writer, "k", 1);
    assert_ok(worker_finish(slow));
    return k_is("2");
}

Test(orderings, storing_a_slot_without_a_swap_is_caught)
{
    assert_is_caught("broken.stored-without-swap", two_workers_both_count);
}

static bool a_worker_and_the_primary_both_count(void)
{
    incr(writer, "k", 1);
    return incr(cache, "k", 1) == 2;
}

Test(orderings, serving_a_key_without_holding_its_slot_is_caught)
{
    assert_is_caught("broken.slot-not-held", a_worker_and_the_primary_both_count);
}

static void stop_a_pass_at(const char *step)
{
    trap(primary, step, 1, SIGSTOP);
    request_pass(writer);
    await_signal(primary, SIGSTOP);
}

static bool a_write_is_seen_while_it_is_being_applied(void)
{
    put(cache, "k", "old");
    put(writer, "k", "new");
    stop_a_pass_at("commit.staged");
    bool is_seen = k_is("new");
    process_signal(primary, SIGCONT);
    return is_seen;
}

Test(orderings, emptying_a_slot_before_applying_it_is_caught)
{
    assert_is_caught("broken.emptied-before-applied", a_write_is_seen_while_it_is_being_applied);
}

static bool a_write_during_a_pass_lasts(void)
{
    put(writer, "k", "old");
    stop_a_pass_at("drain.applied");
    put(writer, "k", "new");
    process_signal(primary, SIGCONT);
    drain();
    return k_is("new");
}

Test(orderings, emptying_a_slot_without_a_swap_is_caught)
{
    assert_is_caught("broken.emptied-without-swap", a_write_during_a_pass_lasts);
}

/* ---- Invalidations -------------------------------------------------------------------------- */

/*
 * In these two, a read after the invalidation still finds the untagged value. So the tagged one is
 * stored after the invalidation, and has to live.
 */
static bool a_set_that_began_before_an_invalidation_and_lands_after_it_lives(void)
{
    put(cache, "k", "old");
    struct worker *slow =
        worker_start(LARDER_WRITES_BUFFERED, set_k_red, "buffer.appended", SIGSTOP);
    assert_ok(larder_invalidate(cache, LIST("red"), NULL));
    assert_value(cache, "k", "old");
    assert_ok(worker_finish(slow));
    return k_is("new");
}

Test(orderings, invalidating_without_a_fence_is_caught)
{
    assert_is_caught("broken.no-fence",
                     a_set_that_began_before_an_invalidation_and_lands_after_it_lives);
}

/* Stops before the set, and again when that is about to be swapped in or has been sent. */
static larder_status set_k_red_in_steps(larder *own, int64_t *value)
{
    larder_write set = {LARDER_OP_SET, TEXT("k"), TEXT("new"), &(larder_set_options){TAGS("red")}};
    *value = 0;
    raise(SIGSTOP);
    trap(getpid(), "buffer.appended", 1, SIGSTOP);
    require(larder_submit(own, &set, 1, 0, NULL) == LARDER_OK);
    if (!has_sprung())
        raise(SIGSTOP);
    return larder_sync(own, NULL);
}

static bool a_set_that_began_during_an_invalidation_and_lands_after_it_lives(void)
{
    put(cache, "k", "old");
    struct worker *slow = worker_start(LARDER_WRITES_BUFFERED, set_k_red_in_steps, NULL, 0);
    await_signal(slow->pid, SIGSTOP);
    trap(primary, "commit.staged", 1, SIGSTOP);
    submit(cache, (larder_write){LARDER_OP_INVALIDATE, TAGS("red")});
    await_signal(primary, SIGSTOP);
    process_signal(slow->pid, SIGCONT);
    await_signal(slow->pid, SIGSTOP);

    process_signal(primary, SIGCONT);
    assert_ok(larder_sync(cache, NULL));
    cr_assert(k_is("old") || k_is("new"));
    assert_ok(worker_finish(slow));
    return k_is("new");
}

Test(orderings, ignoring_an_invalidation_that_has_begun_is_caught)
{
    assert_is_caught("broken.kill-ignored",
                     a_set_that_began_during_an_invalidation_and_lands_after_it_lives);
}

/* ---- The disk ------------------------------------------------------------------------------- */

static bool a_counter_on_disk_goes_on_counting(void)
{
    put(cache, "k", "5");
    evict_to_files();
    return incr(writer, "k", 1) == 6;
}

Test(orderings, buffering_a_key_that_is_on_disk_is_caught)
{
    config.max_entries = MEMORY_ENTRIES;
    assert_is_caught("broken.disk-not-checked", a_counter_on_disk_goes_on_counting);
}

/* A write to a key in the same slot would make the paused worker start again. */
static void evict_without_touching_the_slot(void)
{
    for (int i = 0; strcmp(tier_of(cache, "k"), "disk") != 0; i++) {
        const char *filler = text_of("filler-%d", i);
        if (slot_of(filler) != slot_of("k"))
            put(cache, filler, "", .flags = LARDER_NO_DISK);
    }
}

static bool a_value_replaced_on_its_way_to_disk_is_not_restored(void)
{
    const char *saved = slot_of("saved") != slot_of("k") ? "saved" : "saved too";
    put(cache, saved, "v");
    evict_to_files();
    put(cache, "k", "old");
    struct worker *slow =
        worker_start(LARDER_WRITES_BUFFERED, set_k_red, "buffer.appended", SIGSTOP);
    struct gate *writing = gate_close("spill.writing");
    evict_without_touching_the_slot();
    gate_await(writing);
    assert_ok(worker_finish(slow));
    check(is_in_buffer("k"));

    struct gate *accepted = gate_close("spill.accepted");
    gate_open(writing);
    gate_await(accepted);
    gate_open(accepted);
    /* This is not acknowledged until the journal has been written. */
    assert_ok(larder_delete(cache, TEXT(saved)));
    restart(CRASH_AND_LOSE_REGION);
    return !k_is("old");
}

Test(orderings, recording_a_replaced_value_as_being_on_disk_is_caught)
{
    config.max_entries = MEMORY_ENTRIES;
    assert_is_caught("broken.stale-copy-placed",
                     a_value_replaced_on_its_way_to_disk_is_not_restored);
}

/* ---- Succession ----------------------------------------------------------------------------- */

static bool a_delete_is_not_undone_by_a_successor(void)
{
    larder *deleter = attach_as(LARDER_WRITES_SOCKET);
    put(writer, "k", "old");
    /* The first is the buffered write's. */
    trap(primary, "commit.recorded", 2, SIGKILL);
    submit(deleter, (larder_write){LARDER_OP_DELETE, TEXT("k")});
    await_signal(primary, SIGKILL);
    serve();
    assert_ok(larder_sync(deleter, NULL));
    larder_close(deleter);
    return k_is("(miss)");
}

Test(orderings, leaving_records_in_a_held_slot_is_caught)
{
    assert_is_caught("broken.held-slot-kept", a_delete_is_not_undone_by_a_successor);
}

static bool a_write_during_recovery_lasts(void)
{
    larder_write add_one = {LARDER_OP_INCR, TEXT("k"), .delta = 1};
    incr(writer, "k", 1);
    process_signal(primary, SIGKILL);
    serve_until("recover.buffer-applied", SIGSTOP);
    assert_ok(larder_submit(writer, &add_one, 1, 0, NULL));
    process_signal(primary, SIGCONT);
    assert_ok(larder_sync(writer, NULL));
    return incr(cache, "k", 0) == 2;
}

Test(orderings, recovering_a_buffer_without_closing_it_is_caught)
{
    assert_is_caught("broken.buffer-left-open", a_write_during_recovery_lasts);
}
