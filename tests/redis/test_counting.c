/* Counters and limiters in Redis, against those of one host. */
#include <signal.h>
#include <stdlib.h>

#include "hosts.h"

FLEET_SUITE(counting);

#define HOUR_MS 3600000

Test(counting, counters_answer_as_on_one_host)
{
    const struct {
        const char *key;
        int64_t delta;
        const char *idempotency_key;
        uint32_t flags;
    } steps[] = {
        {"c", 0},
        {"c", 5, "i"},
        {"c", 7, "i"},
        {"d", 7, "i"},
        {"c", -9},
        {"d", INT64_MAX - 7},
        {"d", 1, "j"},
        {"d", -2},
        {"d", 1, "j"},
        {"d", 1},
        {"e", INT64_MIN},
        {"e", -1},
        {"f", 1, "k", LARDER_INCR_IF_PRESENT},
        {"f", 2},
        {"f", 1, "k"},
        {"f", 1, NULL, LARDER_INCR_IF_PRESENT},
        {"f", 1, NULL, 2},
    };
    hosts_start(2);
    larder *alone;
    assert_ok(larder_open_namespace(a->cache, "alone", &alone));
    for (size_t i = 0; i < sizeof steps / sizeof *steps; i++) {
        const char *once = steps[i].idempotency_key;
        larder_incr_options options = {0, once, once != NULL ? strlen(once) : 0, steps[i].flags};
        struct host *host = &a[i % 2];
        int64_t expected = 0;
        int64_t value = 0;
        larder_status status =
            larder_incr(alone, TEXT(steps[i].key), steps[i].delta, &options, &expected);
        assert_status(larder_redis_incr(host->redis, host->cache, TEXT(steps[i].key),
                                        steps[i].delta, &options, &value),
                      status);
        check(status != LARDER_OK || value == expected, "step %zu", i);
    }
    larder_close(alone);
}

static int64_t count(const char *key, int64_t ttl_if_new_ms)
{
    int64_t value;
    assert_ok(larder_redis_incr(a->redis, a->cache, TEXT(key), 1,
                                &(larder_incr_options){ttl_if_new_ms}, &value));
    return value;
}

Test(counting, a_counter_keeps_its_first_expiry_and_goes_with_a_delete_or_a_flush)
{
    hosts_start(1);
    count("c", HOUR_MS);
    count("c", 1);
    cr_assert_gt(ask_number("PTTL " KEY("c:c")), HOUR_MS / 2);
    count("brief", 1);
    eventually(count("brief", 1) == 1);
    count("d", 0);
    cr_assert_eq(ask_number("PTTL " KEY("c:d")), -1);

    assert_ok(larder_redis_delete(a->redis, a->cache, TEXT("c")));
    cr_assert_eq(count("c", 0), 1);
    assert_ok(larder_redis_flush_prefix(a->redis, a->cache, TEXT("c")));
    cr_assert(count("c", 0) == 1 && count("d", 0) == 2);
    assert_ok(larder_redis_flush_all(a->redis, a->cache));
    assert_text(ask("KEYS " KEY("c*")), "");

    ask("SET " KEY("c:text") " word");
    assert_status(larder_redis_incr(a->redis, a->cache, TEXT("text"), 1, NULL, NULL),
                  LARDER_WRONG_TYPE);
}

Test(counting, an_increment_whose_reply_was_lost_is_uncertain_and_its_key_makes_it_count_once)
{
    larder_incr_options once = {0, "once", 4};
    int64_t value;
    a->settings.command_timeout_ms = 300;
    hosts_start(1);
    relay_hold(a, true);
    eventually(larder_redis_incr(a->redis, a->cache, TEXT("c"), 0, NULL, NULL) == LARDER_OK);
    process_signal(server_pid, SIGSTOP);
    assert_status(larder_redis_incr(a->redis, a->cache, TEXT("c"), 1, &once, &value),
                  LARDER_UNCERTAIN);
    process_signal(server_pid, SIGCONT);
    relay_hold(a, false);
    eventually(larder_redis_incr(a->redis, a->cache, TEXT("c"), 1, &once, &value) == LARDER_OK);
    cr_assert_eq(value, 1);
}

/* In a test's time, a period this long gives no permit back. */
#define PERIOD_MS (INT64_C(2400) * HOUR_MS)
#define SLACK_MS 120000

static void assert_same(const larder_decision *got, const larder_decision *expected)
{
    check(got->admitted == expected->admitted && got->limit == expected->limit &&
              got->remaining == expected->remaining,
          "%d remain, not %d", (int)got->remaining, (int)expected->remaining);
    check(llabs(got->reset_ms - expected->reset_ms) < SLACK_MS &&
              llabs(got->retry_ms - expected->retry_ms) < SLACK_MS,
          "retry in %lld, not %lld", (long long)got->retry_ms, (long long)expected->retry_ms);
}

Test(counting, limiters_decide_as_on_one_host)
{
    hosts_start(2);
    uint64_t random = 8;
    for (int step = 0; step < 450; step++) {
        larder_rate rate = {step % 150 < 100 ? 40 : 10, PERIOD_MS, step / 150};
        rate.burst = rate.algorithm == LARDER_GCRA ? rate.limit / 2 : 0;
        rate.limit = rate.algorithm == LARDER_GCRA ? 40 : rate.limit;
        char once = (char)('a' + random_below(&random, 40));
        larder_limit_options options = {1 + random_below(&random, 4), step % 4 == 0 ? &once : NULL,
                                        step % 4 == 0};
        struct host *host = &a[step % 2];
        larder_decision expected;
        larder_decision got;
        if (step % 30 == 0)
            assert_status(larder_redis_limit_reset(host->redis, host->cache, TEXT("k"), &rate),
                          larder_limit_reset(a->cache, TEXT("k"), &rate));
        bool peeks = step % 7 == 0;
        larder_status status = (peeks ? larder_limit_peek : larder_limit)(
            a->cache, TEXT("k"), &rate, &options, &expected);
        assert_status((peeks ? larder_redis_limit_peek : larder_redis_limit)(
                          host->redis, host->cache, TEXT("k"), &rate, &options, &got),
                      status);
        assert_same(&got, &expected);
    }
}

Test(counting, permits_come_back_and_the_state_expires)
{
    hosts_start(1);
    for (larder_algorithm algorithm = 0; algorithm <= LARDER_GCRA; algorithm++) {
        larder_rate rate = {2, 30, algorithm};
        eventually(larder_redis_limit(a->redis, a->cache, TEXT("k"), &rate, NULL, NULL) ==
                   LARDER_RATE_LIMITED);
        eventually(larder_redis_limit(a->redis, a->cache, TEXT("k"), &rate, NULL, NULL) ==
                   LARDER_OK);
    }
    eventually(strcmp(ask("KEYS " KEY("l:*")), "") == 0);
}

Test(counting, a_limiter_lasts_as_long_as_a_refusal_or_a_replay_under_a_lowered_rate_says)
{
    const larder_rate fast = {1000, HOUR_MS, LARDER_GCRA};
    const larder_rate slow = {10, HOUR_MS, LARDER_GCRA};
    const larder_limit_options first = {10, "once", 4};
    larder_decision decision;
    hosts_start(1);
    for (int replays = 0; replays < 2; replays++) {
        const char *key = replays ? "r" : "k";
        const char *ttl = replays ? "PTTL " KEY("l:2:3600000:r") : "PTTL " KEY("l:2:3600000:k");
        assert_ok(larder_redis_limit(a->redis, a->cache, TEXT(key), &fast, &first, NULL));
        assert_status(larder_redis_limit_peek(a->redis, a->cache, TEXT(key), &slow, NULL, NULL),
                      LARDER_RATE_LIMITED);
        cr_assert_lt(ask_number(ttl), SLACK_MS);
        assert_status(larder_redis_limit(a->redis, a->cache, TEXT(key), &slow,
                                         replays ? &first : NULL, &decision),
                      replays ? LARDER_OK : LARDER_RATE_LIMITED);
        cr_assert(decision.remaining == 0 && decision.reset_ms > HOUR_MS - SLACK_MS);
        cr_assert_gt(ask_number(ttl), decision.reset_ms - SLACK_MS);
    }
}

Test(counting, a_limiters_outage_is_answered_as_asked_and_flushes_nothing)
{
    larder_rate rate = {1, HOUR_MS};
    larder_decision decision;
    const larder_status expected[] = {LARDER_UNREACHABLE, LARDER_OK, LARDER_RATE_LIMITED};
    hosts_start(1);
    put(a->cache, "local", "v", 0);
    host_cut_off(a);
    for (larder_on_outage answer = 0; answer <= LARDER_OUTAGE_REFUSES; answer++) {
        larder_limit_options options = {.on_outage = answer};
        assert_status(larder_redis_limit(a->redis, a->cache, TEXT("k"), &rate, &options, &decision),
                      expected[answer]);
        cr_assert_eq(decision.outage, LARDER_UNREACHABLE);
    }
    host_reconnect(a);
    eventually(larder_redis_limit(a->redis, a->cache, TEXT("k"), &rate, NULL, NULL) == LARDER_OK);
    assert_value(a->cache, "local", "v");
    assert_status(larder_redis_limit(a->redis, a->cache, TEXT("k"), &rate,
                                     &(larder_limit_options){.batch = 2}, NULL),
                  LARDER_INVALID);
}
