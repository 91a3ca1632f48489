/* A batch loader gets its keys together, whatever asks for them. */
#include <unistd.h>

#include "fetch/common.h"

FETCH_SUITE(batches);

#define BATCHING \
    .ttl_ms = SECOND, .stale_while_revalidate_ms = HOUR, .batch_loader = origin_load_batch

static void list_letters(larder_key_list *keys, void *arg)
{
    for (const char *letter = arg; *letter != '\0'; letter++)
        require(larder_key_list_add(keys, letter, 1) == LARDER_OK);
}

Test(batches, deferred_refreshes_are_one_call)
{
    larder_fetcher *app = define(BATCHING, .loader = origin_load);
    fetch_many(app, "abcdef");
    time_advance(SECOND);
    fetch_many(app, "abc");
    fetch(app, "f", .loader = origin_load);
    fetch(app, "d");
    fetch(app, "e");
    assert_number(larder_fetcher_run_deferred(app), 6);
    assert_text(batches(), "abcdef abcde");
    assert_text(fetch_many(app, "aef"), "a2 hit, e2 hit, f2 hit");
}

Test(batches, refreshes_on_the_pool_are_one_call)
{
    larder_fetcher *app = define(BATCHING, .threads = 4);
    fetch_many(app, "abcde");
    time_advance(SECOND);
    assert_contains(fetch_many(app, "abcde"), "e1 stale");
    eventually(is_text(value_of(cache, "e"), "e2"));
    assert_text(batches(), "abcde abcde");
}

static bool has_refreshed(larder_fetcher *fetcher)
{
    return strstr(fetch_many(fetcher, "abc"), "stale") == NULL;
}

Test(batches, overdue_refreshes_are_one_call)
{
    larder_fetcher *app = define(BATCHING);
    fetch_many(app, "abc");
    time_advance(SECOND);
    eventually(has_refreshed(app));
    assert_text(batches(), "abc abc");
    assert_text(fetch_many(app, "abc"), "a2 hit, b2 hit, c2 hit");
}

Test(batches, prewarming_is_one_call_with_threads_or_without)
{
    larder_fetcher *app = define(BATCHING, .prewarm = list_letters, .arg = "abcdefghij");
    assert_number(larder_fetcher_run_deferred(app), 10);
    assert_text(batches(), "abcdefghij");

    larder_fetcher *other =
        define("other", BATCHING, .loader = origin_load, .prewarm = list_letters, .arg = "xyz",
               .threads = 2, .timeout_ms = HOUR);
    eventually(is_text(peek(other, "z"), "z1 hit"));
    assert_text(batches(), "abcdefghij xyz");
}

Test(batches, a_timeout_returns_while_the_batch_goes_on_and_its_results_are_kept)
{
    larder_fetcher *app = define(BATCHING, .threads = 1);
    put(cache, "c", "there");
    hold("a1");
    /* A batch that no thread had taken up by the deadline is withdrawn. */
    eventually(
        is_text(fetch_many(app, "abc", .timeout_ms = BRIEF), "timeout, timeout, there hit") &&
        loads_of("a") == 1);
    check(context_of("a1").thread != gettid());
    let_go("a1");
    eventually(is_text(value_of(cache, "b"), "b1"));
    assert_text(batches(), "ab");
}

Test(batches, a_timeout_in_waiting_for_another_worker_keeps_the_outcomes_of_the_rest)
{
    larder_fetcher *app = define(BATCHING, .threads = 1);
    struct worker leader = start_leader(app, "a1");
    reply_to("b", REPLY_NOT_FOUND);
    eventually(
        is_text(fetch_many(app, "ab", .timeout_ms = 5 * BRIEF), "timeout, not-found loaded"));
    let_go("a1");
    assert_text(worker_join(leader), "a1 loaded");
}

struct context {
    atomic_uint calls;
    atomic_uint releases;
};

static void load_in_context(larder_load *const *loads, size_t count, void *arg)
{
    struct context *context = arg;
    require(context->releases == 0);
    context->calls++;
    origin_load_batch(loads, count, NULL);
}

static void release(void *arg)
{
    ((struct context *)arg)->releases++;
}

#define IN_CONTEXT(context) .batch_loader = load_in_context, .arg = (context), .release = release

Test(batches, a_call_brings_its_own_batch_loader_and_context)
{
    struct context contexts[4] = {0};
    larder_fetcher *app =
        define(.ttl_ms = SECOND, .stale_while_revalidate_ms = HOUR, .loader = origin_load);
    assert_text(fetch_many(app, "abc", IN_CONTEXT(&contexts[0])),
                "a1 loaded, b1 loaded, c1 loaded");
    assert_text(fetch(app, "d", IN_CONTEXT(&contexts[1])), "d1 loaded");

    time_advance(SECOND);
    fetch_many(app, "ac", IN_CONTEXT(&contexts[2]));
    fetch_many(app, "bd", IN_CONTEXT(&contexts[3]));
    assert_number(contexts[2].releases + contexts[3].releases, 0);
    assert_number(larder_fetcher_run_deferred(app), 4);
    assert_text(batches(), "abc d ac bd");
    for (size_t i = 0; i < COUNT_OF(contexts); i++)
        check(contexts[i].calls == 1 && contexts[i].releases == 1, "context %zu", i);
}

Test(batches, a_borrowed_context_refreshes_within_the_call_and_waits_for_no_one)
{
    struct context context = {0};
    larder_fetcher *app = define(BATCHING, .threads = 2);
    fetch_many(app, "abc");
    time_advance(SECOND);
    hold("a2");
    struct worker refresher = in_worker(fetch(app, "a", .flags = LARDER_FETCH_REFRESH));
    await_load("a2");
    assert_text(fetch_many(app, "abc", .batch_loader = load_in_context, .arg = &context,
                           .timeout_ms = HOUR),
                "a1 stale aged 1000, b2 loaded, c2 loaded");
    assert_number(context_of("b2").thread, gettid());
    assert_number(context.calls, 1);
    let_go("a2");
    assert_text(worker_join(refresher), "a2 loaded");
}
