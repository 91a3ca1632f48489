/* A master and the primary that it respawns, and the regions that crashes leave on tmpfs. */
#include <signal.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "faults/common.h"

FAULT_SUITE(master);

static larder_primary *spawn(void)
{
    larder_primary *child;
    assert_ok(larder_primary_spawn(sandbox_cache, &config, &child));
    primary = larder_primary_pid(child);
    cache = attach(NULL);
    return child;
}

static void assert_respawns(larder_primary *child)
{
    assert_ok(larder_primary_respawn(child));
    cr_assert_neq(larder_primary_pid(child), primary);
    primary = larder_primary_pid(child);
    larder_stats stats = stats_of(cache);
    assert_number(stats.pid, primary);
    assert_number(stats.memory_limit, MIB);
    assert_stock_is_whole();
    assert_number(region_count(), 1);
}

Test(master, respawns_the_primary_with_one_call_however_it_ended)
{
    larder_primary *child = spawn();
    stock();
    config.memory = 2 * MIB;

    process_signal(primary, SIGKILL);
    assert_respawns(child);

    pid_t unreaped = primary;
    check(kill(primary, SIGKILL) == 0);
    eventually(has_exited(primary));
    assert_respawns(child);
    cr_assert_eq(waitpid(unreaped, NULL, WNOHANG), -1);

    process_signal(primary, SIGTERM);
    assert_respawns(child);
    larder_primary_close(child);
    assert_number(region_count(), 0);
}

Test(master, cannot_respawn_a_living_primary_and_nor_can_a_worker)
{
    larder_primary *child = spawn();
    assert_status(larder_primary_respawn(child), LARDER_RUNNING);
    assert_contains(larder_errmsg(NULL), text_of("pid %d", primary));
    process_signal(primary, SIGSTOP);
    assert_status(larder_primary_respawn(child), LARDER_RUNNING);
    process_signal(primary, SIGCONT);

    pid_t worker = child_fork();
    if (worker == 0) {
        require(larder_primary_respawn(child) == LARDER_INVALID);
        child_exit();
    }
    child_join(worker);
    assert_number(larder_primary_pid(child), primary);
    assert_number(stats_of(cache).pid, primary);
    larder_primary_close(child);
}

static _Atomic(const char *) *fatal_point;

static void die_at_fatal_point(const char *name)
{
    const char *point = *fatal_point;
    if (point != NULL && strcmp(name, point) == 0)
        kill(getpid(), SIGKILL);
}

Test(master, can_try_again_after_respawns_that_fail_and_no_region_is_left)
{
    const char *const points[] = {"takeover.created", "recover.record", "takeover.filled",
                                  "takeover.retired", "takeover.created"};
    fatal_point = shared_memory(sizeof *fatal_point);
    probe_observer = die_at_fatal_point;
    larder_primary *child = spawn();
    stock();
    process_signal(primary, SIGKILL);

    check(chmod(sandbox_cache, 0777) == 0);
    assert_status(larder_primary_respawn(child), LARDER_DENIED);
    check(chmod(sandbox_cache, 0700) == 0);
    for (size_t i = 0; i < COUNT_OF(points); i++) {
        *fatal_point = points[i];
        assert_status(larder_primary_respawn(child), LARDER_NO_PRIMARY);
        assert_contains(larder_errmsg(NULL), "died while starting");
        check(region_count() <= 2, "after a crash at %s", points[i]);
    }
    *fatal_point = NULL;
    assert_respawns(child);
    larder_primary_close(child);
    assert_number(region_count(), 0);
}

static _Noreturn void respawn_and_wait(_Atomic pid_t *respawned)
{
    larder_primary *child;
    require(larder_primary_spawn(sandbox_cache, &config, &child) == LARDER_OK);
    require(kill(larder_primary_pid(child), SIGKILL) == 0);
    require(waitpid(larder_primary_pid(child), NULL, 0) > 0);
    require(larder_primary_respawn(child) == LARDER_OK);
    *respawned = larder_primary_pid(child);
    for (;;)
        pause();
}

Test(master, takes_a_respawned_primary_down_cleanly_when_it_dies)
{
    _Atomic pid_t *respawned = shared_memory(sizeof *respawned);
    pid_t master = child_fork();
    if (master == 0)
        respawn_and_wait(respawned);
    eventually(*respawned != 0);
    cache = attach(NULL);
    stock();

    process_signal(master, SIGKILL);
    child_join(*respawned);
    assert_number(region_count(), 0);
    /* Only the snapshot of a clean stop is believed after a reboot. */
    reboot(SECOND);
    serve();
    assert_stock_is_whole();
}

FAULT_SUITE(regions);

static pid_t serve_beside(const char *name)
{
    pid_t pid;
    assert_ok(larder_serve_detached(sandbox_path(name), &config, &pid));
    return pid;
}

Test(regions, one_whose_directory_is_gone_is_removed_and_other_caches_keep_theirs)
{
    larder *neighbour;
    serve();
    stock();
    end(CRASH);
    pid_t living = serve_beside("living");
    process_signal(serve_beside("abandoned"), SIGKILL);
    sandbox_remove_tree(sandbox_path("abandoned"));
    assert_number(region_count(), 3);

    process_signal(serve_beside("newcomer"), SIGTERM);
    assert_number(region_count(), 2);
    serve();
    assert_stock_is_whole();
    assert_ok(larder_stop(cache, LARDER_STOP_DISCARD));
    assert_ok(larder_open(sandbox_path("living"), NULL, &neighbour));
    assert_number(stats_of(neighbour).pid, living);
    assert_number(region_count(), 1);
    larder_close(neighbour);
}

Test(regions, one_is_recovered_and_removed_though_the_next_primary_uses_another_tmpfs)
{
    serve();
    stock();
    end(CRASH);
    config.tmpfs = sandbox_path("elsewhere");
    check(mkdir(config.tmpfs, 0700) == 0);
    serve();
    assert_stock_is_whole();
    assert_number(region_count(), 1);
    config.tmpfs = sandbox_root;
    assert_number(region_count(), 0);
}
