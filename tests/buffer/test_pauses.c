/* A worker is paused at each step, for as long as it takes the cache to change under it. */
#include <stdlib.h>

#include "buffer/common.h"

BUFFER_SUITE(pauses);

static larder *writer;

struct event {
    void (*happen)(void);
    bool kills;    /* the counter */
    bool restarts; /* the primary */
};

static larder_status add_100(larder *own, int64_t *value)
{
    return larder_incr(own, TEXT("n"), 100, NULL, value);
}

static larder_status read_counter(larder *own, int64_t *value)
{
    char text[32];
    size_t len = 0;
    larder_status status = larder_get_tiered(own, TEXT("n"), text, sizeof text - 1, &len);
    text[len] = '\0';
    *value = strtoll(text, NULL, 10);
    return status;
}

static void begin_at_5(bool in_buffer)
{
    /* A key that has a copy on disk is not buffered. */
    larder_delete(cache, TEXT("n"));
    stats_of(writer);
    put(in_buffer ? writer : cache, "n", "5", TAGS("red"));
    check(is_in_buffer("n") == in_buffer);
}

static void pause_writers(struct event event)
{
    const char *const steps[] = {"buffer.slot-seen", "buffer.appended", "buffer.swapped"};
    for (size_t i = 0; i < 2 * COUNT_OF(steps); i++) {
        /* A snapshot leaves the key marked as saved, so that no write to it is buffered. */
        assert_ok(larder_flush(cache));
        begin_at_5(i % 2);
        bool was_swapped = i / 2 == 2;
        struct worker *slow = worker_start(LARDER_WRITES_BUFFERED, add_100, steps[i / 2], SIGSTOP);
        event.happen();
        int64_t meanwhile = (event.kills ? 0 : was_swapped ? 105 : 5);
        assert_number(incr(cache, "n", 0), meanwhile);
        assert_ok(worker_finish(slow));
        assert_number(slow->value, was_swapped ? 105 : meanwhile + 100);
        assert_number(incr(writer, "n", 0), was_swapped ? meanwhile : meanwhile + 100);
    }
}

/* The same, with nothing but the event itself to make the paused worker start again. */
static void pause_a_writer_that_is_alone(struct event event)
{
    for (int in_buffer = 0; in_buffer <= 1; in_buffer++) {
        assert_ok(larder_flush(cache));
        begin_at_5(in_buffer);
        struct worker *slow =
            worker_start(LARDER_WRITES_BUFFERED, add_100, "buffer.appended", SIGSTOP);
        event.happen();
        assert_ok(worker_finish(slow));
        assert_number(slow->value, event.kills ? 100 : 105);
        assert_tiered("n", event.kills ? "100" : "105");
        assert_number(incr(cache, "n", 0), slow->value);
    }
}

static void pause_readers(struct event event)
{
    for (int in_buffer = 0; in_buffer <= 1; in_buffer++) {
        assert_ok(larder_flush(cache));
        begin_at_5(in_buffer);
        const char *step = in_buffer ? "buffer.slot-loaded" : "read.slot-loaded";
        struct worker *slow = worker_start(LARDER_WRITES_SOCKET, read_counter, step, SIGSTOP);
        incr(writer, "n", 1);
        event.happen();
        /* A read misses while a new primary is slow to answer. */
        if (worker_finish(slow) == LARDER_MISS)
            cr_assert(event.kills || event.restarts);
        else
            cr_assert(slow->status == LARDER_OK && (slow->value == 5 || slow->value == 6));
    }
}

static void pause_everyone(struct event event)
{
    config.write_buffer = SMALLEST_BUFFER;
    writer = serve_buffered();
    pause_writers(event);
    pause_a_writer_that_is_alone(event);
    pause_readers(event);
    assert_sound();
}

Test(pauses, across_a_pass)
{
    pause_everyone((struct event){drain});
}

static void go_round_the_ring(void)
{
    for (int i = 0; i < 1600; i++) {
        put(writer, text_of("other-%d", i % 7), "7777");
        if (i % 200 == 0)
            drain();
    }
}

Test(pauses, across_the_reuse_of_a_ring)
{
    pause_everyone((struct event){go_round_the_ring});
}

static void invalidate(void)
{
    assert_ok(larder_invalidate(cache, LIST("red"), NULL));
}

Test(pauses, across_an_invalidation)
{
    pause_everyone((struct event){invalidate, .kills = true});
}

static void flush_and_forget_it(void)
{
    assert_ok(larder_flush(cache));
    uint64_t dropped = stats_of(cache).tag_records_dropped;
    for (int i = 0; i < 300; i++)
        assert_ok(larder_invalidate(cache, LIST(text_of("%0200d", i)), NULL));
    cr_assert_gt(stats_of(cache).tag_records_dropped, dropped);
}

Test(pauses, across_a_flush_whose_stamp_is_dropped)
{
    pause_everyone((struct event){flush_and_forget_it, .kills = true});
}

Test(pauses, across_an_eviction_to_disk)
{
    config.max_entries = MEMORY_ENTRIES;
    pause_everyone((struct event){evict_to_files});
}

static void crash(void)
{
    restart(CRASH);
}

Test(pauses, across_a_crash)
{
    pause_everyone((struct event){crash, .restarts = true});
}

static void stop(void)
{
    restart(STOP);
}

Test(pauses, across_a_clean_restart)
{
    pause_everyone((struct event){stop, .restarts = true});
}

Test(pauses, across_its_slot_leaving_the_summary)
{
    serve();
    struct worker *slow = worker_start(LARDER_WRITES_BUFFERED, add_100, "buffer.appended", SIGSTOP);
    check(is_in_summary("n"));
    switches->passes_wait = false;
    eventually(!is_in_summary("n"));
    assert_ok(worker_finish(slow));
    assert_value(cache, "n", "100");
}

Test(pauses, across_a_snapshot_that_then_does_not_revive_the_value_it_replaced)
{
    serve();
    put(cache, "n", "5");
    struct worker *slow = worker_start(LARDER_WRITES_BUFFERED, add_100, "buffer.appended", SIGSTOP);
    snapshot();
    assert_ok(worker_finish(slow));
    restart(CRASH_AND_LOSE_REGION);
    assert_tiered("n", "(miss)");
}

Test(pauses, of_the_primary_in_a_pass_lose_nothing_however_long)
{
    writer = serve_buffered();
    put(writer, "a", "old");
    put(writer, "b", "old");
    trap(primary, "drain.applied", 1, SIGSTOP);
    request_pass(writer);
    await_signal(primary, SIGSTOP);
    time_advance(HOUR);
    assert_buffered(writer, put(writer, "b", "new"));
    process_signal(primary, SIGCONT);
    drain();
    assert_value(cache, "b", "new");
}
