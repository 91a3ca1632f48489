/* A limiter through eviction, restarts, crashes, lost replies and outages. */
#include <signal.h>

#include "base/probe.h"
#include "limits/limiter.h"

static const larder_config small = {.memory = SMALL_MEMORY, .disk = SMALL_DISK};

BARE_SUITE(survival);

Test(survival, what_was_used_outlasts_eviction_a_restart_and_a_crash)
{
    const larder_config tiny = {.memory = SMALL_MEMORY, .max_entries = 4, .disk = SMALL_DISK};
    const int endings[] = {0, SIGTERM, SIGKILL};
    const larder_limit_options once = {ONCE("id")};
    time_freeze();
    serve(tiny);
    for (EACH_RATE(rate, 7))
        check(take(cache, rate, once).admitted);

    for (size_t turn = 0; turn < 2 * COUNT_OF(endings); turn++) {
        if (turn % 2 == 0) {
            fill(cache, (struct keys){"filler", 0, 20}, 1, NULL);
            check(stats_of(cache).disk_entries >= 19);
        }
        if (endings[turn / 2] != 0) {
            process_signal(primary, endings[turn / 2]);
            primary = primary_start(&tiny);
        }
        for (EACH_RATE(rate, 7)) {
            check(take(cache, rate, once).admitted);
            assert_number(take(cache, rate, PLAINLY).remaining, 5 - turn);
        }
    }
    fill(cache, (struct keys){"filler", 0, 20}, 1, NULL);
    for (EACH_RATE(rate, 7)) {
        check(!take(cache, rate, PLAINLY).admitted);
        assert_ok(larder_limit_reset(cache, TEXT("k"), &rate));
        assert_number(remaining_of(rate), 7);
    }
}

Test(survival, a_lost_reply_takes_its_permits_once)
{
    skip_when_buffering();
    time_freeze();
    serve(small);
    larder *handle = attach((larder_options){.timeout_ms = 100 * SECOND, .attempts = 5000});
    for (EACH_RATE(rate, 2)) {
        faults->drop.next = 1;
        assert_number(take(handle, rate, PLAINLY).remaining, 1);
        faults->sever.next = 2;
        check(take(handle, rate, PLAINLY).admitted);
        assert_number(faults->drop.next + faults->sever.next, 0);
    }

    /* If a retry lost the word that a batch was given, or got a second, some would be missing. */
    faults->sever.one_in = 3;
    assert_number(take_many(handle, (larder_rate){1000, HOUR}, 20, 1100), 1000);
}

static struct doom {
    const char *_Atomic probe;
} * doom;

static bool die_at_probe(const char *name)
{
    const char *probe = doom->probe;
    if (probe != NULL && strcmp(name, probe) == 0) {
        doom->probe = NULL;
        raise(SIGKILL);
    }
    return false;
}

Test(survival, a_crash_at_any_step_of_a_request_takes_its_permits_once)
{
    skip_when_buffering();
    const char *const probes[] = {"log.half-written", "commit.staged", "commit.armed",
                                  "commit.indexed",   "commit.linked", "commit.applied",
                                  "commit.recorded",  "reply.drop"};
    const larder_config config = {.memory = 2 * MIB, .disk = LARDER_DISK_OFF};
    doom = shared_memory(sizeof *doom);
    probe_hook = die_at_probe;
    time_freeze();
    serve(config);
    for (size_t turn = 0; turn < 2 * COUNT_OF(probes); turn++) {
        larder_rate rate = {100, MINUTE, (larder_algorithm)(turn % 3)};
        const char *id = text_of("%zu", turn);
        larder_limit_options options = turn % 2 ? (larder_limit_options){ONCE(id)} : PLAINLY;
        uint64_t left = remaining_of(rate) - 1;
        pid_t worker = child_fork();
        if (worker == 0) {
            require(set_text(cache, "connected", "") == LARDER_OK);
            doom->probe = probes[turn / 2];
            larder_decision decision = take(cache, rate, options);
            require(decision.admitted && decision.remaining == left);
            child_exit();
        }
        await_signal(primary, SIGKILL);
        primary = primary_start(&config);
        child_join(worker);
        if (turn % 2)
            check(take(cache, rate, options).admitted);
        assert_ok(set_text(cache, "connected", ""));
        check(remaining_of(rate) == left, "after %s", probes[turn / 2]);
    }
}

static void assert_choices(larder *handle, larder_status outage)
{
    const larder_status statuses[] = {outage, LARDER_OK, LARDER_RATE_LIMITED};
    for (larder_on_outage choice = 0; choice <= LARDER_OUTAGE_REFUSES; choice++) {
        larder_decision decision;
        larder_status status =
            larder_limit(handle, TEXT("new"), &(larder_rate){9, MINUTE},
                         &(larder_limit_options){.on_outage = choice}, &decision);
        assert_number(status, statuses[choice]);
        assert_number(decision.outage, outage);
        assert_number(decision.admitted, choice == LARDER_OUTAGE_ADMITS);
        assert_number(decision.limit, 9);
        assert_contains(larder_errmsg(handle), "primary");
    }
}

Test(survival, in_an_outage_the_caller_s_choice_stands_unless_memory_shows_a_refusal)
{
    skip_when_buffering();
    const larder_rate rate = {1, MINUTE};
    const larder_limit_options lenient = {.on_outage = LARDER_OUTAGE_ADMITS};
    time_freeze();
    serve(small);
    larder *hasty = attach((larder_options){.timeout_ms = 20});
    check(take(cache, rate, PLAINLY).admitted);

    process_signal(primary, SIGSTOP);
    assert_choices(hasty, LARDER_TIMEOUT);
    check(!take(hasty, rate, lenient).admitted);

    process_signal(primary, SIGKILL);
    assert_choices(hasty, LARDER_NO_PRIMARY);
    check(!take(hasty, rate, lenient).admitted && !peek(hasty, rate, lenient).admitted);

    primary = primary_start(&small);
    stop_primary(LARDER_STOP_DISCARD);
    larder_decision decision;
    assert_ok(larder_limit_peek(hasty, TEXT("k"), &rate, &lenient, &decision));
    assert_number(decision.outage, LARDER_NO_PRIMARY);
}
