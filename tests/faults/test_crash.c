/* What workers see when the primary is killed, and what the next one starts from. */
#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

#include "disk/disk_index.h"
#include "faults/common.h"
#include "store/layout.h"

FAULT_SUITE(crash);

/* ---- While there is no primary -------------------------------------------------------------- */

Test(crash, reads_of_both_tiers_go_on_and_entries_still_expire)
{
    serve();
    put(cache, "brief on disk", "v", .ttl_ms = HOUR);
    stock();
    put(cache, "brief", "v", .ttl_ms = HOUR);
    process_signal(primary, SIGKILL);

    time_advance(HOUR - 1);
    assert_whole(in_files);
    assert_whole(in_memory);
    assert_nothing_is_revived();
    assert_tier("brief", "memory");
    assert_tier("brief on disk", "disk");
    time_advance(1);
    assert_tier("brief", "(miss)");
    assert_tier("brief on disk", "(miss)");
}

static larder_status make_change(larder *handle, unsigned which)
{
    switch (which) {
    case 0:
        return larder_set(handle, TEXT("replaced"), TEXT("new"), NULL);
    case 1:
        return larder_delete(handle, TEXT("removed"));
    case 2:
        return larder_invalidate(handle, LIST("tag"), NULL);
    default:
        return larder_incr(handle, TEXT("n"), 1, NULL, NULL);
    }
}

#define CHANGES 4

static void prepare_changes(void)
{
    serve();
    put(cache, "replaced", "old");
    put(cache, "removed", "old");
    put(cache, "tagged", "old", TAGS("tag"));
    put(cache, "n", "10");
}

static void assert_unchanged(void)
{
    assert_value(cache, "replaced", "old");
    assert_value(cache, "removed", "old");
    assert_value(cache, "tagged", "old");
    assert_value(cache, "n", "10");
}

Test(crash, writes_wait_for_the_next_primary)
{
    pid_t writers[CHANGES];
    prepare_changes();
    process_signal(primary, SIGKILL);
    for (unsigned i = 0; i < CHANGES; i++) {
        writers[i] = child_fork();
        if (writers[i] == 0) {
            require(make_change(cache, i) == LARDER_OK);
            child_exit();
        }
        eventually(is_asleep(writers[i]));
    }
    assert_unchanged();

    serve();
    for (unsigned i = 0; i < CHANGES; i++)
        child_join(writers[i]);
    assert_value(cache, "replaced", "new");
    assert_absent(cache, "removed");
    assert_absent(cache, "tagged");
    assert_value(cache, "n", "11");
}

/* Opening has the same short budget, which a busy machine can use up. */
static larder *attach_impatiently(void)
{
    larder *handle;
    eventually(larder_open(sandbox_cache, &(larder_options){.timeout_ms = 50}, &handle) ==
               LARDER_OK);
    return handle;
}

Test(crash, writes_that_outlast_their_budget_fail_clearly_and_are_not_applied_later)
{
    skip_when_buffering();
    prepare_changes();
    larder *impatient = attach_impatiently();
    process_signal(primary, SIGKILL);
    for (unsigned i = 0; i < CHANGES; i++) {
        assert_status(make_change(impatient, i), LARDER_NO_PRIMARY);
        assert_contains(larder_errmsg(impatient), sandbox_cache);
        assert_contains(larder_errmsg(impatient), "larder serve");
    }

    serve();
    eventually(larder_set(impatient, TEXT("later"), TEXT("v"), NULL) == LARDER_OK);
    assert_unchanged();
    larder_close(impatient);
}

/* ---- The region survives -------------------------------------------------------------------- */

Test(crash, entries_waiting_to_be_written_survive_and_so_do_changes_to_them)
{
    const char *const points[] = {"spill.writing", "spill.written"};
    const struct series kept = {"kept", 100, 300};
    const struct series removed = {"removed", 20, 300};
    const struct series tagged = {"tagged", 20, 300};
    const struct series replaced = {"replaced", 20, 300, .edition = 2};
    for (size_t i = 0; i < COUNT_OF(points); i++) {
        serve();
        struct gate *gate = gate_close(points[i]);
        store(kept);
        store(removed);
        store(tagged, TAGS("tag"));
        store(((struct series){"replaced", 20, 300, .edition = 1}));
        evict_all();
        gate_await(gate);
        series_delete(removed);
        assert_ok(larder_invalidate(cache, LIST("tag"), NULL));
        store(replaced);
        assert_number(count_in(kept, "disk"), kept.count);

        /* The second crash finds them carried over, and perhaps still not written. */
        restart(CRASH);
        assert_logged(LARDER_LOG_INFO, "recovered the region");
        restart(CRASH);
        assert_whole(kept);
        assert_whole(replaced);
        assert_gone(removed);
        assert_gone(tagged);
        assert_sound();
        forget();
    }
}

static larder_status count_once(const char *counter, const char *key, int64_t *value)
{
    return larder_incr(cache, TEXT(counter), 1, &(larder_incr_options){0, TEXT(key)}, value);
}

Test(crash, idempotency_keys_keep_their_outcomes_and_their_sixty_seconds)
{
    int64_t value;
    serve();
    put(cache, "word", "text");
    assert_ok(count_once("n", "first", NULL));
    assert_ok(count_once("n", "second", NULL));
    assert_status(count_once("word", "refused", NULL), LARDER_WRONG_TYPE);
    put(cache, "word", "5");
    evict_to_files();

    for (enum ending ending = CRASH; ending < ENDINGS; ending++) {
        time_advance(30 * SECOND - 1);
        restart(ending);
        assert_ok(count_once("n", "first", &value));
        assert_number(value, 1);
        assert_status(count_once("word", "refused", NULL), LARDER_WRONG_TYPE);
    }
    time_advance(2);
    assert_ok(count_once("n", "first", &value));
    assert_number(value, 3);
}

static const char *const steps_of_a_change[] = {
    "commit.staged",  "commit.armed",    "commit.linked",
    "commit.applied", "commit.recorded", "reply.drop",
};

/* The worker dies with the primary, so nothing sends the change again. */
static void crash_during(const char *point, void (*change)(void))
{
    struct gate *gate = gate_close(point);
    pid_t worker = child_fork();
    if (worker == 0) {
        change();
        child_exit();
    }
    gate_await(gate);
    process_signal(worker, SIGKILL);
    restart(CRASH);
}

static void invalidate_three_tags(void)
{
    larder_invalidate(cache, LIST("a", "b", "c"), NULL);
}

Test(crash, a_change_in_flight_that_no_one_retries_is_whole_or_absent)
{
    const struct series tagged = {"tagged", 3, 10};
    unsigned applied = 0;
    serve();
    for (size_t i = 0; i < COUNT_OF(steps_of_a_change); i++) {
        for (unsigned key = 0; key < tagged.count; key++)
            put(cache, series_key(tagged, key), "v", TAGS(text_of("%c", 'a' + key)));
        crash_during(steps_of_a_change[i], invalidate_three_tags);
        unsigned left = count_present(tagged);
        check(left == 0 || left == tagged.count, "at %s", steps_of_a_change[i]);
        applied += left == 0;
    }
    cr_assert(applied > 0 && applied < COUNT_OF(steps_of_a_change));
}

static const char *job;

static void count_the_job(void)
{
    count_once("n", job, NULL);
}

Test(crash, an_increment_in_flight_counts_once_when_another_worker_repeats_its_key)
{
    serve();
    for (size_t i = 0; i < COUNT_OF(steps_of_a_change); i++) {
        int64_t value;
        job = steps_of_a_change[i];
        crash_during(job, count_the_job);
        assert_ok(count_once("n", job, &value));
        assert_number(value, i + 1);
        assert_value(cache, "n", text_of("%zu", i + 1));
    }
}

/* ---- The region does not -------------------------------------------------------------------- */

/* A worker from before the crash still has the lost region mapped, and must let go of it. */
static void assert_starts_from_disk(larder *veteran, const char *reason)
{
    serve();
    assert_logged(LARDER_LOG_WARNING, "its region is lost");
    assert_logged(LARDER_LOG_WARNING, reason);
    assert_logged(LARDER_LOG_WARNING, "starting from what is provably current on disk");
    assert_gone(in_memory);
    assert_nothing_is_revived();
    assert_number(count_read(in_files), in_files.count);
    cr_assert_not(series_read(veteran, in_memory, 0));
    eventually(series_read(veteran, in_files, 0));
    assert_sound();
    larder_close(veteran);
}

Test(crash, with_a_memfd_the_cache_starts_from_disk_and_says_so)
{
    config.tmpfs = sandbox_path("absent");
    serve();
    assert_logged(LARDER_LOG_WARNING, "will not survive a crash");
    stock();
    larder *veteran = attach(NULL);
    end(CRASH);
    assert_starts_from_disk(veteran, config.tmpfs);
}

Test(crash, a_region_unlinked_while_live_serves_on_and_is_missed_only_after_a_crash)
{
    serve();
    check(unlink(region_path()) == 0);
    eventually(lines_with(logged, LARDER_LOG_WARNING, "the region's file was removed") > 0);
    stock();
    restart(STOP);
    assert_stock_is_whole();

    check(unlink(region_path()) == 0);
    stock();
    larder *veteran = attach(NULL);
    end(CRASH);
    assert_starts_from_disk(veteran, config.tmpfs);
}

Test(crash, a_damaged_region_is_discarded_and_the_cache_starts_from_disk)
{
    serve();
    stock();
    larder *veteran = attach(NULL);
    end(CRASH);
    region_overwrite(offsetof(struct header, head), &(uint64_t){UINT64_MAX}, sizeof(uint64_t));
    assert_starts_from_disk(veteran, "its log");
    assert_number(region_count(), 1);
}

static size_t disk_index_offset(void)
{
    struct header header;
    int fd = open(region_path(), O_RDONLY | O_CLOEXEC);
    check(fd >= 0 && read(fd, &header, sizeof header) == (ssize_t)sizeof header);
    close(fd);
    return layout_extents(&header.shape).disk_index;
}

Test(crash, a_false_claim_that_the_disk_was_swept_revives_nothing)
{
    serve();
    stock();
    end(CRASH);
    size_t disk_index = disk_index_offset();
    uint64_t every_stamp = UINT64_MAX;
    region_overwrite(disk_index + offsetof(struct disk_index_header, swept), &every_stamp,
                     sizeof(uint64_t));
    for (size_t place = 0; place < SEGMENT_TABLE; place++)
        region_overwrite(disk_index + offsetof(struct disk_index_header, segments) +
                             place * sizeof(struct segment) + offsetof(struct segment, swept),
                         &every_stamp, sizeof(uint64_t));

    serve();
    assert_stock_is_whole();
    uint64_t invalidated;
    assert_ok(larder_invalidate(cache, LIST("kept"), &invalidated));
    assert_number(invalidated, in_files.count);
    assert_gone(in_files);
    assert_sound();
}

/* Nothing makes `tmpfs` be one, and on a real disk the region's pages were never synced. */
Test(crash, after_a_reboot_the_cache_is_empty_even_if_the_regions_file_is_still_there)
{
    serve();
    stock();
    end(CRASH);
    reboot(SECOND);
    serve();
    assert_logged(LARDER_LOG_WARNING, "from before the machine restarted");
    assert_logged(LARDER_LOG_WARNING, "starting empty");
    larder_stats stats = stats_of(cache);
    assert_number(stats.entries + stats.disk_entries, 0);
    assert_gone(in_files);
    assert_number(region_count(), 1);

    stock();
    restart(CRASH);
    assert_stock_is_whole();
}
