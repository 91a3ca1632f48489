/* What a loader is given, what it may answer, and how that is stored. */
#include <stdlib.h>
#include <time.h>

#include "fetch/common.h"

FETCH_SUITE(loaders);

static void load_arg(larder_load *load, void *arg)
{
    larder_load_fail(load, "overruled");
    larder_load_value(load, TEXT((const char *)arg));
}

Test(loaders, the_calls_loader_wins_and_with_neither_a_miss_is_a_miss)
{
    larder_fetcher *app = define(.loader = load_arg, .arg = "defined");
    larder_fetcher *bare = define(.ttl_ms = SECOND);
    assert_text(fetch(app, "a"), "defined loaded");
    assert_text(fetch(app, "b", .loader = load_arg, .arg = "called"), "called loaded");
    assert_text(fetch(bare, "c"), "miss");
    assert_text(fetch(bare, "c", .loader = load_arg, .arg = "called"), "called loaded");
    assert_text(fetch(bare, "a"), "defined hit");
    time_advance(SECOND);
    assert_text(fetch(bare, "a"), "miss");

    /* A value that does not fit is stored all the same, so that the second try is a hit. */
    char buf[7];
    larder_result result = {buf, sizeof buf - 1};
    for (int tries = 0; tries < 2; tries++) {
        assert_status(larder_fetch(app, "d\0d", 3, NULL, &result), LARDER_SHORT_BUFFER);
        check(result.value == NULL && result.value_len == sizeof buf);
    }
    result.buf_size = sizeof buf;
    assert_ok(larder_fetch(app, "d\0d", 3, NULL, &result));
    check(result.value == buf);
    assert_text(outcome_of(app, &result), "defined hit");

    result = (larder_result){0};
    assert_ok(larder_fetch(app, "d\0d", 3, NULL, &result));
    assert_text(result.value, "defined");
    free(result.value);
}

static int64_t real_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * SECOND + now.tv_nsec / 1000000;
}

Test(loaders, the_context_has_the_deadline_and_the_stale_value_with_its_age)
{
    larder_fetcher *app =
        define(.ttl_ms = SECOND, .loader = origin_load, .stale_if_error_ms = HOUR);
    assert_text(fetch(app, "k"), "k1 loaded");
    assert_text(context_of("k1").stale, "(none)");
    assert_number(context_of("k1").deadline_ms, LARDER_NEVER);
    time_advance(1500);
    assert_text(fetch(app, "k"), "k2 loaded");
    assert_text(context_of("k2").stale, "k1");
    assert_number(context_of("k2").stale_age_ms, 1500);

    larder_fetcher *limited = define(.loader = origin_load, .timeout_ms = HOUR);
    int64_t before = real_ms();
    assert_text(fetch(limited, "a"), "a1 loaded");
    assert_text(fetch(limited, "b", .timeout_ms = 2 * HOUR), "b1 loaded");
    assert_text(fetch(limited, "c", .timeout_ms = LARDER_NEVER), "c1 loaded");
    int64_t after = real_ms() + 1;
    int64_t defined = context_of("a1").deadline_ms - HOUR;
    int64_t called = context_of("b1").deadline_ms - 2 * HOUR;
    check(before <= defined && defined <= called && called <= after);
    assert_number(context_of("c1").deadline_ms, LARDER_NEVER);

    /* With no threads the deadline is only advice, and a late answer is still good. */
    hold("d1");
    struct worker late = in_worker(fetch(limited, "d", .timeout_ms = BRIEF));
    eventually(real_ms() > context_of("d1").deadline_ms);
    let_go("d1");
    assert_text(worker_join(late), "d1 loaded");
}

Test(loaders, not_found_removes_the_stale_value_and_a_skip_or_a_failure_leaves_it)
{
    larder_fetcher *app =
        define(.ttl_ms = SECOND, .loader = origin_load, .stale_if_error_ms = HOUR);
    assert_text(fetch(app, "k"), "k1 loaded");
    time_advance(SECOND);
    reply_to("k", REPLY_VALUE, .skips = true);
    assert_text(fetch(app, "k"), "k2 loaded");
    reply_to("k", REPLY_NOTHING, .skips = true);
    assert_text(fetch(app, "k"), "miss");
    reply_to("k", REPLY_NOT_FOUND, .skips = true);
    assert_text(fetch(app, "k"), "not-found loaded");
    reply_to("k", REPLY_FAILURE);
    assert_text(fetch(app, "k"), "k1 stale aged 1000");

    reply_to("k", REPLY_NOT_FOUND);
    assert_text(fetch(app, "k"), "not-found loaded");
    assert_absent(cache, "k");
    assert_text(fetch(app, "k"), "not-found loaded");
    assert_number(loads_of("k"), 7);
}

static int is_a(const void *key, size_t key_len, void *arg)
{
    (void)arg;
    return key_len == 1 && *(const char *)key == 'a';
}

Test(loaders, not_found_is_cached_on_request_with_its_own_ttl_and_is_no_empty_value)
{
    larder_fetcher *app =
        define(.ttl_ms = HOUR, .loader = origin_load, TAGS("all"),
               .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE,
               .flags = LARDER_FETCHER_CACHE_NOT_FOUND, .stale_if_error_ms = HOUR);
    reply_to("e", REPLY_EMPTY);
    reply_to("k", REPLY_NOT_FOUND);
    assert_text(fetch(app, "e"), " loaded");
    assert_text(fetch(app, "k", .ttl_ms = SECOND), "not-found loaded");
    time_advance(30 * SECOND - 1);
    for (int tries = 0; tries < 2; tries++)
        assert_text(fetch(app, "e"), " hit aged 29999");
    for (int tries = 0; tries < 2; tries++)
        assert_text(fetch(app, "k"), "not-found hit aged 29999");
    time_advance(1);
    assert_text(fetch(app, "k"), "not-found loaded");
    invalidate("all");
    reply_to("k", REPLY_VALUE);
    assert_text(fetch(app, "k"), "k3 loaded");

    larder_fetcher *choosy = define(.loader = origin_load, .flags = LARDER_FETCHER_CACHE_NOT_FOUND,
                                    .not_found_ttl_ms = SECOND, .caches_not_found = is_a);
    reply_to("a", REPLY_NOT_FOUND);
    reply_to("b", REPLY_NOT_FOUND);
    assert_text(fetch_many(choosy, "ab"), "not-found loaded, not-found loaded");
    assert_text(fetch_many(choosy, "ab"), "not-found hit, not-found loaded");
    time_advance(SECOND);
    assert_text(fetch(choosy, "a"), "not-found loaded");
}

static int64_t three_seconds_unless_d(const void *value, size_t value_len, void *arg)
{
    (void)arg;
    return value_len == 2 && *(const char *)value == 'd' ? 0 : 3 * SECOND;
}

Test(loaders, the_ttl_is_the_loaders_else_the_calls_else_the_definitions)
{
    /* With a window, freshness is told by the stored TTL and not by the entry's expiry. */
    larder_fetcher *app = define(.ttl_ms = 4 * SECOND, .ttl_of = three_seconds_unless_d,
                                 .loader = origin_load, .stale_if_error_ms = LARDER_NEVER);
    reply_to("a", .ttl_ms = SECOND);
    assert_text(fetch_many(app, "ab", .ttl_ms = 2 * SECOND), "a1 loaded, b1 loaded");
    assert_text(fetch_many(app, "cd"), "c1 loaded, d1 loaded");
    assert_text(fetch(app, "e", .ttl_ms = 240 * HOUR), "e1 loaded");
    assert_text(fetch(app, "f", .ttl_ms = LARDER_NEVER), "f1 loaded");

    static const int64_t ttls[] = {SECOND, 2 * SECOND, 3 * SECOND, 4 * SECOND, 240 * HOUR};
    for (size_t i = 0; i < COUNT_OF(ttls); i++) {
        const char key[] = {(char)('a' + i), '\0'};
        time_advance(ttls[i] - 1 - info_of(key).age_ms);
        assert_text(peek(app, key), text_of("%s1 hit aged %lld", key, (long long)ttls[i] - 1));
        time_advance(1);
        assert_text(peek(app, key), text_of("%s1 stale aged %lld", key, (long long)ttls[i]));
    }
    assert_text(fetch(app, "f"), "f1 hit aged 864000000");

    reply_to("g", .ttl_ms = -1);
    assert_text(fetch(app, "g"), larder_strerror(LARDER_INVALID));
    assert_absent(cache, "g");
    assert_number(stats_of(cache).flights, 0);
}

Test(loaders, jitter_spreads_ttls_below_the_one_that_was_given)
{
    larder_fetcher *app =
        define(.ttl_ms = 100 * SECOND, .jitter_percent = 20, .loader = load_arg, .arg = "x");
    int64_t least = LARDER_NEVER;
    int64_t most = 0;
    for (int i = 0; i < 200; i++) {
        assert_text(fetch(app, text_of("%d", i)), "x loaded");
        int64_t ttl_ms = info_of(text_of("%d", i)).ttl_ms;
        least = min_i64(least, ttl_ms);
        most = max_i64(most, ttl_ms);
    }
    /* All 200 miss a quarter of the range once in 10^24 runs. */
    check(80 * SECOND <= least && least < 85 * SECOND);
    check(95 * SECOND < most && most <= 100 * SECOND);
    assert_text(fetch(app, "k", .ttl_ms = LARDER_NEVER), "x loaded");
    assert_number(info_of("k").ttl_ms, LARDER_NEVER);
}

Test(loaders, the_entry_has_the_tags_of_all_three_and_the_calls_flags)
{
    static const char *const tags[] = {"defined", "called", "added"};
    larder_fetcher *app = define(.loader = origin_load, TAGS("defined"));
    reply_to("k", .tag = "added");
    for (size_t i = 0; i < COUNT_OF(tags); i++) {
        assert_text(fetch(app, "k", TAGS("called", "defined")), text_of("k%zu loaded", i + 1));
        assert_number(info_of("k").tag_count, 3);
        assert_number(info_of("k").flags, 0);
        invalidate(tags[i]);
    }
    assert_text(fetch(app, "k", .flags = LARDER_NO_DISK), "k4 loaded");
    assert_number(info_of("k").flags, LARDER_NO_DISK);

    /* The loader goes on to give a value, which must not be stored without its tag. */
    reply_to("j", .tag = "");
    assert_text(fetch(app, "j"), "failed \"j\": the tag is 0 bytes; it must be 1 to 1024");
    assert_absent(cache, "j");
}
