/* A setting that cannot take effect is logged. */
#include <sys/resource.h>

#include <larder/companion.h>

#include "launch/common.h"

SANDBOX_SUITE(unmet);

static const char *log_after_starting(larder_config config)
{
    daemon_start(&config);
    return contents_of(sandbox_path("cache/log"));
}

Test(unmet, settings_that_are_met_draw_no_warning)
{
    larder_config config = small_config();
    config.max_entries = 10000;
    config.max_workers = 100;
    config.idle_stop_ms = 3600000;
    const char *log = log_after_starting(config);
    assert_contains(log, "ready in");
    cr_assert_null(strstr(log, "warning"), "%s", log);
}

Test(unmet, more_entries_than_the_index_can_hold)
{
    larder_config config = small_config();
    config.max_entries = 1000000;
    assert_contains(log_after_starting(config), "warning: max-entries is 1000000");
}

Test(unmet, more_workers_than_descriptors)
{
    cr_assert_eq(setrlimit(RLIMIT_NOFILE, &(struct rlimit){200, 200}), 0);
    larder_config config = small_config();
    config.max_workers = 500;
    assert_contains(log_after_starting(config), "warning: max-workers is 500");
}

static void do_nothing(const larder_post *post, void *arg)
{
    (void)post;
    (void)arg;
}

Test(unmet, idle_stop_beside_a_companion)
{
    larder_config config = small_config();
    config.idle_stop_ms = 3600000;
    config.companion = &(larder_companion){do_nothing};
    assert_contains(log_after_starting(config), "warning: idle-stop has no effect");
}
