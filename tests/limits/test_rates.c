/* Rates as text, and the arguments that a limiter refuses. */
#include "limits/limiter.h"

SERVED_SUITE(rates);

Test(rates, are_read_as_people_type_them_or_refused_with_the_reason)
{
    const struct {
        const char *text;
        uint64_t limit;
        int64_t period_ms;
    } good[] = {
        {"100/1m", 100, MINUTE}, {"100/m", 100, MINUTE}, {"5/0.5s", 5, 500},
        {"7 / 2H", 7, 2 * HOUR}, {"1/ms", 1, 1},         {"4503599627370496/90", 1ULL << 52, 90000},
    };
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        larder_rate rate = {.algorithm = LARDER_GCRA};
        assert_ok(larder_parse_rate(good[i].text, &rate));
        check(rate.limit == good[i].limit && rate.period_ms == good[i].period_ms &&
              rate.algorithm == LARDER_GCRA);
    }

    const char *const bad[][2] = {
        {"", "such as 100/1m"},      {"100", "such as 100/1m"},
        {"0/s", "from 1 to 2^52"},   {"-1/s", "from 1 to 2^52"},
        {"1.5/s", "a whole number"}, {"/s", "a whole number"},
        {"5/0s", "the period is 0"}, {"4503599627370497/s", "from 1 to 2^52"},
        {"5/", "duration"},          {"5/fortnight", "duration"},
        {"5/s/s", "duration"},       {"5/366d", "365 days"},
    };
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        larder_rate rate = {9, 9};
        check(larder_parse_rate(bad[i][0], &rate) != LARDER_OK, "%s", bad[i][0]);
        assert_sentence(NULL, bad[i][0], LIST("is not a rate", bad[i][1]));
        check(rate.limit == 9 && rate.period_ms == 9);
    }
    assert_refused(NULL, larder_parse_rate(NULL, &(larder_rate){0}), LARDER_INVALID, "NULL");
}

Test(rates, that_could_never_admit_are_errors_even_where_an_outage_would_admit)
{
    const larder_rate sound = {5, SECOND};
    const struct {
        larder_rate rate;
        larder_limit_options options;
        larder_status status;
        const char *sentence;
    } cases[] = {
        {{0, SECOND}, {0}, LARDER_INVALID, "the limit is 0"},
        {{LARDER_MAX_PERMITS + 1, SECOND}, {0}, LARDER_TOO_LARGE, "it must be 1 to"},
        {{5, 0}, {0}, LARDER_INVALID, "the period is 0 ms"},
        {{5, INT64_MIN}, {0}, LARDER_INVALID, "the period is -"},
        {{5, LARDER_NEVER}, {0}, LARDER_TOO_LARGE, "1 ms to 365 days"},
        {{5, SECOND, 3}, {0}, LARDER_INVALID, "the algorithm is 3"},
        {{5, SECOND, .burst = 2}, {0}, LARDER_INVALID, "only GCRA has a burst"},
        {{1, ENDLESS, LARDER_GCRA, 2}, {0}, LARDER_TOO_LARGE, "come back within 365 days"},
        {{5, SECOND, LARDER_GCRA, UINT64_MAX}, {0}, LARDER_TOO_LARGE, "is too large"},
        {{LARDER_MAX_PERMITS, 65, LARDER_GCRA}, {0}, LARDER_TOO_LARGE, "at most 2^58"},
        {sound, {6}, LARDER_INVALID, "a cost of 6 could never be admitted: the limit is 5"},
        {sound, {UINT64_MAX}, LARDER_INVALID, "could never be admitted"},
        {{5, SECOND, LARDER_GCRA, 2}, {3}, LARDER_INVALID, "the burst is 2"},
        {{5, SECOND, .reserved = {1}}, {0}, LARDER_INVALID, "larder_rate.reserved"},
        {sound, {.reserved = {1}}, LARDER_INVALID, "larder_limit_options.reserved"},
        {sound, {.on_outage = 4}, LARDER_INVALID, "on_outage is 5"},
        {sound, {.idempotency_key = "id"}, LARDER_INVALID, "idempotency key"},
        {sound, {.idempotency_key_len = 2}, LARDER_INVALID, "idempotency key"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const larder_rate *rate = &cases[i].rate;
        larder_limit_options options = cases[i].options;
        larder_decision decision = {.admitted = 1};
        options.on_outage |= LARDER_OUTAGE_ADMITS;
        assert_refused(cache, larder_limit(cache, TEXT("k"), rate, &options, &decision),
                       cases[i].status, cases[i].sentence);
        check(!decision.admitted && decision.outage == LARDER_OK);
        assert_status(larder_limit_peek(cache, TEXT("k"), rate, &options, NULL), cases[i].status);
        assert_refused(NULL, larder_limit_validate(NULL, rate, &options), cases[i].status,
                       cases[i].sentence);
    }
    assert_refused(cache, larder_limit(cache, "", 0, &sound, NULL, NULL), LARDER_INVALID, "key");
    assert_refused(cache, larder_limit_reset(cache, TEXT("k"), NULL), LARDER_INVALID,
                   "the rate is NULL");
    assert_refused(NULL, larder_limit(NULL, TEXT("k"), &sound, NULL, NULL), LARDER_INVALID,
                   "the handle is NULL");
    assert_number(stats_of(cache).writes, 0);
}

Test(rates, at_the_ends_of_their_ranges_do_not_overflow)
{
    const larder_rate rates[] = {
        {LARDER_MAX_PERMITS, ENDLESS},
        {LARDER_MAX_PERMITS, ENDLESS, LARDER_SLIDING_WINDOW},
        {LARDER_MAX_PERMITS, 1, LARDER_SLIDING_WINDOW},
        {LARDER_MAX_PERMITS, 64, LARDER_GCRA},
        {LARDER_MAX_PERMITS, ENDLESS, LARDER_GCRA, 9000000},
        {1, 1, LARDER_GCRA, ENDLESS},
    };
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        uint64_t most = remaining_of(rates[i]);
        larder_limit_options tenth = {most / 10, .batch = UINT64_MAX};
        unsigned admitted = 0;
        for (int tries = 0; tries < 12; tries++)
            admitted += take(cache, rates[i], tenth).admitted != 0;
        check(admitted == 9 || admitted == 10, "rate %zu admitted %u", i, admitted);
        time_advance(peek(cache, rates[i], PLAINLY).reset_ms);
        check(take(cache, rates[i], (larder_limit_options){most}).admitted, "rate %zu", i);
    }
}
