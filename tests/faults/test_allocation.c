/* The first allocation fails, then the second, and so on until a run needs no more. */
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include <larder/object.h>

#include "base/error.h"
#include "disk/segment_files.h"
#include "faults/common.h"
#include "faults/famine.h"

static char compressible[2000];

static void enter(void)
{
    suite_enter();
    famine_install();
    memset(compressible, 'z', sizeof compressible - 1);
}

TestSuite(allocation, .init = enter, .fini = sandbox_leave, .timeout = 120);

static unsigned spared;

/* ---- An errand that uses every kind of call ------------------------------------------------- */

static larder_status by_setting(larder *handle, const char *key)
{
    return larder_set(handle, TEXT(key), TEXT(compressible), &(larder_set_options){TAGS("a", "b")});
}

static larder_status by_deleting(larder *handle, const char *key)
{
    return larder_delete(handle, TEXT(key));
}

static larder_status by_counting(larder *handle, const char *key)
{
    return larder_incr(handle, TEXT(key), 1, NULL, NULL);
}

static larder_status by_invalidating(larder *handle, const char *key)
{
    uint64_t killed;
    return larder_invalidate(handle, LIST(key, "another"), &killed);
}

static larder_status by_flushing(larder *handle, const char *key)
{
    return larder_flush_prefix(handle, TEXT(key));
}

static larder_status by_batch(larder *handle, const char *key)
{
    return larder_set_many(handle, &(larder_item){TEXT(key), TEXT("new")}, 1);
}

static larder_status by_submitting(larder *handle, const char *key)
{
    larder_write write = {LARDER_OP_INCR, TEXT(key), .delta = 1, .context = handle};
    TRY(larder_submit(handle, &write, 1, 0, NULL));
    return larder_sync(handle, NULL);
}

static larder_status by_packing(larder *handle, const char *key)
{
    msgpack_object letter = {MSGPACK_OBJECT_POSITIVE_INTEGER, {.u64 = 'x'}};
    return larder_set_object(handle, TEXT(key), &letter, NULL);
}

#define BEFORE "7"

static const struct change {
    const char *key;
    larder_status (*make)(larder *handle, const char *key);
    const char *after;
} changes[] = {
    {"counted", by_counting, "8"},      {"set", by_setting, compressible},
    {"removed", by_deleting, "(miss)"}, {"tagged", by_invalidating, "(miss)"},
    {"flushed", by_flushing, "(miss)"}, {"batched", by_batch, "new"},
    {"submitted", by_submitting, "8"},  {"packed", by_packing, "x"},
};

static larder_status outcomes[COUNT_OF(changes)];

static void prepare_errand(void)
{
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        put(cache, changes[i].key, BEFORE, TAGS(changes[i].key));
        outcomes[i] = LARDER_NO_MEMORY;
    }
    put(cache, "compressed", compressible, TAGS("kept"));
    evict_to_files();
}

static void list_keys(larder *handle)
{
    larder_cursor *cursor;
    const void *key;
    size_t len;
    larder_info info;
    unsigned listed = 0;
    larder_cursor_options options = {.tag = "kept"};
    larder_status status = judged(handle, larder_cursor_open(handle, &options, &cursor));
    if (status != LARDER_OK)
        return;
    while ((status = larder_cursor_next(cursor, &key, &len, &info)) == LARDER_OK)
        listed++;
    if (status == LARDER_MISS)
        assert_number(listed, in_files.count + 1);
    else
        judged(handle, status);
    larder_cursor_close(cursor);
}

static void read_in_every_way(larder *handle)
{
    void *value;
    size_t len;
    larder *other;
    larder_stats stats;
    msgpack_unpacked object;
    list_keys(handle);
    if (judged(handle, larder_get_alloc(handle, TEXT("compressed"), &value, &len)) == LARDER_OK) {
        check(strcmp(value, compressible) == 0);
        free(value);
    }
    if (judged(handle, larder_get_object(handle, TEXT("packed"), &object)) == LARDER_OK)
        check(object.data.via.u64 == (uint64_t)BEFORE[0]);
    msgpack_unpacked_destroy(&object);
    if (judged(handle, larder_get_stats(handle, &stats)) == LARDER_OK)
        assert_number(stats.memory_limit, config.memory);
    if (judged(handle, larder_open_namespace(handle, "other", &other)) == LARDER_OK)
        larder_close(other);
}

static void run_errand(larder_start start)
{
    larder *handle;
    larder_options options = {.config = &config, .timeout_ms = 30 * SECOND, .start = start};
    if (judged(NULL, larder_open(sandbox_cache, &options, &handle)) != LARDER_OK) {
        check(handle == NULL);
        return;
    }
    read_in_every_way(handle);
    for (size_t i = 0; i < COUNT_OF(changes); i++)
        outcomes[i] = judged(handle, changes[i].make(handle, changes[i].key));
    larder_close(handle);
}

/* What was acknowledged holds, and what was refused did not happen. */
static void assert_errand_is_accounted_for(bool may_lose)
{
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        const char *found = tiered_value_of(cache, changes[i].key);
        bool may_be_new = outcomes[i] == LARDER_OK || outcomes[i] == LARDER_UNCERTAIN;
        bool is_right = (may_be_new && strcmp(found, changes[i].after) == 0) ||
                        (outcomes[i] != LARDER_OK && strcmp(found, BEFORE) == 0) ||
                        (may_lose && strcmp(found, "(miss)") == 0);
        check(is_right, "after %u: %s is \"%.20s\" after \"%s\"", spared, changes[i].key, found,
              larder_strerror(outcomes[i]));
    }
    assert_nothing_is_revived();
}

/* ---- In a worker ---------------------------------------------------------------------------- */

Test(allocation, each_that_fails_in_a_worker_is_a_clean_status_and_leaks_nothing)
{
    serve();
    stock();
    for (int lasting = 0; lasting <= 1; lasting++) {
        bool struck = true;
        for (spared = 0; struck; spared++) {
            prepare_errand();
            /* The process keeps these for as long as any of its handles is open. */
            segment_files_close(0);
            unsigned descriptors = descriptor_count(getpid());
            famine_begin(THIS_PROCESS, spared, lasting);
            run_errand(LARDER_START_NONE);
            struck = famine_end();
            segment_files_close(0);
            assert_number(descriptor_count(getpid()), descriptors);
            /* A change in doubt is settled once the primary has seen the worker go. */
            eventually(stats_of(cache).workers == 1);
            assert_errand_is_accounted_for(false);
        }
        cr_assert_gt(spared, 20);
    }
    assert_stock_is_whole();
}

/* ---- In a primary --------------------------------------------------------------------------- */

Test(allocation, each_that_fails_in_a_serving_primary_is_a_clean_status_and_revives_nothing)
{
    bool struck = true;
    serve();
    for (spared = 0; struck; spared++) {
        stock();
        prepare_errand();
        /* A new primary has yet to allocate most of its buffers. */
        restart(CRASH);
        famine_begin(ITS_CHILDREN, spared, false);
        run_errand(LARDER_START_NONE);
        store(((struct series){"more", 2 * MEMORY_ENTRIES, 500}));
        judged(cache, larder_snapshot(cache));
        struck = famine_end();

        eventually(stats_of(cache).workers == 1);
        assert_errand_is_accounted_for(stats_of(cache).disk_dropped > 0);
        restart(CRASH_AND_LOSE_REGION);
        assert_errand_is_accounted_for(struck);
    }
    cr_assert_gt(spared, 20);
}

Test(allocation, each_that_fails_in_a_stop_is_reported_or_costs_nothing)
{
    bool struck = true;
    serve();
    for (spared = 0; struck; spared++) {
        int ending;
        stock();
        famine_begin(ITS_CHILDREN, spared, false);
        larder_status status = judged(cache, larder_stop(cache, 0));
        struck = famine_end();
        if (status == LARDER_UNCERTAIN)
            larder_stop(cache, 0);
        check(waitpid(primary, &ending, 0) == primary && WIFEXITED(ending));
        bool warned = lines_with(logged, LARDER_LOG_WARNING, "memory") > 0;

        serve();
        assert_nothing_is_revived();
        if (status == LARDER_OK && !warned)
            assert_stock_is_whole();
        assert_sound();
    }
    cr_assert_gt(spared, 2);
}

/* Returns whether the primary came up, and so took the place of the one before. */
static bool start_in_famine(bool lasting, bool *struck)
{
    memset(logged, 0, sizeof *logged);
    famine_begin(ITS_CHILDREN, spared, lasting);
    larder_status status = judged(NULL, larder_serve_detached(sandbox_cache, &config, &primary));
    *struck = famine_end();
    return status == LARDER_OK;
}

/* A start that fails has to leave everything for the next, and one that goes on to say its cost. */
static void starve_each_start(enum ending ending)
{
    serve();
    for (int lasting = 0; lasting <= 1; lasting++) {
        bool struck = true;
        for (spared = 0; struck; spared++) {
            stock();
            /* Entries in memory outlive the region only in a snapshot. */
            if (ending == CRASH_AND_LOSE_REGION) {
                put(cache, "journalled", "v");
                snapshot();
                assert_ok(larder_delete(cache, TEXT("journalled")));
            }
            end(ending);
            bool started = start_in_famine(lasting, &struck);
            bool dropped = started && lines_with(logged, LARDER_LOG_WARNING, "disk_dropped") > 0;
            if (started)
                cache = attach(NULL);
            else
                serve();
            assert_nothing_is_revived();
            assert_tier("journalled", "(miss)");
            check(dropped || count_present(in_files) + count_present(in_memory) ==
                                 in_files.count + in_memory.count,
                  "after %u: entries were lost; %s", spared, logged->all[0].text);
            assert_sound();
            assert_number(region_count(), 1);
            reap_exited();
        }
        cr_assert_gt(spared, 10);
    }
}

Test(allocation, each_that_fails_in_a_restore_loses_nothing)
{
    starve_each_start(STOP);
}

Test(allocation, each_that_fails_in_a_recovery_loses_nothing)
{
    starve_each_start(CRASH);
}

Test(allocation, each_that_fails_in_a_start_from_the_journal_loses_nothing)
{
    starve_each_start(CRASH_AND_LOSE_REGION);
}

/* Here the primary is in this process, where the leak checker sees it. */
Test(allocation, each_that_fails_in_a_standalone_cache_leaks_nothing)
{
    bool struck = true;
    serve();
    for (spared = 0; struck; spared++) {
        stock();
        prepare_errand();
        end(STOP);
        unsigned descriptors = descriptor_count(getpid());
        famine_begin(THIS_PROCESS, spared, false);
        run_errand(LARDER_START_THREAD);
        struck = famine_end();
        assert_number(descriptor_count(getpid()), descriptors);
        serve();
        assert_errand_is_accounted_for(struck);
        assert_number(region_count(), 1);
    }
    cr_assert_gt(spared, 40);
}
