/* Loaders that may run on the pool, and who owns their argument. */
#include <glob.h>
#include <signal.h>
#include <unistd.h>

#include "fetch/common.h"

FETCH_SUITE(threads);

static size_t thread_count(void)
{
    glob_t found;
    check(glob("/proc/self/task/*", 0, NULL, &found) == 0);
    size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}

static larder_fetcher *define_revalidating(uint32_t threads)
{
    return define(.ttl_ms = SECOND, .loader = origin_load, .threads = threads,
                  .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE);
}

Test(threads, a_pool_starts_when_it_is_needed_and_refreshes_by_itself)
{
    size_t before = thread_count();
    larder_fetcher *app = define_revalidating(2);
    assert_text(fetch(app, "j"), "j1 loaded");
    assert_text(fetch(app, "k"), "k1 loaded");
    assert_number(thread_count(), before);

    time_advance(SECOND);
    hold("k2");
    for (int i = 0; i < 10; i++)
        assert_text(fetch(app, "k"), "k1 stale aged 1000");
    check(context_of("k2").thread != gettid());
    assert_text(fetch(app, "j"), "j1 stale aged 1000");
    eventually(is_text(value_of(cache, "j"), "j2"));
    assert_number(thread_count(), before + 2);

    let_go("k2");
    eventually(is_text(value_of(cache, "k"), "k2"));
    fetcher_close(app);
    assert_number(loads_of("k"), 2);
    eventually(thread_count() == before);
}

Test(threads, a_timeout_returns_while_the_loader_goes_on_and_its_result_is_kept)
{
    larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load, .threads = 1,
                                 .stale_if_error_ms = HOUR, .timeout_ms = BRIEF);
    hold("k1");
    /* A load that no thread had taken up by the deadline is withdrawn, so it may need asking twice.
     */
    eventually(is_text(fetch(app, "k"), "timeout") && loads_of("k") == 1);
    assert_contains(larder_errmsg(larder_fetcher_cache(app)), "too long");
    assert_text(fetch(app, "j"), "timeout");
    let_go("k1");
    eventually(is_text(value_of(cache, "k"), "k1"));

    time_advance(SECOND);
    hold("k2");
    eventually(is_text(fetch(app, "k"), "k1 stale aged 1000") && loads_of("k") == 2);
    let_go("k2");
    fetcher_close(app);
    assert_value(cache, "k", "k2");
    assert_number(loads_of("j"), 0);
}

/* The argument counts its own releases, and so shows a use after one. */
static void load_owned(larder_load *load, void *arg)
{
    origin_load(load, NULL);
    require(*(atomic_uint *)arg == 0);
}

static void release(void *arg)
{
    ++*(atomic_uint *)arg;
}

#define OWNING(releases) .loader = load_owned, .arg = (releases), .release = release

Test(threads, an_owned_argument_is_released_once_however_the_call_ends)
{
    static atomic_uint releases[11];
    larder_fetcher *app = define_revalidating(0);
    assert_text(fetch(app, "k", OWNING(&releases[0])), "k1 loaded");
    assert_text(fetch(app, "k", OWNING(&releases[1])), "k1 hit");
    assert_text(fetch(app, "k", OWNING(&releases[2])), "k1 hit");
    assert_text(fetch(app, "", OWNING(&releases[3])), larder_strerror(LARDER_INVALID));
    assert_text(fetch(NULL, "k", OWNING(&releases[4])), larder_strerror(LARDER_INVALID));
    assert_text(fetch_many(app, "ab", OWNING(&releases[5])), "a1 loaded, b1 loaded");
    assert_text(fetch(app, "c", .arg = &releases[6], .release = release), "c1 loaded");
    assert_ok(larder_fetcher_set(app, TEXT("d"), TEXT("x"),
                                 &(larder_fetch_options){OWNING(&releases[7])}));

    time_advance(SECOND);
    assert_text(fetch(app, "k", OWNING(&releases[8])), "k1 stale aged 1000");
    assert_text(fetch(app, "k", OWNING(&releases[9])), "k1 stale aged 1000");
    check(releases[8] == 0 && releases[9] == 1);
    assert_number(larder_fetcher_run_deferred(app), 1);
    assert_text(fetch(app, "a", OWNING(&releases[10])), "a1 stale aged 1000");
    fetcher_close(app);
    assert_number(loads_of("a"), 1);
    for (size_t i = 0; i < COUNT_OF(releases); i++)
        check(releases[i] == 1, "argument %zu", i);
}

Test(threads, an_owned_argument_outlives_the_call_and_a_borrowed_one_never_has_to)
{
    static atomic_uint owned;
    static atomic_uint borrowed;
    larder_fetcher *app = define_revalidating(1);
    assert_text(fetch_many(app, "jk"), "j1 loaded, k1 loaded");
    time_advance(SECOND);
    hold("k2");
    assert_text(fetch(app, "k", OWNING(&owned)), "k1 stale aged 1000");
    await_load("k2");

    assert_text(fetch(app, "j", .loader = load_owned, .arg = &borrowed, .timeout_ms = HOUR),
                "j2 loaded");
    assert_number(context_of("j2").thread, gettid());

    assert_number(owned, 0);
    let_go("k2");
    fetcher_close(app);
    check(owned == 1 && borrowed == 0);
    assert_value(cache, "k", "k2");
}

static const char *use_after_fork(larder_fetcher *fetcher)
{
    const char *outcome = fetch(fetcher, "c", .timeout_ms = HOUR);
    require(context_of("c1").thread != gettid());
    larder_fetcher_close(fetcher);
    return outcome;
}

Test(threads, a_forked_child_gets_a_pool_of_its_own_and_none_of_the_parents_work)
{
    larder_fetcher *app = define_revalidating(1);
    assert_text(fetch_many(app, "ab"), "a1 loaded, b1 loaded");
    time_advance(SECOND);
    hold("a2");
    assert_text(fetch_many(app, "ab"), "a1 stale aged 1000, b1 stale aged 1000");
    await_load("a2");

    assert_text(worker_join(in_worker(use_after_fork(app))), "c1 loaded");
    assert_number(loads_of("b"), 1);
    assert_ok(larder_flight_is_running(cache, TEXT("a")));
    let_go("a2");
    eventually(is_text(value_of(cache, "b"), "b2"));
    assert_value(cache, "a", "a2");
}

Test(threads, a_refresh_within_the_call_still_hides_its_failure_and_waits_for_no_one)
{
    static atomic_uint borrowed;
    larder_fetch_options borrowing = {.loader = load_owned, .arg = &borrowed};
    larder_fetcher *app = define_revalidating(0);
    assert_text(fetch(app, "k"), "k1 loaded");
    time_advance(SECOND);
    reply_to("k", REPLY_FAILURE);
    hold("k2");
    struct worker refresher = in_worker(fetch_with(app, "k", &borrowing));
    await_load("k2");
    assert_text(fetch_with(app, "k", &borrowing), "k1 stale aged 1000");
    let_go("k2");
    assert_text(worker_join(refresher), "k1 stale aged 1000");
    assert_number(larder_fetcher_run_deferred(app), 0);
}

Test(threads, a_load_is_still_stored_if_the_primary_has_no_room_for_the_pool)
{
    larder *crowd[64];
    size_t count = 0;
    process_signal(primary, SIGKILL);
    primary_start(&(larder_config){.memory = 8 * MIB, .max_workers = 16, .disk = LARDER_DISK_OFF});
    put(cache, "attached", "x");
    while (count < COUNT_OF(crowd) && larder_open_again(cache, &crowd[count]) == LARDER_OK)
        count++;
    check(count < COUNT_OF(crowd));

    larder_fetcher *app = define(.loader = origin_load, .threads = 2, .timeout_ms = HOUR);
    assert_text(fetch_many(app, "abc"), "a1 loaded, b1 loaded, c1 loaded");
    assert_text(fetch_many(app, "abc"), "a1 hit, b1 hit, c1 hit");
    while (count > 0)
        larder_close(crowd[--count]);
}

static larder_fetcher *forking;
static pid_t forked;

static void fork_in_second_load(larder_load *load, void *arg)
{
    origin_load(load, arg);
    if (loads_of("k") == 2 && (forked = child_fork()) == 0)
        require(larder_fetcher_run_deferred(forking) == 0);
}

Test(threads, a_child_that_a_deferred_loader_forked_can_go_on_deferring)
{
    forking = define(.loader = fork_in_second_load, .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE);
    assert_text(fetch(forking, "k"), "k1 loaded");
    assert_text(fetch(forking, "k"), "k1 stale");
    size_t loads = larder_fetcher_run_deferred(forking);
    if (forked == 0) {
        eventually(is_text(value_of(cache, "k"), "k2"));
        require(is_text(fetch(forking, "k"), "k2 stale") &&
                larder_fetcher_run_deferred(forking) == 1);
        child_exit();
    }
    child_join(forked);
    assert_number(loads, 1);
    assert_value(cache, "k", "k3");
}
