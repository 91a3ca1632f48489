/* larder_config.owner_pid, and the flags that go with it. */
#include <grp.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/probe.h"
#include "launch/common.h"

SANDBOX_SUITE(owner);

static larder_config owned_by(pid_t owner, uint32_t flags)
{
    larder_config config = small_config();
    config.owner_pid = owner;
    config.flags = flags;
    return config;
}

static pid_t start_and_fill(larder_config config)
{
    pid_t primary = daemon_start(&config);
    larder *cache = cache_open(NULL);
    put(cache, "k", "v");
    larder_close(cache);
    return primary;
}

static void assert_successor_finds(larder_config config, const char *expected)
{
    daemon_start(&config);
    larder *cache = cache_open(NULL);
    assert_value(cache, "k", expected);
    larder_close(cache);
}

static void crash(pid_t primary)
{
    cr_assert_eq(kill(primary, SIGKILL), 0);
    eventually(has_ended(primary));
}

static void assert_nothing_is_left(pid_t primary)
{
    eventually(has_ended(primary));
    cr_assert_eq(count_files("larder*"), 0);
    cr_assert_eq(count_files("cache/*"), 0);
}

static void assert_stops_with_a_snapshot_when_its_owner_is_a_zombie(void)
{
    pid_t owner = bystander_start();
    pid_t primary = start_and_fill(owned_by(owner, 0));
    cr_assert_eq(kill(owner, SIGKILL), 0);
    eventually(has_ended(primary));
    assert_successor_finds(owned_by(getpid(), 0), "v");
}

Test(owner, its_end_stops_the_primary_with_a_snapshot)
{
    assert_stops_with_a_snapshot_when_its_owner_is_a_zombie();
}

static bool lacks_pidfd(const char *name)
{
    return strcmp(name, "owner.no-pidfd") == 0;
}

Test(owner, its_end_is_noticed_on_a_kernel_without_pidfd)
{
    probe_hook = lacks_pidfd;
    assert_stops_with_a_snapshot_when_its_owner_is_a_zombie();
}

Test(owner, one_that_has_ended_is_refused)
{
    pid_t owners[] = {bystander_start(), -1};
    process_signal(owners[0], SIGKILL);
    for (size_t i = 0; i < COUNT_OF(owners); i++) {
        larder_config config = owned_by(owners[i], 0);
        assert_status(larder_serve_detached(sandbox_cache, &config, NULL), LARDER_INVALID);
        assert_contains(larder_errmsg(NULL), "owner_pid");
    }
    cr_assert_eq(count_files("cache"), 0);
}

Test(owner, a_transient_cache_leaves_nothing_when_its_owner_is_killed)
{
    pid_t owner = bystander_start();
    larder_config config = owned_by(owner, LARDER_CONFIG_TRANSIENT);
    config.program = PRIMARY_PROGRAM;
    pid_t primary = start_and_fill(config);
    process_signal(owner, SIGKILL);
    assert_nothing_is_left(primary);
}

Test(owner, a_transient_cache_leaves_nothing_after_a_signal_or_a_stop)
{
    pid_t primary = start_and_fill(owned_by(0, LARDER_CONFIG_TRANSIENT));
    cr_assert_eq(kill(primary, SIGTERM), 0);
    assert_nothing_is_left(primary);

    primary = start_and_fill(owned_by(0, LARDER_CONFIG_TRANSIENT));
    larder *cache = cache_open(NULL);
    assert_ok(larder_snapshot(cache));
    assert_ok(larder_stop(cache, 0));
    assert_nothing_is_left(primary);
    assert_absent(cache, "k");
    larder_close(cache);
}

Test(owner, a_transient_cache_survives_a_crash_for_the_same_owner_alone)
{
    larder_config config = owned_by(getpid(), LARDER_CONFIG_TRANSIENT);
    crash(start_and_fill(config));
    assert_successor_finds(config, "v");
    crash(primary_pid());
    assert_successor_finds(owned_by(bystander_start(), LARDER_CONFIG_TRANSIENT), "(miss)");
    cr_assert_eq(count_files("larder-*"), 1);
}

Test(owner, a_transient_cache_restores_no_one_elses_snapshot)
{
    pid_t primary = start_and_fill(small_config());
    cr_assert_eq(kill(primary, SIGTERM), 0);
    eventually(has_ended(primary));
    assert_successor_finds(owned_by(getpid(), LARDER_CONFIG_TRANSIENT), "(miss)");
}

Test(owner, a_new_one_never_attaches_to_the_last_ones_cache)
{
    probe_hook = lacks_pidfd;
    pid_t owner = bystander_start();
    start_and_fill(owned_by(owner, LARDER_CONFIG_TRANSIENT));
    process_signal(owner, SIGKILL);

    larder_config config = owned_by(getpid(), LARDER_CONFIG_TRANSIENT);
    larder *cache = cache_open(
        &(larder_options){.start = LARDER_START_DAEMON, .config = &config, .timeout_ms = 30000});
    assert_absent(cache, "k");
    put(cache, "k", "new");
    larder_close(cache);
}

Test(owner, a_worker_restarts_what_root_started_as_the_directorys_user)
{
    if (geteuid() != 0)
        cr_skip_test("it needs root");
    cr_assert_eq(chmod(sandbox_root, 01777), 0);
    cr_assert(mkdir(sandbox_cache, 0700) == 0 && chown(sandbox_cache, NOBODY, NOBODY) == 0);
    pid_t master = bystander_start();
    larder_config config =
        owned_by(master, LARDER_CONFIG_TRANSIENT | LARDER_CONFIG_AS_DIRECTORY_USER);
    pid_t primary = start_and_fill(config);
    assert_contains(contents_of(text_of("/proc/%d/status", primary)), "Uid:\t65534\t65534\t65534");
    crash(primary);

    pid_t worker = child_fork();
    if (worker == 0) {
        larder *cache;
        require(setgroups(0, NULL) == 0 && setgid(NOBODY) == 0 && setuid(NOBODY) == 0);
        require(larder_open(sandbox_cache,
                            &(larder_options){.start = LARDER_START_DAEMON, .config = &config},
                            &cache) == LARDER_OK);
        require(strcmp(value_of(cache, "k"), "v") == 0);
        child_exit();
    }
    child_join(worker);
    primary = primary_pid();
    process_signal(master, SIGKILL);
    assert_nothing_is_left(primary);
}
