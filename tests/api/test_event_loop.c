/* Limiters, flushes and flights through the poll descriptor. */
#include <poll.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "api/common.h"

SERVED_SUITE(event_loop);

static larder_completion await(larder *handle)
{
    int fd;
    size_t count = 0;
    larder_completion done;
    assert_ok(larder_poll_fd(handle, &fd));
    while (count == 0) {
        check(poll(&(struct pollfd){fd, POLLIN}, 1, 30000) == 1);
        assert_ok(larder_poll(handle, &done, 1, &count));
    }
    return done;
}

static larder_status run(larder *handle, larder_op op, larder_call *call)
{
    submit(handle, (larder_write){op, TEXT("k"), .context = call, .call = call});
    larder_completion done = await(handle);
    cr_assert_eq(done.context, call);
    return done.status;
}

Test(event_loop, a_limiter_decides_as_it_does_for_a_caller_that_waits)
{
    larder_call call = {&(larder_rate){2, HOUR}};
    for (int i = 0; i < 2; i++) {
        assert_ok(run(cache, LARDER_OP_LIMIT, &call));
        cr_assert(call.decision.admitted);
        assert_number(call.decision.remaining, 1 - i);
        assert_number(call.decision.reset_ms, HOUR);
    }
    assert_status(run(cache, LARDER_OP_LIMIT, &call), LARDER_RATE_LIMITED);
    assert_number(call.decision.retry_ms, HOUR);
    assert_status(larder_limit(cache, TEXT("k"), call.rate, NULL, NULL), LARDER_RATE_LIMITED);
    assert_ok(larder_sync(cache, NULL));
}

Test(event_loop, a_limiter_does_as_it_is_told_in_an_outage)
{
    larder *handle = attach((larder_options){.timeout_ms = 50});
    larder_limit_options options = {
        .idempotency_key = "1", .idempotency_key_len = 1, .on_outage = LARDER_OUTAGE_ADMITS};
    larder_call call = {&(larder_rate){2, HOUR}, &options};
    process_signal(primary, SIGSTOP);
    assert_ok(run(handle, LARDER_OP_LIMIT, &call));
    assert_status(call.decision.outage, LARDER_TIMEOUT);
    process_signal(primary, SIGCONT);
}

Test(event_loop, a_flush_takes_a_prefix_or_none)
{
    put(cache, "k1", "v");
    put(cache, "other", "v");
    assert_ok(run(cache, LARDER_OP_FLUSH, &(larder_call){0}));
    assert_absent(cache, "k1");
    assert_value(cache, "other", "v");
    submit(cache, (larder_write){LARDER_OP_FLUSH});
    assert_ok(larder_sync(cache, NULL));
    assert_absent(cache, "other");
}

Test(event_loop, a_wait_holds_up_no_write_and_gets_the_value)
{
    larder *handle = attach((larder_options){.flags = LARDER_OPEN_SHARED});
    larder_set_options options = {.type = LARDER_TYPE_TEXT};
    larder_call leader = {
        .ending = &(larder_ending){LARDER_OK, LARDER_EFFECT_STORE, TEXT("v"), &options}};
    larder_call waiter = {0};
    assert_ok(run(handle, LARDER_OP_FLIGHT_BEGIN, &leader));
    assert_ok(run(handle, LARDER_OP_FLIGHT_BEGIN, &waiter));
    cr_assert(leader.flight.leads && !waiter.flight.leads);
    submit(handle, (larder_write){LARDER_OP_FLIGHT_WAIT, .ttl_ms = LARDER_NEVER, .context = &waiter,
                                  .call = &waiter});
    assert_ok(run(handle, LARDER_OP_FLIGHT_END, &leader));

    larder_completion done = await(handle);
    assert_ok(done.status);
    assert_number(done.value, info_of(handle, "k").version);
    cr_assert_str_eq(waiter.value, "v");
    cr_assert_eq(waiter.type, LARDER_TYPE_TEXT);
    free(waiter.value);
}

Test(event_loop, a_wait_times_out_and_a_failure_has_its_message)
{
    larder_call leader = {.ending = &(larder_ending){LARDER_LOAD_FAILED, .value = "why",
                                                     .value_len = 3, .error_ttl_ms = HOUR}};
    larder_call waiter = {0};
    assert_ok(run(cache, LARDER_OP_FLIGHT_BEGIN, &leader));
    assert_ok(run(cache, LARDER_OP_FLIGHT_BEGIN, &waiter));
    submit(cache,
           (larder_write){LARDER_OP_FLIGHT_WAIT, .ttl_ms = 5, .context = &waiter, .call = &waiter});
    assert_status(await(cache).status, LARDER_TIMEOUT);
    assert_number(stats_of(cache).flight_waiters, 0);

    assert_ok(run(cache, LARDER_OP_FLIGHT_END, &leader));
    assert_status(run(cache, LARDER_OP_FLIGHT_BEGIN, &waiter), LARDER_LOAD_FAILED);
    cr_assert_str_eq(waiter.value, "why");
    free(waiter.value);
}

Test(event_loop, a_limiter_or_a_flight_needs_its_call)
{
    larder_write write = {LARDER_OP_LIMIT, TEXT("k"), .context = &write};
    assert_refused(cache, larder_submit(cache, &write, 1, 0, NULL), LARDER_INVALID, "call");
    write.call = &(larder_call){0};
    assert_refused(cache, larder_submit(cache, &write, 1, 0, NULL), LARDER_INVALID, "rate");
}

Test(event_loop, a_buffered_write_that_will_be_polled_for_makes_no_system_call)
{
    pid_t child = child_fork();
    if (child == 0) {
        int fd;
        size_t count;
        larder_completion done;
        larder *handle = cache_open(&(larder_options){.writes = LARDER_WRITES_BUFFERED});
        larder_write write = write_incr("n", 1);
        write.context = &done;
        require(larder_poll_fd(handle, &fd) == LARDER_OK);
        for (int i = 1; i <= 3; i++) {
            require(larder_submit(handle, &write, 1, LARDER_SUBMIT_WILL_POLL, NULL) == LARDER_OK);
            require(larder_poll(handle, &done, 1, &count) == LARDER_OK && count == 1 &&
                    done.value == i);
            if (i == 1)
                forbid_system_calls();
        }
        syscall(SYS_exit_group, 0);
    }
    child_join(child);
}
