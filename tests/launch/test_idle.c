/* larder_config.idle_stop_ms */
#include <signal.h>
#include <unistd.h>

#include "launch/common.h"

#define HOUR_MS 3600000

SANDBOX_SUITE(idle);

static pid_t start_idling(void)
{
    larder_config config = small_config();
    assert_ok(larder_config_set(&config, "idle-stop", "1h"));
    time_freeze();
    count_ticks();
    return daemon_start(&config);
}

static void assert_outlasts(pid_t primary, int64_t ms)
{
    await_tick();
    time_advance(ms);
    await_tick();
    cr_assert_not(has_ended(primary));
}

static void await_idle_stop(pid_t primary)
{
    eventually((time_advance(HOUR_MS), has_ended(primary)));
}

Test(idle, stops_with_its_snapshot_once_the_time_has_passed_and_no_sooner)
{
    pid_t primary = start_idling();
    larder *cache = cache_open(NULL);
    put(cache, "k", "v");
    larder_close(cache);
    assert_outlasts(primary, HOUR_MS - 1);
    time_advance(1);
    eventually(has_ended(primary));
    cr_assert_eq(count_files("larder*"), 0);

    larder_config config = small_config();
    cache = cache_start(&config);
    assert_value(cache, "k", "v");
    larder_close(cache);
}

Test(idle, a_short_visit_starts_the_time_again)
{
    pid_t primary = start_idling();
    assert_outlasts(primary, HOUR_MS - 1);
    larder_close(cache_open(NULL));
    assert_outlasts(primary, HOUR_MS - 1);
}

Test(idle, a_handle_that_does_nothing_keeps_it_running)
{
    pid_t primary = start_idling();
    larder *cache = cache_open(&(larder_options){.writes = LARDER_WRITES_BUFFERED});
    put(cache, "k", "v");
    assert_outlasts(primary, HOUR_MS);
    larder_close(cache);
    await_idle_stop(primary);
}

Test(idle, a_forked_worker_with_no_connection_keeps_it_running_until_it_is_killed)
{
    pid_t primary = start_idling();
    larder *cache = cache_open(NULL);
    pid_t worker = bystander_start();
    larder_close(cache);
    assert_outlasts(primary, HOUR_MS);
    process_signal(worker, SIGKILL);
    await_idle_stop(primary);
}

Test(idle, workers_that_come_as_it_stops_lose_nothing)
{
    larder_config config = small_config();
    config.idle_stop_ms = 1;
    const larder_options options = {
        .start = LARDER_START_DAEMON, .config = &config, .timeout_ms = 30000};
    for (int64_t round = 1; round <= 3; round++) {
        larder *cache = cache_open(&options);
        int64_t count;
        assert_ok(larder_incr(cache, TEXT("n"), 1, NULL, &count));
        cr_assert_eq(count, round);
        larder_close(cache);
        eventually(access(sandbox_path("cache/socket"), F_OK) != 0);
    }
}

Test(idle, a_negative_time_is_refused)
{
    assert_status(larder_serve(sandbox_cache, &(larder_config){.idle_stop_ms = -1}),
                  LARDER_INVALID);
    assert_contains(larder_errmsg(NULL), "idle-stop");
}
