/* A handle on both sides of a fork. */
#include <poll.h>
#include <signal.h>
#include <unistd.h>

#include "api/common.h"

SERVED_SUITE(forking);

static void count_alone(unsigned index)
{
    const char *key = text_of("n%u", index);
    for (int64_t i = 1; i <= 300; i++) {
        int64_t value;
        require(larder_incr(cache, TEXT(key), 1000 + index, NULL, &value) == LARDER_OK);
        require(value == i * (1000 + index));
    }
}

Test(forking, no_reply_crosses_between_parent_and_children)
{
    increment(cache, "parent", 0);
    workers_start(4, count_alone);
    for (int i = 1; i <= 300; i++)
        assert_number(increment(cache, "parent", -1), -i);
    workers_join();
}

static void count_once(unsigned index)
{
    (void)index;
    require(larder_incr(cache, TEXT("n"), 1, NULL, NULL) == LARDER_OK);
}

Test(forking, no_request_is_taken_for_a_retry_of_a_siblings)
{
    assert_number(increment(cache, "n", 1), 1);
    workers_run(4, count_once);
    workers_run(4, count_once);
    assert_number(increment(cache, "n", 1), 10);
}

Test(forking, a_handle_works_in_every_generation)
{
    pid_t child = child_fork();
    if (child == 0) {
        for (int generation = 1; generation <= 4; generation++) {
            int64_t value;
            require(larder_incr(cache, TEXT("n"), 1, NULL, &value) == LARDER_OK);
            require(value == generation);
            pid_t next = fork();
            require(next >= 0);
            if (next > 0)
                break;
        }
        child_exit();
    }
    child_join(child);
    eventually(value_is(cache, "n", "4"));
}

static void read_only(unsigned index)
{
    (void)index;
    require(value_is(cache, "k", "v") && value_is(cache, "other", "(miss)"));
}

Test(forking, a_childs_first_read_works_with_the_primary_stopped)
{
    put(cache, "k", "v");
    process_signal(primary, SIGSTOP);
    workers_run(2, read_only);
    time_advance(HOUR);
    workers_run(2, read_only);
}

Test(forking, a_childs_first_read_works_with_the_primary_dead)
{
    put(cache, "k", "v");
    process_signal(primary, SIGKILL);
    time_advance(HOUR);
    workers_run(2, read_only);
}

Test(forking, a_child_of_a_master_that_slept_through_a_restart_reads_the_new_cache)
{
    put(cache, "k", "old");
    restart_empty((larder_config){.memory = SMALL_MEMORY});
    put(attach((larder_options){0}), "k", "v");
    pid_t child = child_fork();
    if (child == 0) {
        for (int tries = 0; !value_is(cache, "k", "v"); tries++)
            require(!value_is(cache, "k", "old") && pause_briefly(tries));
        child_exit();
    }
    child_join(child);
}

Test(forking, every_namespace_of_a_handle_works_in_the_child)
{
    larder *other = in_namespace("other");
    pid_t child = child_fork();
    if (child == 0) {
        require(set_text(other, "k", "other") == LARDER_OK);
        larder_close(other);
        require(set_text(cache, "k", "default") == LARDER_OK);
        child_exit();
    }
    child_join(child);
    assert_value(other, "k", "other");
    assert_value(cache, "k", "default");
}

Test(forking, a_childs_close_leaves_the_parents_connection_alone)
{
    larder *once_only = attach((larder_options){.attempts = 1});
    pid_t child = child_fork();
    if (child == 0) {
        larder_close(once_only);
        child_exit();
    }
    child_join(child);
    assert_number(increment(once_only, "n", 1), 1);
    assert_number(stats_of(cache).workers, 2);
}

Test(forking, a_childs_close_spares_descriptors_that_it_has_opened_since)
{
    int poll_fd;
    assert_ok(larder_poll_fd(cache, &poll_fd));
    pid_t child = child_fork();
    if (child == 0) {
        int fds[16];
        for (size_t i = 0; i < COUNT_OF(fds); i++)
            require((fds[i] = dup(STDERR_FILENO)) >= 0);
        larder_close(cache);
        for (size_t i = 0; i < COUNT_OF(fds); i++)
            require(close(fds[i]) == 0);
        child_exit();
    }
    child_join(child);
}

Test(forking, a_child_does_not_hide_its_parents_death)
{
    pid_t parent = child_fork();
    if (parent == 0) {
        require(set_text(cache, "k", "v") == LARDER_OK);
        if (fork() == 0)
            pause();
        child_exit();
    }
    child_join(parent);
    eventually(stats_of(cache).workers == 1);
}

Test(forking, pending_writes_and_their_outcomes_belong_to_the_parent)
{
    larder_completion done[2];
    size_t count;
    submit(cache, (larder_write){LARDER_OP_TOUCH, TEXT("absent"), .context = &count});
    put(cache, "k", "v");
    process_signal(primary, SIGSTOP);
    submit(cache, (larder_write){LARDER_OP_INCR, TEXT("n"), .delta = 1, .context = &count});

    struct barrier checked = barrier_make();
    pid_t child = child_fork();
    if (child == 0) {
        require(larder_sync(cache, &count) == LARDER_OK && count == 0);
        require(larder_poll(cache, done, 2, &count) == LARDER_OK && count == 0);
        barrier_pass(&checked);
        require(larder_incr(cache, TEXT("n"), 10, NULL, NULL) == LARDER_OK);
        larder_close(cache);
        child_exit();
    }
    barrier_pass(&checked);
    process_signal(primary, SIGCONT);
    child_join(child);

    assert_status(larder_sync(cache, NULL), LARDER_MISS);
    assert_ok(larder_poll(cache, done, 2, &count));
    assert_number(count, 2);
    assert_value(cache, "n", "11");
}

Test(forking, a_child_polls_a_descriptor_of_its_own)
{
    struct pollfd watched = {.events = POLLIN};
    assert_ok(larder_poll_fd(cache, &watched.fd));
    pid_t child = child_fork();
    if (child == 0) {
        larder_completion done;
        larder_write write = {LARDER_OP_INCR, TEXT("n"), .delta = 5, .context = &done};
        require(larder_poll_fd(cache, &watched.fd) == LARDER_OK);
        require(larder_submit(cache, &write, 1, LARDER_SUBMIT_NONBLOCK, NULL) == LARDER_OK);
        for (size_t count = 0; count == 0;) {
            require(poll(&watched, 1, 30000) == 1);
            require(larder_poll(cache, &done, 1, &count) == LARDER_OK);
        }
        require(done.status == LARDER_OK && done.value == 5);
        child_exit();
    }
    child_join(child);
    assert_number(poll(&watched, 1, 0), 0);
}

Test(forking, a_childs_no_wait_write_goes_out_without_a_further_call)
{
    pid_t child = child_fork();
    if (child == 0) {
        larder_write write = write_set("k", "v");
        require(larder_submit(cache, &write, 1, 0, NULL) == LARDER_OK);
        child_exit();
    }
    child_join(child);
    eventually(value_is(cache, "k", "v"));
}
