/* Limiters whose limit or burst changes while they are in use. */
#include <signal.h>

#include "limits/limiter.h"

#define LIMIT 100000
#define BATCH 100
#define BATCHED ((larder_limit_options){.batch = BATCH})

SERVED_SUITE(changes);

static const larder_rate fast = {1000, MINUTE, LARDER_GCRA};
static const larder_rate slow = {10, MINUTE, LARDER_GCRA};

/* Returns how many were admitted by the time that the handle held half a batch. */
static uint64_t take_until_holding(larder *handle, larder_rate rate)
{
    uint64_t admitted = take_many(handle, rate, BATCH, 1000);
    while (peek(handle, rate, BATCHED).remaining < remaining_of(rate) + BATCH / 2) {
        check(take_many(handle, rate, BATCH, 1) == 1, "no batch was ever given");
        admitted++;
    }
    return admitted;
}

Test(changes, a_batch_is_spent_only_as_far_as_a_lowered_limit_allows)
{
    for (EACH_RATE(rate, LIMIT)) {
        uint64_t used = take_until_holding(cache, rate);
        larder_rate lowered = {10, MINUTE, rate.algorithm};
        larder_decision refusal = peek(cache, lowered, BATCHED);
        check(!refusal.admitted && refusal.remaining == 0);
        assert_number(take_many(cache, lowered, BATCH, BATCH), 0);

        lowered.limit = used + 5;
        assert_number(peek(cache, lowered, BATCHED).remaining, 5);
        assert_number(take_many(cache, lowered, BATCH, BATCH), 5);
        assert_number(peek(cache, rate, BATCHED).remaining, LIMIT - used - 5);
    }
}

Test(changes, a_lowered_burst_stops_a_batch)
{
    larder_rate rate = {LIMIT, MINUTE, LARDER_GCRA};
    take_until_holding(cache, rate);
    rate.burst = 10;
    check(!peek(cache, rate, BATCHED).admitted);
    assert_number(take_many(cache, rate, BATCH, BATCH), 0);
}

Test(changes, the_batches_of_several_handles_together_stay_within_a_lowered_limit)
{
    larder *other = in_namespace("default");
    for (EACH_RATE(rate, LIMIT)) {
        uint64_t used = take_until_holding(cache, rate) + take_until_holding(other, rate);
        larder_rate lowered = {LIMIT - remaining_of(rate) - 10, MINUTE, rate.algorithm};
        uint64_t more =
            take_many(cache, lowered, BATCH, BATCH) + take_many(other, lowered, BATCH, BATCH);
        check(more > 0 && used + more <= lowered.limit);
    }
}

Test(changes, a_raised_limit_admits_at_once_and_counts_what_was_used)
{
    for (EACH_RATE(rate, 2000)) {
        larder_rate raised = {3000, MINUTE, rate.algorithm};
        assert_number(take_many(cache, rate, BATCH, 2010), 2000);
        assert_number(remaining_of(raised), 1000);
        assert_number(take_many(cache, raised, BATCH, 1010), 1000);
    }
}

static void assert_lasts_as_said(larder_rate rate, larder_decision answer)
{
    time_advance(answer.reset_ms - 1);
    assert_number(peek(cache, rate, PLAINLY).reset_ms, 1);
    time_advance(1);
    assert_number(stats_of(cache).entries, 0);
}

Test(changes, state_lasts_as_long_as_a_refusal_an_admission_or_a_replay_said)
{
    const larder_limit_options first = {10, ONCE("first")};
    for (EACH_RATE(rate, 1000)) {
        const struct {
            uint64_t limit;
            larder_limit_options options;
            bool admitted;
        } answers[] = {
            {10, first, true}, {10, PLAINLY, false}, {20, PLAINLY, true}, {2000, PLAINLY, true}};
        for (size_t i = 0; i < COUNT_OF(answers); i++) {
            larder_rate changed = {answers[i].limit, MINUTE, rate.algorithm};
            time_advance(MINUTE);
            check(take(cache, rate, first).admitted);
            larder_decision answer = take(cache, changed, answers[i].options);
            assert_number(answer.admitted, answers[i].admitted);
            assert_lasts_as_said(changed, answer);
        }
    }
}

Test(changes, state_lasts_as_long_as_an_admission_beside_a_batch_said)
{
    larder_rate rate = {LIMIT, MINUTE, LARDER_GCRA};
    take_until_holding(cache, rate);
    rate.limit /= 10;
    larder_decision answer = take(cache, rate, BATCHED);
    check(answer.admitted);
    assert_lasts_as_said(rate, answer);
}

Test(changes, only_the_first_refusal_under_a_lowered_rate_reaches_the_primary_and_it_takes_nothing)
{
    skip_when_buffering();
    check(take(cache, fast, (larder_limit_options){20}).admitted);
    unsigned before = faults->requests;
    assert_number(take_many(cache, slow, 0, 100), 0);
    assert_number(faults->requests - before, 1);
    assert_number(remaining_of(fast), fast.limit - 20);
    time_advance(MINUTE / 10 - 1);
    assert_number(take_many(cache, slow, 0, 100), 0);
    assert_number(faults->requests - before, 1);
}

Test(changes, a_refusal_stands_in_an_outage_and_promises_no_more_than_the_old_expiry)
{
    skip_when_buffering();
    static const larder_options brief = {.timeout_ms = 20};
    larder *hasty = attach(brief);
    larder_decision before = take(cache, fast, (larder_limit_options){10});
    process_signal(primary, SIGSTOP);
    larder_decision refusal =
        take(hasty, slow, (larder_limit_options){.on_outage = LARDER_OUTAGE_ADMITS});
    process_signal(primary, SIGCONT);
    check(!refusal.admitted);
    assert_number(refusal.reset_ms, before.reset_ms);
    assert_number(refusal.retry_ms, before.reset_ms);
}
