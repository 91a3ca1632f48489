/* Statistics, hooks and the logger. */
#include <fnmatch.h>
#include <stdio.h>

#include "fetch/common.h"

FETCH_SUITE(reports);

static const char *counts_of(larder_fetcher *fetcher)
{
    larder_fetch_stats stats;
    assert_ok(larder_fetcher_stats(fetcher, &stats));
    return text_of("%d hits, %d stale, %d misses, %d loads, %d errors", (int)stats.hits[0],
                   (int)stats.stale_hits, (int)stats.misses, (int)stats.loads,
                   (int)stats.load_errors);
}

Test(reports, statistics_add_up_across_workers_and_are_kept_by_namespace)
{
    larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load,
                                 .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE);
    larder_fetcher *other = define("other", .loader = origin_load);
    struct worker leader = start_leader(app, "k1");
    struct worker waiter = start_waiter(app, "k");
    let_go("k1");
    worker_join(leader);
    worker_join(waiter);
    assert_text(counts_of(app), "0 hits, 0 stale, 2 misses, 1 loads, 0 errors");

    /* More workers than there are lines of counters for one namespace. */
    struct worker readers[12];
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        readers[i] = in_worker(fetch_many(app, "kk"));
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        assert_text(worker_join(readers[i]), "k1 hit, k1 hit");
    time_advance(SECOND);
    reply_to("k", REPLY_FAILURE);
    assert_text(fetch(app, "k"), "k1 stale aged 1000");
    assert_number(larder_fetcher_run_deferred(app), 1);
    assert_text(fetch(other, "j"), "j1 loaded");
    assert_text(counts_of(app), "25 hits, 1 stale, 2 misses, 2 loads, 1 errors");
    assert_text(counts_of(other), "0 hits, 0 stale, 1 misses, 1 loads, 0 errors");

    larder_stats totals = stats_of(cache);
    check(totals.fetch_hits == 25 && totals.fetch_stale_hits == 1 && totals.fetch_misses == 3);
    check(totals.loads == 3 && totals.load_errors == 1);

    larder_fetch_stats stats;
    assert_ok(larder_fetcher_stats(app, &stats));
    check(stats.mean_load_ms > 0);
    larder_fetcher *timed = define("timed");
    larder_meter_add(larder_fetcher_cache(timed), LARDER_METER_LOADS, 4);
    larder_meter_add(larder_fetcher_cache(timed), LARDER_METER_LOAD_US, 10000);
    assert_ok(larder_fetcher_stats(timed, &stats));
    check(stats.mean_load_ms == 2.5);
}

Test(reports, the_hook_hears_of_every_fetch_and_of_an_error_only_where_the_loader_ran)
{
    larder_fetcher *app = define(.loader = origin_load, .hook = record_event);
    assert_text(fetch(app, "a"), "a1 loaded");
    assert_text(fetch(app, "a"), "a1 hit");
    assert_text(fetch(app, "a"), "a1 hit");
    assert_text(fetch_many(app, "ab"), "a1 hit, b1 loaded");
    assert_text(events(),
                "miss app a; hit app a shared; hit app a shared; hit app a shared; miss app b");

    reply_to("k", REPLY_FAILURE);
    struct worker leader = start_leader(define(.loader = origin_load), "k1");
    struct worker waiter = start_waiter(app, "k");
    let_go("k1");
    worker_join(leader);
    assert_text(worker_join(waiter), "failed \"k\": k1 broke");
    assert_text(events(), "miss app k");
    assert_text(fetch(app, "k"), "failed \"k\": k2 broke");
    assert_text(events(), "error app k k2 broke; miss app k");
}

struct log {
    unsigned count;
    char last[1024];
};

static void note_line(const char *line, void *arg)
{
    struct log *log = arg;
    log->count++;
    snprintf(log->last, sizeof log->last, "%s", line);
}

static void assert_logged(const struct log *log, unsigned count, const char *start)
{
    const char *pattern = text_of("%s [0-9]*.[0-9][0-9][0-9]ms", start);
    assert_number(log->count, count);
    check(fnmatch(pattern, log->last, FNM_NOESCAPE) == 0, "%s", log->last);
}

Test(reports, the_logger_gets_one_clean_line_a_fetch_and_can_be_replaced)
{
    larder_fetcher *app = define(.loader = origin_load);
    struct log first = {0};
    struct log second = {0};
    larder_fetcher_set_logger(app, note_line, &first);
    fetch(app, "k");
    assert_logged(&first, 1, "app k MISS");
    for (unsigned count = 2; count <= 3; count++) {
        fetch(app, "k");
        assert_logged(&first, count, "app k HIT shared");
    }

    larder_fetcher_set_logger(app, note_line, &second);
    fetch(app, "a b\n");
    assert_logged(&second, 1, "app a\\040b\\012 MISS");
    fetch(app, text_of("b%01000d", 0));
    assert_logged(&second, 2, text_of("app b%063d... MISS", 0));

    larder_fetcher_set_logger(app, NULL, NULL);
    fetch(app, "k");
    check(first.count == 3 && second.count == 2);
}
