/* A disk that is full, fails or stalls. */
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "disk/common.h"

DISK_SUITE(failures);

static const struct series early = {"early", 50, KIB};
static const struct series flood = {"flood", 3000, KIB};
static const struct series later = {"later", 50, KIB};

/* The newest go last and one by one, since a buffered batch is applied in no particular order. */
static void store_flood(void)
{
    const struct series older = {flood.prefix, flood.count - MEMORY_ENTRIES, KIB};
    const struct series newest = {flood.prefix, MEMORY_ENTRIES, KIB, older.count};
    store(older);
    store(newest);
}

/* Every entry is either still there or counted. */
static void assert_drops_are_counted_and_logged_once(void)
{
    const struct series newest = {flood.prefix, MEMORY_ENTRIES, KIB, flood.count - MEMORY_ENTRIES};
    larder_stats stats = stats_of(cache);
    cr_assert_gt(stats.disk_dropped, 0);
    assert_number(stats.entries + stats.disk_entries + stats.disk_dropped + stats.disk_evictions,
                  early.count + flood.count);
    assert_number(lines_with(logged, LARDER_LOG_WARNING, "being dropped"), 1);
    assert_number(count_in(newest, "memory"), newest.count);
    assert_whole(newest);
}

static bool evictions_reach_the_disk(void)
{
    store(later);
    evict_all();
    return count_in(later, "disk") == later.count;
}

static void assert_the_tier_recovers(void)
{
    eventually(evictions_reach_the_disk());
    restart(STOP);
    assert_whole(later);
    count_read(flood);
    assert_sound();
}

/* ---- Failing -------------------------------------------------------------------------------- */

Test(failures, while_writes_fail_evictions_are_dropped_and_the_cache_goes_on)
{
    serve();
    store(early);
    evict_to_files();
    faults->writes_fail = true;
    store_flood();
    eventually(stats_of(cache).disk_entries == early.count);
    assert_drops_are_counted_and_logged_once();
    assert_number(count_in(early, "disk"), early.count);
    assert_status(larder_snapshot(cache), LARDER_IO);
    assert_contains(larder_errmsg(cache), "snapshot");

    faults->writes_fail = false;
    assert_the_tier_recovers();
}

Test(failures, a_change_that_cannot_be_recorded_gives_up_the_tier_rather_than_be_undone)
{
    const larder_write writes[] = {
        {LARDER_OP_DELETE, "k", 1},
        {LARDER_OP_SET, "k", 1, "new", 3},
        {LARDER_OP_INVALIDATE, TAGS("t")},
    };
    for (size_t i = 0; i < COUNT_OF(writes); i++) {
        for (enum ending ending = CRASH; ending < ENDINGS; ending++) {
            serve();
            put(cache, "k", "old", TAGS("t"));
            store(early);
            evict_to_files();
            faults->writes_fail = true;
            assert_ok(larder_submit(cache, &writes[i], 1, 0, NULL));
            assert_ok(larder_sync(cache, NULL));
            assert_number(lines_with(logged, LARDER_LOG_WARNING, "given up"), 1);
            end(ending);

            faults->writes_fail = false;
            serve();
            cr_assert_str_neq(tiered_value_of(cache, "k"), "old");
            assert_number(count_read(early), ending == CRASH ? early.count : 0);
            forget();
        }
    }
}

Test(failures, a_stop_whose_snapshot_fails_says_so_and_revives_nothing)
{
    serve();
    store(early);
    snapshot();
    faults->writes_fail = true;
    series_delete(early);
    assert_status(larder_stop(cache, 0), LARDER_IO);
    assert_contains(larder_errmsg(cache), "snapshot");
    cr_assert_eq(waitpid(primary, NULL, 0), primary);
    cr_assert_not(file_exists("snapshot") || file_exists("snapshot.tmp"));

    /* A disk that still fails does not keep the next primary from serving. */
    serve();
    assert_gone(early);
    put(cache, "k", "v");
    assert_value(cache, "k", "v");
}

/* ---- Stalling ------------------------------------------------------------------------------- */

static struct gate *serve_and_stall(void)
{
    config.memory = 256 * KIB;
    serve();
    struct gate *disk = gate_close("spill.writing");
    store(early, TAGS("early"));
    gate_await(disk);
    return disk;
}

Test(failures, while_the_disk_thread_is_stalled_writes_go_on_and_evictions_are_dropped)
{
    struct gate *disk = serve_and_stall();
    store_flood();
    assert_drops_are_counted_and_logged_once();
    assert_number(count_in(early, "disk"), early.count);
    series_delete(early);
    assert_gone(early);

    gate_open(disk);
    assert_the_tier_recovers();
    assert_gone(early);
}

Test(failures, statistics_are_answered_while_the_disk_thread_is_stalled_after_an_invalidation)
{
    atomic_bool *answered = shared_memory(sizeof *answered);
    serve_and_stall();
    assert_ok(larder_invalidate(cache, LIST("early"), NULL));
    assert_gone(early);
    if (child_fork() == 0) {
        larder_stats stats;
        *answered = larder_get_stats(cache, &stats) == LARDER_OK;
        child_exit();
    }
    eventually(*answered);
}

/* ---- Full ----------------------------------------------------------------------------------- */

static void unmount_and_leave(void)
{
    umount2(sandbox_cache, MNT_DETACH);
    sandbox_leave();
}

TestSuite(full_disk, .init = suite_enter, .fini = unmount_and_leave, .timeout = 120);

/* In a namespace that ends with the test. */
static void mount_small_disk(void)
{
    check(mkdir(sandbox_cache, 0700) == 0);
    if (unshare(CLONE_NEWNS) != 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
        mount("tmpfs", sandbox_cache, "tmpfs", 0, "size=1m,mode=0700") != 0)
        cr_skip_test("cannot mount a small file system: %s", strerror(errno));
}

static void take_all_space(void)
{
    static const char page[4 * KIB];
    int fd = open(file_path("hog"), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    while (write(fd, page, sizeof page) > 0)
        continue;
    check(errno == ENOSPC);
    close(fd);
}

Test(full_disk, evictions_are_dropped_and_the_cache_goes_on_until_there_is_space_again)
{
    mount_small_disk();
    serve();
    store(early);
    evict_to_files();
    take_all_space();
    store_flood();
    eventually(stats_of(cache).disk_entries < early.count + 4);
    assert_drops_are_counted_and_logged_once();
    cr_assert_gt(lines_with(logged, LARDER_LOG_WARNING, "No space left"), 0);
    assert_number(count_in(early, "disk"), early.count);

    check(unlink(file_path("hog")) == 0);
    assert_the_tier_recovers();
    assert_whole(early);
}

Test(full_disk, deletions_last_and_the_next_primary_starts)
{
    const struct series many = {"many", 2000, 8};
    mount_small_disk();
    for (enum ending ending = STOP; ending < ENDINGS; ending++) {
        serve();
        store(many);
        evict_to_files();
        take_all_space();
        series_delete(many);
        if (ending == STOP)
            process_signal(primary, SIGTERM);
        else
            end(ending);
        take_all_space();

        serve();
        assert_gone(many);
        put(cache, "k", "v");
        assert_value(cache, "k", "v");
        forget();
    }
}
