/* Completions, and the descriptor that an event loop waits on. */
#include <poll.h>
#include <signal.h>

#include "api/common.h"

SERVED_SUITE(polling);

static char contexts[8];

static larder_write reported(larder_write write, size_t context)
{
    write.context = &contexts[context];
    return write;
}

static int poll_fd_of(larder *handle)
{
    int fd;
    assert_ok(larder_poll_fd(handle, &fd));
    return fd;
}

static bool is_readable(int fd, int timeout_ms)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, timeout_ms) == 1;
}

/* An event loop: it calls larder_poll() only when the descriptor says to. */
static larder_completion next_completion(larder *handle, int fd)
{
    larder_completion done;
    for (size_t count = 0; count == 0;) {
        check(is_readable(fd, 30000));
        assert_ok(larder_poll(handle, &done, 1, &count));
    }
    return done;
}

Test(polling, reports_the_writes_that_have_a_context_in_order)
{
    larder_completion done[8];
    size_t count;
    submit(cache, reported(write_incr("n", 5), 0));
    submit(cache, write_incr("n", 10));
    submit(cache, reported((larder_write){LARDER_OP_ADD, TEXT("n")}, 1));
    submit(cache, reported(write_incr("n", 1), 2));
    submit(cache, reported((larder_write){LARDER_OP_DELETE, TEXT("absent")}, 3));
    assert_status(larder_sync(cache, NULL), LARDER_EXISTS);

    assert_ok(larder_poll(cache, NULL, 0, &count));
    assert_number(count, 0);
    assert_ok(larder_poll(cache, done, 1, &count));
    assert_number(count, 1);
    assert_ok(larder_poll(cache, done + 1, 7, &count));
    assert_number(count, 3);
    const larder_status statuses[] = {LARDER_OK, LARDER_EXISTS, LARDER_OK, LARDER_MISS};
    for (size_t i = 0; i < COUNT_OF(statuses); i++)
        check(done[i].context == &contexts[i] && done[i].status == statuses[i], "at %zu", i);
    assert_number(done[0].value, 5);
    assert_number(done[2].value, 16);
}

Test(polling, is_quiet_and_does_not_wait_until_there_is_a_reply)
{
    skip_when_buffering();
    larder_completion done;
    size_t count;
    int fd = poll_fd_of(cache);
    cr_assert_not(is_readable(fd, 0));
    process_signal(primary, SIGSTOP);
    submit(cache, reported(write_set("k", "v"), 0));
    cr_assert_not(is_readable(fd, 0));
    assert_ok(larder_poll(cache, &done, 1, &count));
    assert_number(count, 0);

    process_signal(primary, SIGCONT);
    assert_ok(next_completion(cache, fd).status);
    assert_value(cache, "k", "v");
    cr_assert_not(is_readable(fd, 0));
}

Test(polling, stays_readable_while_completions_that_another_call_received_are_waiting)
{
    int fd = poll_fd_of(cache);
    submit(cache, reported(write_incr("n", 1), 0));
    submit(cache, reported(write_incr("n", 1), 1));
    put(cache, "k", "v");
    assert_number(next_completion(cache, fd).value, 1);
    assert_number(next_completion(cache, fd).value, 2);
    cr_assert_not(is_readable(fd, 0));
}

Test(polling, covers_writes_submitted_before_the_descriptor_was_asked_for)
{
    submit(cache, reported(write_incr("n", 1), 0));
    assert_ok(larder_sync(cache, NULL));
    assert_number(next_completion(cache, poll_fd_of(cache)).value, 1);
}

Test(polling, sends_what_the_socket_could_not_take_at_once)
{
    int fd = poll_fd_of(cache);
    larder_write write = reported(write_set("k", repeated('v', MIB)), 0);
    process_signal(primary, SIGSTOP);
    assert_ok(larder_submit(cache, &write, 1, LARDER_SUBMIT_NONBLOCK, NULL));
    process_signal(primary, SIGCONT);
    assert_ok(next_completion(cache, fd).status);
    assert_number(info_of(cache, "k").value_len, MIB);
}

Test(polling, drives_a_stream_of_writes_that_never_blocks)
{
    int fd = poll_fd_of(cache);
    const larder_write write = reported(write_incr("n", 1), 0);
    int64_t submitted = 0;
    for (int64_t completed = 0; completed < 20000;) {
        larder_completion done[256];
        size_t count;
        while (submitted < 20000 &&
               larder_submit(cache, &write, 1, LARDER_SUBMIT_NONBLOCK, NULL) == LARDER_OK)
            submitted++;
        check(is_readable(fd, 30000));
        assert_ok(larder_poll(cache, done, COUNT_OF(done), &count));
        for (size_t i = 0; i < count; i++)
            check(done[i].status == LARDER_OK && done[i].value == ++completed);
    }
}

Test(polling, retries_a_lost_reply_on_the_same_descriptor)
{
    skip_when_buffering();
    larder *handle = attach((larder_options){.timeout_ms = 100 * SECOND, .attempts = 5000});
    int fd = poll_fd_of(handle);
    struct fault *losses[] = {&faults->drop, &faults->sever};
    for (size_t i = 0; i < COUNT_OF(losses); i++) {
        losses[i]->next = 1;
        submit(handle, reported(write_incr("n", 1), 0));
        larder_completion done = next_completion(handle, fd);
        assert_ok(done.status);
        assert_number(done.value, i + 1);
        assert_number(losses[i]->struck, 1);
    }
    assert_number(poll_fd_of(handle), fd);
}

Test(polling, reports_a_timeout)
{
    skip_when_buffering();
    larder *hasty = attach((larder_options){.timeout_ms = 50});
    int fd = poll_fd_of(hasty);
    process_signal(primary, SIGSTOP);
    submit(hasty, reported(write_set("k", "v"), 0));
    assert_status(next_completion(hasty, fd).status, LARDER_TIMEOUT);
    cr_assert_not(is_readable(fd, 0));
}

Test(polling, goes_quiet_after_the_primary_has_died_with_nothing_pending)
{
    size_t count;
    int fd = poll_fd_of(cache);
    process_signal(primary, SIGKILL);
    assert_ok(larder_poll(cache, NULL, 0, &count));
    cr_assert_not(is_readable(fd, 0));
}

Test(polling, carries_a_write_across_a_restart_on_the_same_descriptor)
{
    int fd = poll_fd_of(cache);
    process_signal(primary, SIGSTOP);
    submit(cache, reported(write_incr("n", 7), 0));
    process_signal(primary, SIGKILL);
    primary = primary_start(&(larder_config){.memory = SMALL_MEMORY, .disk = SMALL_DISK});
    larder_completion done = next_completion(cache, fd);
    assert_ok(done.status);
    assert_number(done.value, 7);
    assert_number(poll_fd_of(cache), fd);
}

Test(polling, nonblock_does_not_wait_for_a_new_primary_that_is_stopped)
{
    int fd = poll_fd_of(cache);
    larder_write write = reported(write_incr("n", 7), 0);
    restart_empty((larder_config){.memory = SMALL_MEMORY});
    process_signal(primary, SIGSTOP);
    assert_ok(larder_submit(cache, &write, 1, LARDER_SUBMIT_NONBLOCK, NULL));
    process_signal(primary, SIGCONT);
    assert_number(next_completion(cache, fd).value, 7);
}

Test(polling, starts_a_primary_if_the_options_say_to)
{
    const larder_config config = {.memory = SMALL_MEMORY, .disk = SMALL_DISK};
    larder *handle = attach((larder_options){.start = LARDER_START_DAEMON, .config = &config});
    int fd = poll_fd_of(handle);
    larder_write write = reported(write_set("k", "v"), 0);
    process_signal(primary, SIGKILL);
    assert_ok(larder_submit(handle, &write, 1, LARDER_SUBMIT_NONBLOCK, NULL));
    assert_ok(next_completion(handle, fd).status);
}
