/* With LARDER_OPEN_WITHDRAW_ON_TIMEOUT, a timeout means that the change was not applied. */
#include <poll.h>

#include "buffer/common.h"

BUFFER_SUITE(withdrawal);

static const larder_write add_one = {LARDER_OP_INCR, "n", 1, .delta = 1};

static larder *attach_impatient(uint32_t flags, uint32_t attempts)
{
    larder *handle = cache_open(&(larder_options){.attempts = attempts, .flags = flags});
    set_timeout(handle, 30);
    return handle;
}

static larder *attach_withdrawing(uint32_t attempts)
{
    return attach_impatient(LARDER_OPEN_WITHDRAW_ON_TIMEOUT, attempts);
}

/* Once the primary has read all that the handle had sent, and has let go of it. */
static int64_t final_count(larder *handle)
{
    larder_close(handle);
    eventually(stats_of(cache).workers == 1);
    return incr(cache, "n", 0);
}

Test(withdrawal, without_it_a_write_that_timed_out_can_land)
{
    serve();
    larder *handle = attach_impatient(0, 1);
    process_signal(primary, SIGSTOP);
    assert_status(larder_incr(handle, TEXT("n"), 1, NULL, NULL), LARDER_TIMEOUT);
    process_signal(primary, SIGCONT);
    assert_number(final_count(handle), 1);
}

Test(withdrawal, a_write_that_timed_out_never_lands_when_the_primary_continues)
{
    serve();
    put(cache, "n", "0", TAGS("red"));
    for (uint32_t attempts = 1; attempts <= 3; attempts += 2) {
        larder *handle = attach_withdrawing(attempts);
        process_signal(primary, SIGSTOP);
        assert_status(larder_incr(handle, TEXT("n"), 100, NULL, NULL), LARDER_TIMEOUT);
        assert_status(larder_invalidate(handle, LIST("red"), NULL), LARDER_TIMEOUT);
        process_signal(primary, SIGCONT);
        set_timeout(handle, HOUR);
        int64_t count = incr(handle, "n", 1);
        assert_number(count, (attempts + 1) / 2);
        assert_number(final_count(handle), count);
    }
}

Test(withdrawal, a_write_that_timed_out_never_lands_on_a_successor)
{
    serve();
    larder *handle = attach_withdrawing(3);
    process_signal(primary, SIGSTOP);
    assert_status(larder_incr(handle, TEXT("n"), 100, NULL, NULL), LARDER_TIMEOUT);
    restart(CRASH);
    set_timeout(handle, HOUR);
    assert_number(incr(handle, "n", 1), 1);
    assert_number(final_count(handle), 1);
}

Test(withdrawal, a_write_that_was_sent_to_a_primary_that_died_unread_never_lands)
{
    serve();
    larder *handle = attach_withdrawing(3);
    process_signal(primary, SIGSTOP);
    submit(handle, add_one);
    end(CRASH);
    assert_status(larder_sync(handle, NULL), LARDER_NO_PRIMARY);
    serve();
    assert_number(final_count(handle), 0);
}

Test(withdrawal, a_write_that_had_been_begun_is_uncertain)
{
    const struct {
        const char *step;
        int number;
        int64_t count;
    } cases[] = {
        {"change.begun", SIGSTOP, 1}, {"commit.armed", SIGSTOP, 1}, {"reply.sending", SIGSTOP, 1},
        {"change.begun", SIGKILL, 0}, {"commit.armed", SIGKILL, 1}, {"reply.sending", SIGKILL, 1},
    };
    serve();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        put(cache, "n", "0");
        larder *handle = attach_withdrawing(3);
        /* After a round trip, so that the trap is not sprung by an earlier reply. */
        drain();
        trap(primary, cases[i].step, 1, cases[i].number);
        submit(handle, add_one);
        await_signal(primary, cases[i].number);
        assert_status(larder_sync(handle, NULL), LARDER_UNCERTAIN);
        if (cases[i].number == SIGSTOP)
            process_signal(primary, SIGCONT);
        else
            serve();
        assert_number(final_count(handle), cases[i].count);
    }
}

Test(withdrawal, of_a_pipeline_every_write_that_lands_had_been_called_uncertain)
{
    larder_write writes[8];
    larder_completion done[COUNT_OF(writes)];
    size_t count;
    for (size_t i = 0; i < COUNT_OF(writes); i++)
        writes[i] = (larder_write){LARDER_OP_INCR, TEXT("n"), .delta = 1 << i, .context = writes};
    serve();
    larder *handle = attach_withdrawing(1);
    trap(primary, "change.begun", 3, SIGSTOP);
    assert_ok(larder_submit(handle, writes, COUNT_OF(writes), 0, NULL));
    await_signal(primary, SIGSTOP);
    larder_sync(handle, NULL);
    assert_ok(larder_poll(handle, done, COUNT_OF(done), &count));
    assert_number(count, COUNT_OF(done));
    process_signal(primary, SIGCONT);
    assert_number(final_count(handle), 7);
    for (size_t i = 0; i < 3; i++)
        cr_assert(done[i].status == LARDER_UNCERTAIN || done[i].status == LARDER_OK);
    for (size_t i = 3; i < count; i++)
        cr_assert(done[i].status == LARDER_UNCERTAIN || done[i].status == LARDER_TIMEOUT);
}

Test(withdrawal, a_buffered_write_is_not_undone_by_an_earlier_one_that_was_given_up_on)
{
    larder_write earlier = {LARDER_OP_INCR, TEXT("n"), .delta = 1,
                            .incr_options = &(larder_incr_options){0, TEXT("takes the socket")}};
    larder_write later = {LARDER_OP_SET, TEXT("n"), TEXT("100")};
    serve();
    for (int was_begun = 0; was_begun <= 1; was_begun++) {
        larder *writer = attach_as(LARDER_WRITES_BUFFERED);
        set_timeout(writer, 30);
        if (was_begun)
            trap(primary, "change.begun", 1, SIGSTOP);
        else
            process_signal(primary, SIGSTOP);
        submit(writer, earlier);
        if (was_begun)
            await_signal(primary, SIGSTOP);
        assert_status(larder_sync(writer, NULL), was_begun ? LARDER_UNCERTAIN : LARDER_TIMEOUT);

        set_timeout(writer, HOUR);
        assert_requests(writer, was_begun, assert_ok(larder_submit(writer, &later, 1, 0, NULL)));
        process_signal(primary, SIGCONT);
        assert_ok(larder_sync(writer, NULL));
        assert_number(final_count(writer), 100);
    }
}

static larder *shared;
static larder_status (*nested_call)(void);
static larder_status nested_status;

/* The call that it makes has to take another of the shared handle's connections. */
static int call_while_waiting(int fd, int events, int64_t timeout_us, void *arg)
{
    larder_status (*call)(void) = nested_call;
    (void)arg;
    nested_call = NULL;
    if (call != NULL)
        nested_status = call();
    else
        poll(&(struct pollfd){fd, (short)events}, 1, (int)(timeout_us / 1000));
    return 0;
}

static larder_status set_large(void)
{
    static char large[20000];
    return larder_set(shared, TEXT("k"), large, sizeof large, NULL);
}

Test(withdrawal, no_connection_of_a_shared_handle_buffers_ahead_of_a_write_that_was_begun)
{
    serve();
    larder_options options = {.flags = LARDER_OPEN_SHARED,
                              .timeout_ms = 1000,
                              .attempts = 1,
                              .writes = LARDER_WRITES_BUFFERED,
                              .poll_us = LARDER_NO_POLLING,
                              .wait = call_while_waiting};
    assert_ok(larder_open(sandbox_cache, &options, &shared));
    /* The outer call is answered first, and leaves this thread with the first connection. */
    trap(primary, "change.begun", 1, SIGSTOP);
    for (nested_call = set_large; nested_call != NULL;)
        larder_get_stats(shared, &(larder_stats){0});
    assert_status(nested_status, LARDER_UNCERTAIN);
    assert_status(larder_set(shared, TEXT("k"), TEXT("new"), NULL), LARDER_TIMEOUT);
    process_signal(primary, SIGCONT);
    larder_close(shared);
}
