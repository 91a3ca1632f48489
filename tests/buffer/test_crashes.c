/* Whoever dies, and at whatever step, a write that had returned is there, and is there once. */
#include <unistd.h>

#include <larder/limit.h>

#include "buffer/common.h"

BUFFER_SUITE(crashes);

/* ---- The primary ---------------------------------------------------------------------------- */

static struct key counters[3];

static struct {
    atomic_bool is_over;
    _Atomic int64_t rounds;
} * script;

/* Every answer is exact, so a write that is lost or repeated fails the next one to its key. */
static void play_round(larder *buffered, larder *plain, int64_t round)
{
    const larder_rate rate = {1000000, HOUR};
    const larder_set_options red = {TAGS("red")};
    larder_decision made;
    int64_t value;
    for (size_t i = 0; i < COUNT_OF(counters); i++) {
        larder *own = (round + (int64_t)i) % 4 == 0 ? plain : buffered;
        require(larder_incr(own, TEXT(counters[i].text), 1, NULL, &value) == LARDER_OK);
        require(value == round);
    }
    require(larder_limit(buffered, TEXT("ip"), &rate, NULL, &made) == LARDER_OK);
    require(made.remaining == rate.limit - (uint64_t)round);
    require(larder_add(buffered, TEXT("tagged"), TEXT("v"), &red) == LARDER_OK);
    require(larder_add(buffered, TEXT("brief"), TEXT("v"), NULL) == LARDER_OK);
    if (round % 2 == 0)
        request_pass(buffered);
    require(larder_invalidate(plain, LIST("red"), NULL) == LARDER_OK);
    require(larder_delete(round % 3 == 0 ? plain : buffered, TEXT("brief")) == LARDER_OK);
}

static void play(unsigned index)
{
    (void)index;
    larder *buffered = attach_as(LARDER_WRITES_BUFFERED);
    larder *plain = attach_as(LARDER_WRITES_SOCKET);
    for (; !script->is_over; script->rounds++)
        play_round(buffered, plain, script->rounds + 1);
}

static void await_a_round(void)
{
    int64_t before = script->rounds;
    eventually(script->rounds > before + 1);
}

static void begin_script(void)
{
    script = shared_memory(sizeof *script);
    serve();
    keys_in_one_slot(counters, COUNT_OF(counters));
    workers_start(1, play);
    await_a_round();
}

static void end_script(void)
{
    script->is_over = true;
    workers_join();
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        assert_number(incr(cache, counters[i].text, 0), script->rounds);
    assert_absent(cache, "tagged");
    assert_absent(cache, "brief");
    assert_sound();
}

Test(crashes, of_the_primary_at_each_step_of_applying)
{
    const char *const steps[] = {"drain.frozen", "drain.applied", "drain.kill-announced",
                                 "change.begun", "commit.armed",  "commit.recorded"};
    begin_script();
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        for (unsigned nth = 1; nth <= 6; nth++) {
            trap(primary, steps[i], nth, SIGKILL);
            await_signal(primary, SIGKILL);
            serve();
            await_a_round();
        }
    }
    end_script();
}

static const char *const recovery_steps[] = {
    "takeover.created",       "recover.record",  "recover.closing-buffer", "drain.applied",
    "recover.buffer-applied", "takeover.filled", "takeover.retired"};

Test(crashes, of_a_successor_at_each_step_of_taking_the_buffer_over)
{
    begin_script();
    for (size_t i = 0; i < COUNT_OF(recovery_steps); i++) {
        trap(primary, "drain.applied", 1, SIGKILL);
        await_signal(primary, SIGKILL);
        serve_until(recovery_steps[i], SIGKILL);
        serve();
        await_a_round();
    }
    end_script();
}

Test(crashes, a_write_at_any_step_of_recovery_is_kept_or_waits)
{
    larder_write add_one = {LARDER_OP_INCR, TEXT("n"), .delta = 1};
    larder *writer = serve_buffered();
    for (size_t i = 0; i < COUNT_OF(recovery_steps); i++) {
        drain();
        put(cache, "n", "0");
        assert_buffered(writer, incr(writer, "n", 1));
        process_signal(primary, SIGKILL);
        serve_until(recovery_steps[i], SIGSTOP);
        bool is_closed = i > 2;
        assert_requests(writer, is_closed, assert_ok(larder_submit(writer, &add_one, 1, 0, NULL)));
        process_signal(primary, SIGCONT);
        assert_ok(larder_sync(writer, NULL));
        assert_number(incr(cache, "n", 0), 2);
        stats_of(writer);
    }
}

Test(crashes, a_clean_stop_saves_what_was_buffered)
{
    for (int by_signal = 0; by_signal <= 1; by_signal++) {
        larder *writer = serve_buffered();
        put(cache, "gone", "old");
        put(writer, "k", "new", .ttl_ms = HOUR, TAGS("red"));
        assert_ok(larder_delete(writer, TEXT("gone")));
        check(is_in_buffer("k") && is_in_buffer("gone"));
        if (by_signal)
            process_signal(primary, SIGTERM);
        else
            end(STOP);
        larder_close(writer);
        reboot(SECOND);
        serve();
        assert_value(cache, "k", "new");
        assert_absent(cache, "gone");
        forget();
    }
}

static void count_until_refused(unsigned index)
{
    (void)index;
    larder *own = attach_as(LARDER_WRITES_BUFFERED);
    while (!script->is_over) {
        larder_status status = larder_incr(own, TEXT("n"), 1, NULL, NULL);
        require(status == LARDER_OK || status == LARDER_NO_PRIMARY);
        script->rounds += status == LARDER_OK;
    }
}

Test(crashes, a_clean_stop_saves_every_write_that_races_with_it_and_returns)
{
    script = shared_memory(sizeof *script);
    serve();
    workers_start(2, count_until_refused);
    eventually(stats_of(cache).write_buffer_workers == 2);
    for (int i = 0; i < 5; i++) {
        await_a_round();
        restart(STOP);
    }
    script->is_over = true;
    workers_join();
    assert_number(incr(cache, "n", 0), script->rounds);
}

/* ---- With no primary to apply them ---------------------------------------------------------- */

static void assert_writes_go_on_until_there_is_no_room(int number, larder_status failure)
{
    config.write_buffer = SMALLEST_BUFFER;
    larder *writer = serve_buffered();
    int64_t count = 0;
    larder_status status;
    process_signal(primary, number);
    time_advance(HOUR);
    set_timeout(writer, 30);
    while ((status = larder_incr(writer, TEXT("n"), 1, NULL, NULL)) == LARDER_OK)
        count++;
    assert_status(status, failure);
    assert_contains(larder_errmsg(writer), "primary");
    /* A ring of 64K, less its first line, in records of two lines. */
    assert_number(count, 511);
    assert_status(larder_set(writer, TEXT("other"), TEXT("v"), NULL), failure);
    assert_value(cache, "n", "511");

    if (number == SIGSTOP)
        process_signal(primary, SIGCONT);
    else
        serve();
    set_timeout(writer, HOUR);
    assert_number(incr(writer, "n", 1), 512);
    drain();
    assert_buffered(writer, assert_number(incr(writer, "n", 1), 513));
    assert_absent(cache, "other");
}

Test(crashes, with_the_primary_stopped_writes_go_on_until_there_is_no_room)
{
    assert_writes_go_on_until_there_is_no_room(SIGSTOP, LARDER_TIMEOUT);
}

Test(crashes, with_the_primary_dead_writes_go_on_until_there_is_no_room)
{
    assert_writes_go_on_until_there_is_no_room(SIGKILL, LARDER_NO_PRIMARY);
}

/* ---- Workers -------------------------------------------------------------------------------- */

static const char *const write_steps[] = {"buffer.slot-seen", "buffer.appended", "buffer.swapped"};

static larder_status incr_n(larder *own, int64_t *value)
{
    return larder_incr(own, TEXT("n"), 1, NULL, value);
}

Test(crashes, of_a_worker_leave_its_write_done_after_the_swap_and_not_before)
{
    serve();
    for (int primary_too = 0; primary_too <= 1; primary_too++) {
        for (size_t i = 0; i < COUNT_OF(write_steps); i++) {
            const char *expected = i == 2 ? "6" : "5";
            put(cache, "n", "5");
            worker_start(LARDER_WRITES_BUFFERED, incr_n, write_steps[i], SIGKILL);
            assert_value(cache, "n", expected);

            /* This one inherits the ring, with whatever record the slot names. */
            larder *next = attach_as(LARDER_WRITES_BUFFERED);
            assert_buffered(next, put(next, "other", "v"));
            assert_value(cache, "n", expected);
            if (primary_too)
                restart(CRASH);
            assert_number(stats_of(next).write_buffer_workers, 1);
            assert_value(cache, "n", expected);
            assert_buffered(next, incr(next, "n", 1));
            larder_close(next);
        }
    }
}

static larder_status read_n(larder *own, int64_t *value)
{
    *value = 0;
    return larder_has(own, TEXT("n"));
}

Test(crashes, of_a_reader_hold_up_no_one)
{
    larder *writer = serve_buffered();
    worker_start(LARDER_WRITES_BUFFERED, read_n, "read.past-buffer", SIGKILL);
    incr(writer, "n", 1);
    worker_start(LARDER_WRITES_BUFFERED, read_n, "buffer.slot-loaded", SIGKILL);
    assert_buffered(writer, assert_number(incr(writer, "n", 1), 2));
    assert_number(stats_of(cache).write_buffer_workers, 1);
}

Test(crashes, of_thousands_of_workers_leak_no_ring)
{
    enum {
        WORKERS = 2100
    };
    config.write_buffer = SMALLEST_BUFFER;
    switches->passes_wait = false;
    serve();
    unsigned descriptors = descriptor_count(primary);
    larder_close(attach_as(LARDER_WRITES_BUFFERED));
    uint64_t with_one_ring = stats_of(cache).write_buffer_memory;

    for (int i = 0; i < WORKERS; i++) {
        /* Workers that die at once never ask for a pass. */
        if (i % 300 == 0)
            drain();
        worker_start(LARDER_WRITES_BUFFERED, incr_n, write_steps[i % 3], SIGKILL);
    }
    larder_stats stats = stats_of(cache);
    assert_number(stats.write_buffer_workers, 0);
    assert_number(stats.write_buffer_memory, with_one_ring);
    assert_number(incr(cache, "n", 0), WORKERS / 3);
    eventually(descriptor_count(primary) <= descriptors);
}
