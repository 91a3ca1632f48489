/* Changes and reads that meet an entry on its way between the tiers, in a fixed order. */
#include <signal.h>

#include "disk/common.h"

DISK_SUITE(races);

static const struct change {
    larder_write write;
    const char *leaves;
} changes[] = {
    {{LARDER_OP_DELETE, "k", 1}, "(miss)"},
    {{LARDER_OP_SET, "k", 1, "new", 3}, "new"},
    {{LARDER_OP_INVALIDATE, TAGS("t")}, "(miss)"},
};

/* More than a batch, so that the disk thread starts at once. */
static const struct series ballast = {"ballast", 1, 20 * KIB};

static void submit(larder *handle, const larder_write *write)
{
    assert_ok(larder_submit(handle, write, 1, 0, NULL));
}

static void apply(const struct change *change)
{
    submit(cache, &change->write);
    assert_ok(larder_sync(cache, NULL));
}

static void serve_with_old_value_in_a_file(void)
{
    serve();
    put(cache, "k", "old", TAGS("t"));
    evict_to_files();
}

/* A crash that loses the region may lose the new value with it, but not bring back the old. */
static void assert_change_lasts(const struct change *change, enum ending ending)
{
    assert_tiered("k", change->leaves);
    assert_sound();
    restart(ending);
    const char *value = tiered_value_of(cache, "k");
    if (ending != CRASH_AND_LOSE_REGION || strcmp(value, "(miss)") != 0)
        cr_assert_str_eq(value, change->leaves);
    evict_to_files();
    cr_assert_str_neq(tiered_value_of(cache, "k"), "old");
    forget();
}

/* ---- With a spill --------------------------------------------------------------------------- */

static void race_with_spill(const char *point, const struct change *change, enum ending ending)
{
    serve();
    put(cache, "k", "old", TAGS("t"));
    store(ballast);
    struct gate *disk = gate_close(point);
    evict_all();
    gate_await(disk);
    assert_tier("k", "disk");
    apply(change);
    assert_tiered("k", change->leaves);

    /* A new value follows the old one into the tier before the old one has settled there. */
    evict_all();
    struct gate *accepted = gate_close("spill.accepted");
    gate_open(disk);
    gate_await(accepted);
    gate_open(accepted);
    put(cache, "a round trip", "v");
    assert_change_lasts(change, ending);
}

Test(races, a_change_outlasts_a_spill_that_is_about_to_be_written)
{
    for (const struct change *change = changes; change < changes + COUNT_OF(changes); change++) {
        for (enum ending ending = STOP; ending < ENDINGS; ending++)
            race_with_spill("spill.writing", change, ending);
    }
}

Test(races, a_change_outlasts_a_spill_that_is_written_but_not_yet_indexed)
{
    for (const struct change *change = changes; change < changes + COUNT_OF(changes); change++) {
        for (enum ending ending = STOP; ending < ENDINGS; ending++)
            race_with_spill("spill.written", change, ending);
    }
}

/* ---- With a promotion ----------------------------------------------------------------------- */

Test(races, a_promotion_that_arrives_after_a_change_undoes_nothing)
{
    for (const struct change *change = changes; change < changes + COUNT_OF(changes); change++) {
        for (enum ending ending = STOP; ending < ENDINGS; ending++) {
            serve_with_old_value_in_a_file();
            /* One connection keeps the two in order. */
            process_signal(primary, SIGSTOP);
            submit(cache, &change->write);
            assert_tiered("k", "old");
            struct gate *promotion = gate_close("promote.loaded");
            process_signal(primary, SIGCONT);
            gate_await(promotion);
            gate_open(promotion);
            assert_ok(larder_sync(cache, NULL));
            assert_number(stats_of(cache).promotions, 0);
            assert_change_lasts(change, ending);
        }
    }
}

Test(races, a_change_that_arrives_during_a_promotion_outlasts_it)
{
    for (const struct change *change = changes; change < changes + COUNT_OF(changes); change++) {
        for (enum ending ending = STOP; ending < ENDINGS; ending++) {
            serve_with_old_value_in_a_file();
            larder *writer = attach(NULL);
            struct gate *promotion = gate_close("promote.loaded");
            assert_tiered("k", "old");
            gate_await(promotion);
            submit(writer, &change->write);
            gate_open(promotion);
            assert_ok(larder_sync(writer, NULL));
            larder_close(writer);
            assert_number(stats_of(cache).promotions, 1);
            assert_change_lasts(change, ending);
        }
    }
}

Test(races, a_change_outlasts_a_promotion_that_is_waiting_for_the_disk)
{
    faults->nothing_cached = true;
    for (const struct change *change = changes; change < changes + COUNT_OF(changes); change++) {
        serve_with_old_value_in_a_file();
        larder *reader = attach(NULL);
        struct gate *disk = gate_close("spill.writing");
        store(ballast);
        evict_all();
        gate_await(disk);

        struct gate *load = gate_close("load.not-cached");
        cr_assert_str_eq(tiered_value_of(reader, "k"), "old");
        gate_await(load);
        submit(cache, &change->write);
        gate_open(load);
        /* A deletion has to read the record too, so it waits beside the promotion. */
        if (change->write.op != LARDER_OP_DELETE)
            assert_ok(larder_sync(cache, NULL));
        gate_open(disk);
        assert_ok(larder_sync(cache, NULL));
        stats_of(reader);
        larder_close(reader);
        assert_change_lasts(change, CRASH_AND_LOSE_REGION);
    }
}

Test(races, what_is_promoted_and_then_changed_stays_so_after_a_restart)
{
    for (const struct change *change = changes; change < changes + COUNT_OF(changes); change++) {
        for (enum ending ending = STOP; ending < ENDINGS; ending++) {
            serve_with_old_value_in_a_file();
            promote("k");
            apply(change);
            assert_change_lasts(change, ending);
        }
    }
}

/* ---- With a reader -------------------------------------------------------------------------- */

struct reader {
    pid_t pid;
    struct gate *gate;
};

/* Its read of "k" stops at `point`, and has to end with one of the two values. */
static struct reader reader_hold(const char *point, const char *one, const char *other)
{
    struct reader reader = {.gate = gate_close(point)};
    reader.pid = child_fork();
    if (reader.pid == 0) {
        const char *value = tiered_value_of(cache, "k");
        require(strcmp(value, one) == 0 || strcmp(value, other) == 0);
        /* So that its request for a promotion cannot arrive later in the test. */
        require(larder_delete(cache, TEXT("a round trip")) == LARDER_MISS);
        child_exit();
    }
    gate_await(reader.gate);
    return reader;
}

static void reader_finish(struct reader reader)
{
    gate_open(reader.gate);
    child_join(reader.pid);
}

static const char *const reading_points[] = {"read.between-tiers", "lookup.located"};

Test(races, a_paused_reader_finds_an_entry_that_has_moved_meanwhile)
{
    serve_with_old_value_in_a_file();
    for (size_t i = 0; i < COUNT_OF(reading_points); i++) {
        struct reader reader = reader_hold(reading_points[i], "old", "old");
        promote("k");
        reader_finish(reader);
        evict_to_files();

        reader = reader_hold(reading_points[i], "old", "old");
        promote("k");
        evict_to_files();
        reader_finish(reader);
        evict_to_files();
    }
}

Test(races, a_paused_reader_finds_an_entry_whose_place_in_the_buffer_was_reused)
{
    config.memory = 256 * KIB;
    config.disk = 4 * MIB;
    serve();
    put(cache, "k", "old");
    struct gate *disk = gate_close("spill.writing");
    evict_all();
    struct reader reader = reader_hold("lookup.located", "old", "old");
    gate_await(disk);
    gate_open(disk);
    struct series flood = {"flood", (unsigned)(stats_of(cache).disk_memory / (4 * KIB)), 4 * KIB};
    store(flood);
    reader_finish(reader);
    assert_whole(flood);
}

Test(races, a_paused_reader_does_not_undo_a_change_nor_miss_an_overwritten_key)
{
    for (const struct change *change = changes; change < changes + COUNT_OF(changes); change++) {
        for (size_t i = 0; i < COUNT_OF(reading_points); i++) {
            serve_with_old_value_in_a_file();
            struct reader reader = reader_hold(reading_points[i], "old", change->leaves);
            apply(change);
            reader_finish(reader);
            assert_change_lasts(change, CRASH);
        }
    }
}

static void assert_readable_at(struct gate *gate, larder *reader)
{
    gate_await(gate);
    check(larder_has(reader, TEXT("k")) == LARDER_OK);
    gate_open(gate);
}

Test(races, an_entry_is_in_some_tier_at_every_step_of_the_primary)
{
    const char *const outward[] = {"spill.in-ring", "evict.spilled",  "spill.writing",
                                   "spill.written", "spill.accepted", "spill.relocated"};
    const char *const inward[] = {"promote.loaded", "commit.staged", "commit.indexed",
                                  "disk-index.removed", "commit.applied"};
    struct gate *gates[COUNT_OF(outward)];
    config.max_entries = 1;
    serve();
    larder *reader = attach(NULL);
    put(cache, "k", "old");

    for (size_t i = 0; i < COUNT_OF(outward); i++)
        gates[i] = gate_close(outward[i]);
    submit(cache, &(larder_write){LARDER_OP_SET, TEXT("other"), TEXT("v")});
    for (size_t i = 0; i < COUNT_OF(outward); i++)
        assert_readable_at(gates[i], reader);
    assert_ok(larder_delete(cache, TEXT("other")));

    for (size_t i = 0; i < COUNT_OF(inward); i++)
        gates[i] = gate_close(inward[i]);
    assert_tiered("k", "old");
    for (size_t i = 0; i < COUNT_OF(inward); i++)
        assert_readable_at(gates[i], reader);
    assert_tier("k", "memory");
    larder_close(reader);
}
