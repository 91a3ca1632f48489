/* What a limiter answers while nothing goes wrong. */
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "limits/limiter.h"

SERVED_SUITE(decisions);

static atomic_uint *admissions;

static void compete(unsigned index)
{
    (void)index;
    for (EACH_RATE(rate, 500))
        admissions[rate.algorithm] += (unsigned)take_many(cache, rate, 0, 200);
}

Test(decisions, many_workers_together_admit_exactly_the_limit)
{
    admissions = shared_memory(3 * sizeof *admissions);
    workers_run(8, compete);
    for (EACH_RATE(rate, 500))
        assert_number(admissions[rate.algorithm], rate.limit);
}

Test(decisions, give_what_http_headers_need)
{
    const larder_rate fixed = {3, 10 * SECOND};
    const larder_rate sliding = {3, 10 * SECOND, LARDER_SLIDING_WINDOW};
    const larder_rate gcra = {3, 10 * SECOND, LARDER_GCRA, .burst = 2};
    const struct {
        const larder_rate *rate;
        int64_t after_ms;
        uint64_t cost;
        const char *answer;
    } steps[] = {
        {&fixed, 0, 1, "yes 2/3 reset 10000 10 retry 0 0"},
        {&fixed, 2500, 3, "no 2/3 reset 7500 8 retry 7500 8"},
        {&fixed, 0, 2, "yes 0/3 reset 7500 8 retry 0 0"},
        {&fixed, 7499, 1, "no 0/3 reset 1 1 retry 1 1"},
        {&fixed, 1, 3, "yes 0/3 reset 10000 10 retry 0 0"},
        {&sliding, 0, 1, "yes 2/3 reset 10000 10 retry 0 0"},
        {&sliding, 4000, 2, "yes 0/3 reset 10000 10 retry 0 0"},
        {&sliding, 1000, 1, "no 0/3 reset 9000 9 retry 5000 5"},
        {&sliding, 5000, 2, "no 1/3 reset 4000 4 retry 4000 4"},
        {&sliding, 0, 1, "yes 0/3 reset 10000 10 retry 0 0"},
        {&gcra, 0, 2, "yes 0/2 reset 6667 7 retry 0 0"},
        {&gcra, 3333, 1, "no 0/2 reset 3334 4 retry 1 1"},
        {&gcra, 1, 1, "yes 0/2 reset 6666 7 retry 0 0"},
    };
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        time_advance(steps[i].after_ms);
        time_step_wall(i % 2 == 0 ? HOUR : -2 * HOUR);
        larder_decision got = take(cache, *steps[i].rate, (larder_limit_options){steps[i].cost});
        cr_assert_str_eq(text_of("%s %d/%d reset %d %d retry %d %d", got.admitted ? "yes" : "no",
                                 (int)got.remaining, (int)got.limit, (int)got.reset_ms,
                                 (int)got.reset_s, (int)got.retry_ms, (int)got.retry_s),
                         steps[i].answer);
    }
}

static void flood(unsigned index)
{
    const larder_limit_options ways[] = {{3}, {3, .batch = 100}, {3, ONCE("new")}};
    unsigned admitted = 0;
    (void)index;
    remaining_of((larder_rate){1, SECOND});
    forbid_system_calls();
    for (EACH_RATE(rate, 10)) {
        for (size_t i = 0; i < 100 * COUNT_OF(ways); i++)
            admitted += take(cache, rate, ways[i % COUNT_OF(ways)]).admitted != 0;
    }
    /* AddressSanitizer makes a system call on the way into a function that does not return. */
    syscall(SYS_exit_group, admitted != 0);
}

Test(decisions, refusals_consume_nothing_and_make_no_system_call)
{
    for (EACH_RATE(rate, 10))
        check(take(cache, rate, (larder_limit_options){8}).admitted);
    workers_run(1, flood);
    for (EACH_RATE(rate, 10))
        check(take(cache, rate, (larder_limit_options){2}).admitted);
    larder_stats stats = stats_of(cache);
    assert_number(stats.writes, 6);
    assert_number(stats.hits + stats.misses, 0);
}

Test(decisions, state_expires_by_itself_once_everything_has_come_back)
{
    for (EACH_RATE(rate, 4))
        assert_number(take_many(cache, rate, 0, 5), 4);
    time_advance(MINUTE - 1);
    assert_number(stats_of(cache).entries, 3);
    time_advance(1);
    assert_number(stats_of(cache).entries, 0);
}

Test(decisions, a_limiter_is_its_namespace_key_algorithm_and_period)
{
    char *long_name = repeated('n', LARDER_MAX_NAMESPACE_LEN);
    larder *handles[] = {cache, in_namespace("other"), in_namespace(long_name),
                         in_namespace(long_name + 1)};
    put(cache, "k", "an entry");
    for (uint64_t expected = 2;; expected = 0) {
        for (size_t i = 0; i < 3 * COUNT_OF(handles); i++) {
            for (EACH_RATE(rate, 2)) {
                rate.period_ms = MINUTE + (int64_t)(i % 3);
                assert_number(take_many(handles[i / 3], rate, 0, 3), expected);
            }
        }
        if (expected == 0)
            break;
        assert_value(cache, "k", "an entry");
        assert_ok(larder_flush(cache));
    }
    for (EACH_RATE(rate, 5)) {
        assert_number(remaining_of(rate), 3);
        assert_ok(larder_limit(cache, TEXT("another"), &rate, &(larder_limit_options){5}, NULL));
    }
    assert_ok(larder_flush_all(cache));
    for (EACH_RATE(rate, 5))
        assert_number(remaining_of(rate), 5);
}

Test(decisions, after_a_limit_is_lowered_the_wait_is_at_most_a_period)
{
    for (EACH_RATE(rate, 1000)) {
        larder_rate lowered = {10, MINUTE, rate.algorithm};
        check(take(cache, rate, (larder_limit_options){1000}).admitted);
        larder_decision refusal = take(cache, lowered, PLAINLY);
        check(!refusal.admitted && refusal.remaining == 0);
        assert_number(refusal.reset_ms, MINUTE);
        time_advance(refusal.retry_ms - 1);
        check(!take(cache, lowered, PLAINLY).admitted);
        time_advance(1);
        check(take(cache, lowered, PLAINLY).admitted);
    }
}

Test(decisions, a_peek_takes_nothing_and_a_reset_gives_everything_back)
{
    for (EACH_RATE(rate, 3)) {
        assert_status(larder_limit_reset(cache, TEXT("k"), &rate), LARDER_MISS);
        larder_decision unused = peek(cache, rate, (larder_limit_options){3});
        check(unused.admitted && unused.remaining == 3 && unused.reset_ms == 0);
        assert_number(take_many(cache, rate, 0, 2), 2);
        check(peek(cache, rate, PLAINLY).admitted);
        larder_decision refusal = peek(cache, rate, (larder_limit_options){2});
        check(!refusal.admitted && refusal.remaining == 1 && refusal.retry_ms > 0);
        assert_ok(larder_limit_reset(cache, TEXT("k"), &rate));
        assert_number(take_many(cache, rate, 0, 4), 3);
    }
}

Test(decisions, an_idempotency_key_is_admitted_again_for_a_minute_and_takes_nothing)
{
    larder *other = attach((larder_options){0});
    const larder_limit_options first = {ONCE("first"), .batch = 10};
    const larder_limit_options late = {ONCE("late")};
    for (EACH_RATE(rate, 2)) {
        rate.period_ms = HOUR;
        check(take(cache, rate, first).admitted && take(other, rate, first).admitted);
        assert_number(take_many(cache, rate, 0, 2), 1);
        check(!take(cache, rate, late).admitted && !peek(cache, rate, late).admitted);

        time_advance(MINUTE - 1);
        check(take(other, rate, first).admitted && peek(other, rate, first).admitted);
        time_advance(1);
        check(!peek(other, rate, first).admitted && !take(other, rate, first).admitted);

        assert_ok(larder_limit_reset(cache, TEXT("k"), &rate));
        assert_number(take(cache, rate, late).remaining, 1);
    }
}

/* Whatever is in the entry, the limiter's answer is in range, and its promise to admit is kept. */
static void assert_recovers(larder_rate rate, const char *what)
{
    larder_decision decision = peek(cache, rate, PLAINLY);
    check(decision.reset_ms >= 0 && decision.reset_ms <= MINUTE + SECOND &&
              decision.retry_ms <= decision.reset_ms,
          "algorithm %d, %s", rate.algorithm, what);
    time_advance(decision.retry_ms);
    check(take(cache, rate, PLAINLY).admitted, "algorithm %d, %s", rate.algorithm, what);
    time_advance(MINUTE + SECOND);
    assert_number(remaining_of(rate), rate.limit);
}

Test(decisions, garbage_in_a_limiter_s_entry_locks_no_one_out)
{
    const char *const names[] = {"fixed", "sliding", "gcra"};
    for (EACH_RATE(rate, 3)) {
        larder *own = in_namespace(text_of("larder.limit.%s.1m.default", names[rate.algorithm]));
        for (size_t turn = 0; turn < 6 * 8 + 12; turn++) {
            uint64_t words[48] = {0};
            check(take(cache, rate, PLAINLY).admitted);
            assert_ok(larder_get(own, TEXT("k"), words, sizeof words, NULL));
            uint64_t now = words[2];
            for (size_t i = 4; i < COUNT_OF(words); i += 2)
                memcpy(words + i, (uint64_t[]){now, 3}, 2 * sizeof *words);

            const uint64_t odd[] = {0,          1,         UINT64_C(1) << 57, INT64_MAX,
                                    UINT64_MAX, now + 900, now + HOUR,        now - 2 * MINUTE};
            const size_t lengths[] = {0, 1, 8, 16, 24, 32, 33, 320, 336, 337, 352, 384};
            size_t len = turn < 6 * 8 ? 6 * sizeof *words : lengths[turn - 6 * 8];
            if (turn < 6 * 8)
                words[turn / 8] = odd[turn % 8];
            assert_ok(larder_set(own, TEXT("k"), words, len, NULL));
            assert_recovers(rate, text_of("turn %zu", turn));
        }
    }
}
