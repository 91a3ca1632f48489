/* Signals whose handlers do not restart the calls that they interrupt. */
#include <signal.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "faults/common.h"
#include "support/model.h"

FAULT_SUITE(signals);

static atomic_uint *interruptions;

static void count_interruption(int number)
{
    (void)number;
    ++*interruptions;
}

static void catch_signals(void)
{
    interruptions = shared_memory(sizeof *interruptions);
    check(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = count_interruption}, NULL) == 0);
}

static void interrupt_when_asleep(pid_t pid)
{
    unsigned before = *interruptions;
    eventually(is_asleep(pid));
    check(kill(pid, SIGUSR1) == 0);
    eventually(*interruptions > before);
}

static larder_status by_opening(void)
{
    larder *handle;
    return larder_open(sandbox_cache, &(larder_options){.timeout_ms = HOUR}, &handle);
}

static larder_status by_counting(void)
{
    return larder_incr(cache, TEXT("n"), 1, NULL, NULL);
}

static larder_status by_submitting(void)
{
    larder_write write = {LARDER_OP_INCR, TEXT("n"), .delta = 1};
    for (int i = 0; i < 5000; i++)
        TRY(larder_submit(cache, &write, 1, 0, NULL));
    return larder_sync(cache, NULL);
}

static larder_status by_snapshot(void)
{
    return larder_snapshot(cache);
}

static larder_status by_checking(void)
{
    return larder_check(sandbox_cache, NULL, NULL);
}

static larder_status by_stopping(void)
{
    return larder_stop(cache, 0);
}

static larder_status by_starting(void)
{
    return larder_serve_detached(sandbox_cache, &config, NULL);
}

static pid_t interrupt_during(larder_status (*call)(void), struct gate *gate)
{
    pid_t worker = child_fork();
    if (worker == 0) {
        require(call() == LARDER_OK);
        child_exit();
    }
    if (gate != NULL)
        gate_await(gate);
    for (int i = 0; i < 5; i++)
        interrupt_when_asleep(worker);
    return worker;
}

static void interrupt_at(const char *point, larder_status (*call)(void))
{
    struct gate *gate = gate_close(point);
    pid_t worker = interrupt_during(call, gate);
    gate_open(gate);
    child_join(worker);
}

Test(signals, every_call_that_waits_goes_on_waiting)
{
    larder_status (*const calls[])(void) = {by_opening, by_counting, by_submitting, by_snapshot,
                                            by_checking};
    catch_signals();
    serve();
    stock();
    for (size_t i = 0; i < COUNT_OF(calls); i++) {
        process_signal(primary, SIGSTOP);
        pid_t worker = interrupt_during(calls[i], NULL);
        process_signal(primary, SIGCONT);
        child_join(worker);
    }
    interrupt_at("stop.saved", by_stopping);
    interrupt_at("takeover.filled", by_starting);
    stats_of(cache);
    assert_tiered("n", "5001");
    assert_stock_is_whole();
}

/* The pauses only pace the signals. */
static pid_t storm(pid_t target)
{
    uint64_t seed = 1;
    pid_t sender = child_fork();
    if (sender != 0)
        return sender;
    while (kill(target, SIGUSR1) == 0)
        clock_nap_us((int64_t)random_below(&seed, 1000));
    child_exit();
}

Test(signals, they_do_not_keep_a_time_budget_from_running_out)
{
    catch_signals();
    serve();
    process_signal(primary, SIGSTOP);
    pid_t worker = child_fork();
    if (worker == 0) {
        larder *handle;
        while (*interruptions < 50)
            require(larder_open(sandbox_cache, &(larder_options){.timeout_ms = 100}, &handle) ==
                    LARDER_TIMEOUT);
        child_exit();
    }
    storm(worker);
    eventually(has_exited(worker));
    child_join(worker);
}

/* In the foreground, since a primary that the library forks resets its handlers. */
static pid_t serve_in_a_storm(void)
{
    memset(logged, 0, sizeof *logged);
    primary = child_fork();
    if (primary == 0) {
        while (*interruptions == 0)
            pause();
        require(larder_serve(sandbox_cache, &config) == LARDER_OK);
        child_exit();
    }
    pid_t sender = storm(primary);
    eventually(lines_with(logged, LARDER_LOG_INFO, "ready in") > 0);
    return sender;
}

Test(signals, a_storm_of_them_fails_nothing_in_a_primary_from_start_to_stop)
{
    static struct model model;
    config.memory = 256 * KIB;
    config.max_entries = 0;
    config.poll_us = LARDER_NO_POLLING;
    catch_signals();
    for (int life = 0; life < 4; life++) {
        *interruptions = 0;
        pid_t sender = serve_in_a_storm();
        if (life == 0) {
            cache = attach(NULL);
            model_open(&model, cache, 1);
        }
        for (int i = 0; i < 600 || *interruptions < 50; i++)
            model_step(&model);
        snapshot();
        model_compare(&model);
        assert_agrees(&model);
        assert_sound();

        check(kill(primary, life == 1 ? SIGKILL : SIGTERM) == 0);
        eventually(has_exited(primary));
        process_signal(sender, SIGKILL);
        if (life == 1)
            await_signal(primary, SIGKILL);
        else
            child_join(primary);
        assert_number(lines_with(logged, LARDER_LOG_WARNING, ""), 0);
    }
    model_close(&model);
}
