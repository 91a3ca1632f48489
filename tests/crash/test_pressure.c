/* Limits that are reached in a hurry, or that are lower than the last primary's. */
#include <fcntl.h>
#include <glob.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <unistd.h>

#include <larder/nowait.h>

#include "base/probe.h"
#include "client/exchange.h"
#include "support/fixture.h"

SANDBOX_SUITE(pressure);

static larder *cache;

static pid_t start(larder_config config)
{
    config.tmpfs = sandbox_root;
    config.max_workers = 8;
    pid_t primary = primary_start(&config);
    larder_close(cache);
    cache = cache_open(&(larder_options){.timeout_ms = 60000});
    return primary;
}

static void crash_and_lose_the_region(pid_t primary)
{
    glob_t found;
    process_signal(primary, SIGKILL);
    check(glob(sandbox_path("larder-*"), 0, NULL, &found) == 0 && unlink(found.gl_pathv[0]) == 0);
    globfree(&found);
}

static void fill(int count, size_t len, const larder_set_options *options)
{
    static uint64_t value[KIB];
    uint64_t random = 1;
    for (int i = 0; i < count; i++) {
        const char *key = text_of("key-%d", i);
        for (size_t word = 0; word * sizeof *value < len; word++)
            value[word] = random_next(&random);
        larder_write write = {LARDER_OP_SET, TEXT(key), value, len, options};
        assert_ok(larder_submit(cache, &write, 1, 0, NULL));
    }
    assert_ok(larder_sync(cache, NULL));
}

static int count_present(int first, int end)
{
    int present = 0;
    for (int i = first; i < end; i++) {
        const char *key = text_of("key-%d", i);
        present += larder_has(cache, TEXT(key)) == LARDER_OK;
    }
    return present;
}

static void invalidate_unused_tags(int calls)
{
    for (int call = 0; call < calls; call++) {
        const char *tags[8];
        for (size_t i = 0; i < COUNT_OF(tags); i++)
            tags[i] = text_of("unused-%d-%zu", call, i);
        larder_write write = {LARDER_OP_INVALIDATE, .tags = tags, .tag_count = COUNT_OF(tags)};
        assert_ok(larder_submit(cache, &write, 1, 0, NULL));
    }
    assert_ok(larder_sync(cache, NULL));
}

Test(pressure, a_burst_of_unrelated_invalidations_kills_nothing_on_disk)
{
    start((larder_config){.memory = MIB, .disk = 32 * MIB});
    fill(30000, 100, &(larder_set_options){TAGS("kept")});
    assert_ok(larder_flush_prefix(cache, TEXT("nothing")));
    invalidate_unused_tags(500);
    cr_assert_eq(count_present(0, 30000), 30000);
    cr_assert_gt(stats_of(cache).tag_records_dropped, 0);
    larder_close(cache);
}

static atomic_bool *disk_is_held;

static bool hold_the_disk(const char *name)
{
    while (*disk_is_held && strcmp(name, "spill.writing") == 0)
        pause_briefly(0);
    return false;
}

Test(pressure, a_tag_written_afresh_after_its_record_was_dropped_revives_nothing)
{
    disk_is_held = shared_memory(sizeof *disk_is_held);
    probe_hook = hold_the_disk;
    pid_t primary = start((larder_config){.memory = MIB, .disk = 32 * MIB});
    put(cache, "doomed", "value", TAGS("tag"));
    fill(10000, 100, NULL);
    assert_ok(larder_snapshot(cache));

    /* With the disk stalled, the record goes before the tier has been swept for it. */
    *disk_is_held = true;
    fill(10000, 100, NULL);
    assert_ok(larder_invalidate(cache, (const char *[]){"tag"}, 1, NULL));
    invalidate_unused_tags(200);
    assert_ok(larder_record_tag_time(cache, (const char *[]){"tag"}, 1, 0));
    crash_and_lose_the_region(primary);

    *disk_is_held = false;
    start((larder_config){.memory = 16 * MIB, .disk = 32 * MIB});
    assert_status(larder_has(cache, TEXT("doomed")), LARDER_MISS);
    larder_close(cache);
}

static _Noreturn void write_for_ever(void)
{
    static char value[8 * KIB];
    for (uint64_t key = 0;; key++) {
        larder_write write = {LARDER_OP_SET, &key, sizeof key, value, sizeof value};
        require(larder_submit(cache, &write, 1, 0, NULL) == LARDER_OK);
    }
}

Test(pressure, a_count_ends_although_the_ring_never_empties)
{
    start((larder_config){.memory = MIB, .disk = 8 * MIB});
    if (child_fork() == 0)
        write_for_ever();
    eventually(stats_of(cache).disk_entries > 0);
    for (int round = 0; round < 5; round++) {
        uint64_t killed;
        put(cache, "tagged", "value", TAGS("tag"));
        assert_ok(larder_invalidate(cache, (const char *[]){"tag"}, 1, &killed));
        cr_assert_eq(killed, 1);
    }
    larder_close(cache);
}

static bool has_unwritten_entries(void)
{
    const struct disk_index *disk_index = &cache->link->view.disk_index;
    for (uint64_t slot = 0; slot < disk_index->bucket_count * BUCKET_SLOTS; slot++) {
        if (LOAD_RELAXED(*disk_index_hash(disk_index, slot)) != 0 &&
            (LOAD_RELAXED(*disk_index_location(disk_index, slot)) & LOCATION_IN_RING))
            return true;
    }
    return false;
}

Test(pressure, a_smaller_disk_keeps_the_newest_entries)
{
    for (int loses_region = 0; loses_region <= 1; loses_region++) {
        /* So large that the journal does not fill, which would retire the snapshot. */
        pid_t primary = start((larder_config){.memory = MIB, .disk = 44 * MIB});
        if (loses_region)
            assert_ok(larder_snapshot(cache));
        fill(60000, 20, NULL);
        /* What is still in the region would be lost with it. */
        eventually(!has_unwritten_entries());
        cr_assert_eq(stats_of(cache).disk_dropped, 0);
        if (loses_region)
            crash_and_lose_the_region(primary);
        else
            process_signal(primary, SIGTERM);

        start((larder_config){.memory = MIB, .disk = 4 * MIB});
        cr_assert_eq(count_present(0, 1000), 0);
        cr_assert_eq(count_present(40000, 41000), 1000);
        assert_ok(larder_check(sandbox_cache, NULL, NULL));
        assert_ok(larder_stop(cache, LARDER_STOP_DISCARD));
    }
    larder_close(cache);
}

static _Atomic uint64_t *largest_size;

static bool measure_the_directory(const char *name)
{
    glob_t found;
    if (strcmp(name, "restore.block") != 0 || glob(sandbox_path("cache/*"), 0, NULL, &found) != 0)
        return false;
    uint64_t size = 0;
    for (size_t i = 0; i < found.gl_pathc; i++) {
        struct stat file;
        size += stat(found.gl_pathv[i], &file) == 0 ? (uint64_t)file.st_size : 0;
    }
    globfree(&found);
    *largest_size = max_u64(*largest_size, size);
    return false;
}

Test(pressure, restoring_into_less_memory_stays_within_the_disk_and_loses_nothing)
{
    largest_size = shared_memory(sizeof *largest_size);
    probe_hook = measure_the_directory;
    pid_t primary = start((larder_config){.memory = 12 * MIB, .disk = 8 * MIB});
    fill(6000, 1000, NULL);
    process_signal(primary, SIGTERM);

    start((larder_config){.memory = MIB, .disk = 8 * MIB});
    cr_assert(*largest_size > 0 && *largest_size <= 8 * MIB);
    cr_assert_eq(count_present(0, 6000), 6000);
    larder_close(cache);
}

Test(pressure, a_journal_whose_end_is_wiped_is_not_believed)
{
    static const char zeros[4096];
    pid_t primary = start((larder_config){.memory = MIB, .disk = MIB});
    put(cache, "doomed", "value");
    assert_ok(larder_snapshot(cache));
    assert_ok(larder_delete(cache, TEXT("doomed")));
    crash_and_lose_the_region(primary);

    int fd = open(sandbox_path("cache/journal"), O_WRONLY | O_CLOEXEC);
    cr_assert_eq(pwrite(fd, zeros, sizeof zeros, 5 * sizeof(uint64_t)), sizeof zeros);
    close(fd);
    assert_status(larder_check(sandbox_cache, NULL, NULL), LARDER_CORRUPT);
    start((larder_config){.memory = MIB, .disk = MIB});
    assert_status(larder_has(cache, TEXT("doomed")), LARDER_MISS);
    larder_close(cache);
}
