/* Whose time a time budget counts, and what a call says when it cannot finish. */
#include <signal.h>
#include <sys/resource.h>

#include "api/common.h"
#include "base/clock.h"

SERVED_SUITE(patience);

#define BUDGET_MS 600

/* Here the passing of real time is the subject. */
static void let_pass(int64_t ms)
{
    for (int64_t end = clock_timer_us() + ms * 1000; clock_timer_us() < end;)
        clock_nap_us(end - clock_timer_us());
}

Test(patience, time_between_no_wait_calls_is_not_charged_to_the_primary)
{
    larder *handle = attach((larder_options){.timeout_ms = BUDGET_MS});
    put(cache, "doomed", "value");
    process_signal(primary, SIGSTOP);
    submit(handle, write_set("large", repeated('x', 800 * KIB)));
    process_signal(primary, SIGCONT);
    let_pass(BUDGET_MS + 50);

    submit(handle, (larder_write){LARDER_OP_DELETE, TEXT("doomed")});
    assert_ok(larder_sync(handle, NULL));
    assert_ok(larder_has(cache, TEXT("large")));
    assert_absent(cache, "doomed");
}

Test(patience, a_pipeline_keeps_its_outcomes_through_a_pause_longer_than_one_attempt)
{
    larder *handle = attach((larder_options){.timeout_ms = 60 * SECOND, .attempts = 1000});
    size_t count;
    process_signal(primary, SIGSTOP);
    for (int i = 0; i < 100; i++)
        submit(handle, write_incr("n", 1));
    let_pass(100);
    assert_ok(larder_poll(handle, NULL, 0, &count));

    process_signal(primary, SIGCONT);
    assert_ok(larder_sync(handle, NULL));
    assert_value(cache, "n", "100");
}

Test(patience, a_change_that_was_sent_is_uncertain_when_reconnecting_fails)
{
    skip_when_buffering();
    pid_t child = child_fork();
    if (child == 0) {
        require(larder_incr(cache, TEXT("n"), 1, NULL, NULL) == LARDER_OK);
        require(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0}) == 0);
        faults->sever.next = 1;
        require(larder_incr(cache, TEXT("n"), 1, NULL, NULL) == LARDER_UNCERTAIN);
        child_exit();
    }
    child_join(child);
    assert_value(cache, "n", "2");
}

Test(patience, counting_an_invalidation_of_no_tags_holds_no_place)
{
    restart_empty((larder_config){.memory = SMALL_MEMORY, .max_workers = 4});
    for (int i = 0; i < 12; i++) {
        larder *handle;
        uint64_t killed = 1;
        eventually(larder_open(sandbox_cache, NULL, &handle) == LARDER_OK);
        assert_ok(larder_invalidate(handle, NULL, 0, &killed));
        assert_number(killed, 0);
        larder_close(handle);
    }
}
