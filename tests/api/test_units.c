/* Durations, sizes and statuses as text. */
#include <pthread.h>

#include "api/common.h"

TestSuite(units, .timeout = 120);

Test(units, a_duration_is_seconds_or_a_number_with_a_unit_in_either_case)
{
    const struct {
        const char *text;
        int64_t ms;
    } cases[] = {
        {"0", 0},
        {"90", 90000},
        {"007", 7000},
        {"0.001", 1},
        {"250ms", 250},
        {"250MS", 250},
        {"2s", 2000},
        {"2S", 2000},
        {"5m", 300000},
        {"5M", 300000},
        {"1.5h", 5400000},
        {"1H", HOUR},
        {"0.25d", 6 * HOUR},
        {"1.000ms", 1},
        {"1.50000000000000000000s", 1500},
        {"365D", LARDER_MAX_DURATION_MS},
        {"31536000000ms", LARDER_MAX_DURATION_MS},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        int64_t ms = -1;
        check(larder_parse_duration(cases[i].text, &ms) == LARDER_OK, "%s", larder_errmsg(NULL));
        check(ms == cases[i].ms, "%s", cases[i].text);
    }
}

Test(units, a_duration_may_have_several_units_largest_first)
{
    const struct {
        const char *text;
        int64_t ms;
    } cases[] = {
        {"1h30m", 5400000},        {"1H 30M", 5400000},
        {" 1 m 30 s ", 90000},     {"1s500ms", 1500},
        {"1d2h3m4s5ms", 93784005}, {"1h90m", 9000000},
        {"0h0.5m", 30000},         {"364d24h", LARDER_MAX_DURATION_MS},
    };
    int64_t ms;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        check(larder_parse_duration(cases[i].text, &ms) == LARDER_OK, "%s", larder_errmsg(NULL));
        check(ms == cases[i].ms, "%s", cases[i].text);
    }
    const char *const unclear[] = {"1h30", "1 500ms", "30m1h", "1m1m", "1h-5m", "1hm", "1h,5m"};
    for (size_t i = 0; i < COUNT_OF(unclear); i++)
        assert_refused(NULL, larder_parse_duration(unclear[i], &ms), LARDER_INVALID, "1h30m");
    assert_refused(NULL, larder_parse_duration("365d1ms", &ms), LARDER_TOO_LARGE, "365 days");
    assert_refused(NULL, larder_parse_duration("1s0.5ms", &ms), LARDER_INVALID, "whole");
}

Test(units, a_malformed_duration_is_refused_and_quoted)
{
    const char *const texts[] = {"",    "s",   ".",   "1.", "1..5", "1,5", "+1",   "1e3",
                                 "0x1", "inf", "nan", "1w", "1sec", "1 2", "never"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        int64_t ms = 42;
        assert_refused(NULL, larder_parse_duration(texts[i], &ms), LARDER_INVALID,
                       text_of("\"%s\"", texts[i]), "ms, s, m, h or d");
        assert_number(ms, 42);
    }
}

Test(units, a_duration_is_whole_milliseconds_from_zero_to_365_days)
{
    int64_t ms;
    const char *const fractions[] = {"0.5ms", "0.0001", "1.0000000000001h"};
    const char *const excesses[] = {"366d", "365.5d", "31536000001ms", "18446744073709551617ms",
                                    "99999999999999999999999999d"};
    for (size_t i = 0; i < COUNT_OF(fractions); i++)
        assert_refused(NULL, larder_parse_duration(fractions[i], &ms), LARDER_INVALID, "whole");
    for (size_t i = 0; i < COUNT_OF(excesses); i++) {
        assert_refused(NULL, larder_parse_duration(excesses[i], &ms), LARDER_TOO_LARGE, excesses[i],
                       "365 days");
    }
    assert_refused(NULL, larder_parse_duration("-1s", &ms), LARDER_INVALID, "-1s", "negative");
}

Test(units, a_duration_is_written_in_the_largest_unit_that_divides_it)
{
    const struct {
        int64_t ms;
        const char *text;
    } cases[] = {
        {0, "0s"},
        {1, "1ms"},
        {1500, "1500ms"},
        {90000, "90s"},
        {120000, "2m"},
        {5400000, "90m"},
        {2 * HOUR, "2h"},
        {36 * HOUR, "36h"},
        {48 * HOUR, "2d"},
        {LARDER_NEVER, "never"},
        {INT64_MAX - 1, "9223372036854775806ms"},
        {INT64_MIN, "-9223372036854775808ms"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char buf[LARDER_DURATION_SIZE];
        cr_assert_eq(larder_format_duration(cases[i].ms, buf), buf);
        cr_assert_str_eq(buf, cases[i].text);
    }
}

Test(units, a_written_duration_parses_to_itself)
{
    const int64_t steps[] = {1, SECOND, 60 * SECOND, HOUR, 24 * HOUR};
    uint64_t seed = 1;
    for (size_t i = 0; i < 5000; i++) {
        char buf[LARDER_DURATION_SIZE];
        int64_t ms = (int64_t)random_below(&seed, LARDER_MAX_DURATION_MS + 1);
        int64_t parsed;
        ms -= ms % steps[i % COUNT_OF(steps)];
        assert_ok(larder_parse_duration(larder_format_duration(ms, buf), &parsed));
        assert_number(parsed, ms);
    }
}

Test(units, a_size_is_in_powers_of_1024_with_or_without_b_or_ib)
{
    const struct {
        const char *text;
        uint64_t bytes;
    } cases[] = {
        {"0", 0},        {"1000", 1000}, {"512B", 512}, {"1K", KIB},         {"1kb", KIB},
        {"1KiB", KIB},   {"1m", MIB},    {"1MB", MIB},  {"64mib", 64 * MIB}, {"1.5M", 1536 * KIB},
        {"5G", 5 * GIB}, {"1gB", GIB},   {"1GIB", GIB},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint64_t bytes = 1;
        check(larder_parse_size(cases[i].text, &bytes) == LARDER_OK, "%s", larder_errmsg(NULL));
        check(bytes == cases[i].bytes, "%s", cases[i].text);
    }
}

Test(units, a_malformed_or_enormous_size_is_refused_and_quoted)
{
    const char *const texts[] = {"",    "M",   "-1",   "1T", "1iB",   "1Ki",
                                 "1KK", "0.5", "0.3K", "1s", "1G512M"};
    uint64_t bytes = 42;
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        assert_refused(NULL, larder_parse_size(texts[i], &bytes), LARDER_INVALID,
                       text_of("\"%s\"", texts[i]));
    }
    assert_refused(NULL, larder_parse_size("17179869185G", &bytes), LARDER_TOO_LARGE, "limit");
    assert_status(larder_parse_size("18446744073709551617", &bytes), LARDER_TOO_LARGE);
    assert_number(bytes, 42);
}

Test(units, each_status_has_a_phrase_of_its_own_and_any_number_has_one)
{
    for (larder_status status = LARDER_OK; status <= LARDER_IO + 1; status++) {
        cr_assert_str_not_empty(larder_strerror(status));
        for (larder_status other = LARDER_OK; other < status; other++)
            check(strcmp(larder_strerror(status), larder_strerror(other)) != 0);
    }
    cr_assert_str_not_empty(larder_strerror((larder_status)-1));
}

Test(units, the_version_is_the_projects)
{
    cr_assert_str_eq(larder_version(), PROJECT_VERSION);
}

static void *fail_to_parse(void *text)
{
    int64_t ms;
    larder_parse_duration(text, &ms);
    return strstr(larder_errmsg(NULL), text) != NULL ? text : NULL;
}

Test(units, each_thread_has_its_own_sentence)
{
    pthread_t thread;
    void *result;
    cr_assert_not_null(fail_to_parse("here"));
    cr_assert_eq(pthread_create(&thread, NULL, fail_to_parse, "elsewhere"), 0);
    cr_assert_eq(pthread_join(thread, &result), 0);
    cr_assert_not_null(result);
    assert_contains(larder_errmsg(NULL), "\"here\"");
}
