/* A refill or a load held at one point, while another worker changes the key. */
#include <signal.h>

#include "common.h"

#define PAST_ANY_LEASE_MS 40000

enum change {
    CHANGE_DELETE,
    CHANGE_INVALIDATE,
    CHANGE_INVALIDATE_ALL,
    CHANGE_SET,
    CHANGE_KINDS
};

static struct script *near;
static struct script *far;
static larder_fetcher *fetcher;

static void enter(void)
{
    layers_enter();
    near = script_make();
    far = script_make();
    fetcher = define(LAYERS(SHARED, &near->layer, &far->layer), TAGS("t"));
}

TestSuite(races, .init = enter, .fini = layers_leave, .timeout = 60);

static bool apply(enum change change)
{
    switch (change) {
    case CHANGE_DELETE:
        return larder_fetcher_delete(fetcher, TEXT("k")) == LARDER_OK;
    case CHANGE_INVALIDATE:
        return larder_fetcher_invalidate(fetcher, (const char *[]){"t"}, 1, NULL) == LARDER_OK;
    case CHANGE_INVALIDATE_ALL:
        return larder_fetcher_flush(fetcher) == LARDER_OK;
    default:
        return larder_fetcher_set(fetcher, TEXT("k"), TEXT("set"), NULL) == LARDER_OK;
    }
}

static void assert_everywhere(const char *expected)
{
    assert_value(cache, "k", expected);
    assert_text(script_value(near), expected);
    assert_text(script_value(far), expected);
    cr_assert_eq(stats_of(cache).flights, 0);
}

static void assert_change_stands(enum change change)
{
    assert_everywhere(change == CHANGE_SET ? "set" : "(miss)");
}

static void start_round(bool is_far_filled)
{
    assert_ok(larder_fetcher_flush(fetcher));
    origin->loads = 0;
    if (is_far_filled)
        script_plant(far, "old", time_wall(), "t");
}

static pid_t hold_fetch(struct script *script, enum moment moment, enum call call,
                        const char *expected)
{
    pid_t worker;
    script_hold(script, moment, call);
    in_worker(worker, fetches(fetcher, "k", expected));
    script_await(script);
    return worker;
}

static void finish(struct script *script, pid_t worker)
{
    script_release(script);
    child_join(worker);
}

static pid_t hold_load(uint32_t flags)
{
    pid_t worker;
    origin->holds = true;
    in_worker(worker,
              strcmp(fetched(fetcher, "k", OPTIONS(.flags = flags)), "v1 from loader") == 0);
    eventually(origin->loads == 1);
    return worker;
}

Test(races, an_entry_that_vanishes_between_probe_and_read_is_a_miss)
{
    start_round(true);
    script_plant(near, "gone", time_wall(), "t");
    pid_t worker = hold_fetch(near, BEFORE, CALL_READ, "old from 2");
    near->is_present = false;
    finish(near, worker);
    assert_everywhere("old");

    start_round(true);
    worker = hold_fetch(far, AFTER, CALL_PROBE, "v1 from loader");
    cr_assert(apply(CHANGE_DELETE));
    finish(far, worker);
    assert_everywhere("v1");
}

Test(races, a_refill_that_read_before_a_change_does_not_undo_it)
{
    for (enum change change = 0; change < CHANGE_KINDS; change++) {
        for (int only_shared_lacks = 0; only_shared_lacks < 2; only_shared_lacks++) {
            struct script *source = only_shared_lacks ? near : far;
            start_round(true);
            script_plant(source, "old", time_wall(), "t");
            pid_t worker =
                hold_fetch(source, AFTER, CALL_READ, source == near ? "old from 1" : "old from 2");
            cr_assert(apply(change));
            finish(source, worker);
            assert_change_stands(change);
        }
    }
}

Test(races, a_change_waits_for_a_refill_or_a_load_that_is_writing)
{
    for (enum change change = 0; change < CHANGE_KINDS; change++) {
        for (int refills = 0; refills < 2; refills++) {
            pid_t changer;
            start_round(refills);
            pid_t writer =
                hold_fetch(near, BEFORE, CALL_WRITE, refills ? "old from 2" : "v1 from loader");
            in_worker(changer, apply(change));
            eventually(stats_of(cache).flights >= 2);
            finish(near, writer);
            child_join(changer);
            assert_change_stands(change);
        }
    }
}

Test(races, a_refill_that_begins_halfway_through_a_change_does_not_undo_it)
{
    const enum call calls[] = {CALL_REMOVE, CALL_INVALIDATE, CALL_CLEAR, CALL_REMOVE};
    for (enum change change = 0; change < CHANGE_KINDS; change++) {
        pid_t changer;
        start_round(true);
        script_hold(near, AFTER, calls[change]);
        in_worker(changer, apply(change));
        script_await(near);
        pid_t reader = hold_fetch(far, AFTER, CALL_READ, "old from 2");
        script_release(far);
        finish(near, changer);
        child_join(reader);
        assert_change_stands(change);
    }
}

Test(races, a_load_that_began_before_a_change_touches_no_layer)
{
    for (enum change change = 0; change < CHANGE_KINDS; change++) {
        for (int no_disk = 0; no_disk < 2; no_disk++) {
            start_round(false);
            pid_t loader = hold_load(no_disk ? LARDER_NO_DISK : 0);
            cr_assert(apply(change));
            script_take_calls(near);
            origin_release();
            child_join(loader);
            assert_change_stands(change);
            cr_assert_eq(script_take_calls(near), 0);
        }
    }
}

Test(races, a_write_that_outlives_its_lease_is_taken_back_with_what_was_refilled_from_it)
{
    for (enum change change = 0; change < CHANGE_SET; change++) {
        start_round(false);
        pid_t writer = hold_fetch(near, BEFORE, CALL_WRITE, "v1 from loader");
        time_advance(PAST_ANY_LEASE_MS);
        cr_assert(apply(change));

        script_hold(far, AFTER, CALL_WRITE);
        script_release(near);
        script_await(far);
        fetched(fetcher, "k", NULL);
        finish(far, writer);
        assert_change_stands(change);
    }
}

Test(races, a_removal_that_outlives_its_bar_is_repeated)
{
    pid_t changer;
    start_round(true);
    script_hold(far, BEFORE, CALL_REMOVE);
    in_worker(changer, apply(CHANGE_DELETE));
    script_await(far);
    time_advance(PAST_ANY_LEASE_MS);
    assert_fetches(fetcher, "k", "old from 2");
    assert_text(script_value(near), "old");
    finish(far, changer);
    assert_change_stands(CHANGE_DELETE);
}

Test(races, a_set_outlasts_the_slow_invalidation_of_another_tag)
{
    pid_t invalidator;
    pid_t setter;
    script_hold(far, BEFORE, CALL_INVALIDATE);
    in_worker(invalidator,
              larder_fetcher_invalidate(fetcher, (const char *[]){"other"}, 1, NULL) == LARDER_OK);
    script_await(far);
    in_worker(setter, apply(CHANGE_SET));
    eventually(near->calls[CALL_REMOVE] > 8);
    finish(far, invalidator);
    child_join(setter);
    assert_change_stands(CHANGE_SET);
}

Test(races, a_load_that_begins_during_a_set_does_not_overwrite_it)
{
    pid_t setter;
    script_hold(near, BEFORE, CALL_WRITE);
    in_worker(setter, apply(CHANGE_SET));
    script_await(near);
    assert_fetches(fetcher, "k", "v1 from loader");
    cr_assert_eq(far->calls[CALL_WRITE], 0);
    finish(near, setter);
    assert_change_stands(CHANGE_SET);
}

Test(races, a_writer_that_is_killed_holds_up_no_change)
{
    pid_t changer;
    pid_t writer = hold_fetch(far, BEFORE, CALL_WRITE, "");
    assert_text(script_value(near), "v1");
    in_worker(changer, apply(CHANGE_DELETE));
    eventually(stats_of(cache).flights >= 2);
    process_signal(writer, SIGKILL);
    child_join(changer);
    assert_change_stands(CHANGE_DELETE);
}

Test(races, a_refill_with_the_old_value_does_not_cancel_a_refresh)
{
    start_round(true);
    pid_t loader = hold_load(LARDER_FETCH_REFRESH);
    assert_fetches(fetcher, "k", "old from 2");
    origin_release();
    child_join(loader);
    assert_everywhere("v1");
}

Test(races, a_reader_of_a_half_written_load_does_not_cancel_it)
{
    pid_t writer = hold_fetch(far, AFTER, CALL_WRITE, "v1 from loader");
    assert_fetches(fetcher, "k", "v1 from 1");
    finish(far, writer);
    assert_everywhere("v1");
}

Test(races, a_late_write_to_a_following_layer_does_not_count)
{
    near->layer.flags = LARDER_LAYER_FOLLOWS;
    fetcher = define(LAYERS(&near->layer, SHARED), TAGS("t"));
    for (enum change change = 0; change < CHANGE_KINDS; change++) {
        start_round(false);
        put(cache, "k", "old", TAGS("t"));
        pid_t reader = hold_fetch(near, BEFORE, CALL_WRITE, "old from 1");
        cr_assert(apply(change));
        finish(near, reader);
        assert_text(script_value(near), "old");
        assert_fetches(fetcher, "k", change == CHANGE_SET ? "set from 1" : "v1 from loader");
    }
}
