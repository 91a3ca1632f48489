/* Saving while serving, and why no snapshot brings back the dead. */
#include <signal.h>

#include "disk/common.h"

DISK_SUITE(snapshots);

static const struct series kept = {"kept", 40, KIB};
static const struct series deleted = {"deleted", 40, KIB};
static const struct series invalidated = {"invalidated", 40, KIB};
static const struct series flushed = {"flushed", 40, KIB};
static const struct series overwritten = {"overwritten", 40, KIB};
static const struct series rewritten = {"overwritten", 40, KIB, .edition = 1};

/* Half of each series ends up in each tier. */
static void serve_and_store(void)
{
    config.max_entries = 100;
    serve();
    for (unsigned first = 0; first < 40; first += 20) {
        const struct series all[] = {kept, deleted, invalidated, flushed, overwritten};
        for (size_t i = 0; i < COUNT_OF(all); i++) {
            struct series half = {all[i].prefix, 20, KIB, first};
            store(half, TAGS(half.prefix));
        }
    }
}

static void change(void)
{
    series_delete(deleted);
    assert_ok(larder_invalidate(cache, LIST("invalidated"), NULL));
    assert_ok(larder_flush_prefix(cache, TEXT("flushed")));
    store(rewritten);
}

static void assert_nothing_revived(void)
{
    assert_gone(deleted);
    assert_gone(invalidated);
    assert_gone(flushed);
    count_read(rewritten);
}

static pid_t snapshot_in_child(void)
{
    pid_t child = child_fork();
    if (child == 0) {
        require(larder_snapshot(cache) == LARDER_OK);
        child_exit();
    }
    return child;
}

Test(snapshots, one_is_restored_less_what_has_changed_since)
{
    serve_and_store();
    snapshot();
    change();
    restart(CRASH_AND_LOSE_REGION);
    assert_nothing_revived();
    assert_whole(kept);
}

Test(snapshots, writes_go_on_at_every_stage_of_one_and_are_not_undone_by_it)
{
    const struct {
        const char *point;
        int passes;
    } stages[] = {
        {"snapshot.removed"},          {"snapshot.block-written"}, {"snapshot.block-written", 2},
        {"snapshot.block-written", 4}, {"snapshot.synced"},        {"snapshot.renamed"},
    };
    for (size_t i = 0; i < COUNT_OF(stages); i++) {
        serve_and_store();
        struct gate *saver = gate_close(stages[i].point);
        pid_t child = snapshot_in_child();
        gate_await(saver);
        for (int passed = 0; passed < stages[i].passes; passed++) {
            struct gate *next = gate_close(stages[i].point);
            gate_open(saver);
            gate_await(saver = next);
        }
        change();
        assert_whole(rewritten);
        gate_open(saver);
        child_join(child);

        restart(CRASH_AND_LOSE_REGION);
        assert_nothing_revived();
        assert_whole(kept);
        forget();
    }
}

Test(snapshots, one_gets_its_name_only_once_it_is_synced)
{
    serve_and_store();
    change();
    struct gate *saver = gate_close("snapshot.synced");
    cr_assert_eq(kill(primary, SIGTERM), 0);
    gate_await(saver);
    cr_assert(file_exists("snapshot.tmp") && !file_exists("snapshot"));

    restart(CRASH);
    cr_assert_not(file_exists("snapshot.tmp"));
    assert_nothing_revived();
    assert_whole(kept);
}

Test(snapshots, one_that_has_been_restored_is_not_restored_again)
{
    for (int rebooted = 0; rebooted <= 1; rebooted++) {
        serve_and_store();
        restart(STOP);
        change();
        end(CRASH_AND_LOSE_REGION);
        if (rebooted)
            reboot(SECOND);
        serve();
        assert_nothing_revived();
        if (!rebooted)
            cr_assert_geq(count_read(kept), kept.count / 2);
        forget();
    }
}

static void put_back_after(enum ending first, enum ending second, bool with_the_rest)
{
    serve_and_store();
    snapshot();
    end(first);
    struct image *old = image_take(sandbox_cache);
    serve();
    change();
    end(second);
    for (const struct file *file = old->files; file < old->files + old->count; file++) {
        if (file_is(file, "snapshot") || (with_the_rest && !file_is(file, "control")))
            file_put(file);
    }
    image_free(old);

    serve();
    assert_nothing_revived();
    if (second != CRASH)
        cr_assert(log_names("snapshot"));
    forget();
}

Test(snapshots, an_old_one_that_is_put_back_is_not_believed_even_with_its_journal_and_segments)
{
    for (enum ending first = STOP; first <= CRASH; first++) {
        for (enum ending second = STOP; second < ENDINGS; second++) {
            put_back_after(first, second, false);
            put_back_after(first, second, true);
        }
    }
}

Test(snapshots, the_current_one_is_not_believed_with_an_earlier_copy_of_its_journal)
{
    serve_and_store();
    snapshot();
    struct image *earlier = image_take(sandbox_cache);
    change();
    end(CRASH_AND_LOSE_REGION);
    file_put(image_file(earlier, "snapshot"));
    file_put(image_file(earlier, "journal"));
    image_free(earlier);
    serve();
    assert_nothing_revived();
}

Test(snapshots, one_does_not_outlast_a_primary_that_ran_with_the_disk_off)
{
    serve_and_store();
    config.disk = LARDER_DISK_OFF;
    restart(STOP);
    assert_status(larder_snapshot(cache), LARDER_INVALID);
    change();
    config.disk = 2 * MIB;
    restart(STOP);
    assert_nothing_revived();
}

Test(snapshots, more_deletions_than_a_journal_holds_all_last)
{
    const struct series many = {"many", 8000, 8};
    serve_and_store();
    store(many);
    snapshot();
    series_delete(many);
    restart(CRASH_AND_LOSE_REGION);
    assert_gone(many);
    count_read(kept);
}
