/* A read is paused at a chosen step while another handle changes the cache, then goes on. */
#include <larder/meter.h>

#include "base/probe.h"
#include "base/util.h"
#include "support/fixture.h"

SANDBOX_SUITE(paused_reader);

static larder *reader;
static larder *writer;
static const char *pause_point;
static void (*meanwhile)(void);

static bool pause_once(const char *name)
{
    if (pause_point != NULL && strcmp(name, pause_point) == 0) {
        pause_point = NULL;
        meanwhile();
    }
    return false;
}

static void start(void)
{
    time_freeze();
    writer = cache_start(&(larder_config){.memory = 256 * KIB, .max_workers = 4});
    reader = cache_open(NULL);
    probe_hook = pause_once;
}

static const char *read_pausing(const char *point, void (*action)(void))
{
    pause_point = point;
    meanwhile = action;
    const char *value = value_of(reader, "key");
    cr_assert_null(pause_point, "the read did not pass %s", point);
    return value;
}

static void finish(void)
{
    larder_close(reader);
    larder_close(writer);
}

static void lap_the_arena(void)
{
    for (int i = 0; i < 1000; i++) {
        put(writer, "filler", text_of("%01000d", i));
        put(writer, "key", "new");
    }
}

Test(paused_reader, a_record_overwritten_after_its_slot_was_loaded_is_not_returned_or_missed)
{
    start();
    put(writer, "key", "old");
    cr_assert_str_eq(read_pausing("read.slot-loaded", lap_the_arena), "new");
    finish();
}

Test(paused_reader, a_copy_whose_record_was_overwritten_is_made_again)
{
    start();
    put(writer, "key", "old");
    cr_assert_str_eq(read_pausing("read.copied", lap_the_arena), "new");
    finish();
}

Test(paused_reader, a_metered_read_that_gives_up_leaves_the_callers_age_limit)
{
    char value[8];
    int64_t age_ms = 1000;
    start();
    put(writer, "key", "old");
    pause_point = "read.copied";
    meanwhile = lap_the_arena;
    cr_assert_eq(larder_meter_get(reader, "key", 3, value, sizeof value, NULL, &age_ms),
                 LARDER_MISS);
    cr_assert_null(pause_point);
    cr_assert_eq(age_ms, 1000);
    cr_assert_eq(larder_meter_get(reader, "key", 3, value, sizeof value, NULL, &age_ms), LARDER_OK);
    cr_assert_eq(age_ms, 0);
    finish();
}

static void replace_then_invalidate(void)
{
    put(writer, "key", "new");
    assert_ok(larder_invalidate(writer, (const char *[]){"tag"}, 1, NULL));
}

Test(paused_reader, the_death_of_a_replaced_value_is_not_a_miss)
{
    start();
    put(writer, "key", "old", TAGS("tag"));
    /* The fast path has judged the old value by then, which was live when the read began. */
    const char *value = read_pausing("read.slot-loaded", replace_then_invalidate);
    cr_assert(strcmp(value, "old") == 0 || strcmp(value, "new") == 0, "%s", value);

    void *copy;
    put(writer, "key", "old", TAGS("tag"));
    pause_point = "read.slot-loaded";
    assert_ok(larder_get_alloc(reader, TEXT("key"), &copy, NULL));
    cr_assert_null(pause_point);
    cr_assert_str_eq(copy, "new");
    free(copy);
    finish();
}

static void sweep_and_drop_the_stamp(void)
{
    for (int i = 0; stats_of(writer).tag_records_dropped == 0; i++)
        assert_ok(larder_invalidate(writer, (const char *[]){text_of("other-%d", i)}, 1, NULL));
}

Test(paused_reader, a_stamp_dropped_during_a_read_does_not_revive_its_entry)
{
    start();
    /* The background sweep may get there first, and then the read is a plain miss. */
    meanwhile = sweep_and_drop_the_stamp;
    do {
        put(writer, "key", "old", TAGS("tag"));
        assert_ok(larder_invalidate(writer, (const char *[]){"tag"}, 1, NULL));
        pause_point = "read.doubtful";
        assert_absent(reader, "key");
    } while (pause_point != NULL);
    finish();
}
