/* Fetching the first layer's view in place of the value. */
#include <fcntl.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include "common.h"

LAYERS_SUITE(resolve);

Test(resolve, gives_a_path_whose_file_can_be_sent_even_after_it_is_replaced)
{
    larder_fetcher *fetcher = define(LAYERS(directory_layer()));
    resolved(fetcher, "k", NULL);
    cr_assert_eq(last.layer, LARDER_FROM_LOADER);
    int file = open(last.value, O_RDONLY | O_CLOEXEC);
    assert_ok(larder_fetcher_set(fetcher, TEXT("k"), TEXT("newer"), NULL));

    int ends[2];
    char sent[16] = "";
    cr_assert_eq(pipe(ends), 0);
    cr_assert_eq(sendfile(ends[1], file, NULL, sizeof sent), 2);
    cr_assert_eq(read(ends[0], sent, sizeof sent), 2);
    cr_assert_str_eq(sent, "v1");
    resolved(fetcher, "k", NULL);
    cr_assert_eq(last.layer, 0);
    cr_assert(file_holds(last.value, TEXT("newer")));
}

Test(resolve, reads_a_value_only_to_refill_another_layer)
{
    struct script *first = script_make();
    struct script *second = script_make();
    larder_fetcher *plain = define(LAYERS(&first->layer, &second->layer));
    larder_fetcher *repairing =
        define(LAYERS(&first->layer, &second->layer), .flags = LARDER_FETCHER_REPAIR_LAYERS);
    script_plant(second, "deep", time_wall(), NULL);
    assert_text(resolved(plain, "k", NULL), "view of deep from 1");
    assert_text(resolved(plain, "k", NULL), "view of deep from 0");
    assert_text(resolved(repairing, "k", NULL), "view of deep from 0");
    cr_assert_eq(first->calls[CALL_READ], 0);

    second->is_present = false;
    assert_text(resolved(repairing, "k", NULL), "view of deep from 0");
    assert_text(script_value(second), "deep");
}

static bool gets_origin(larder_fetcher *fetcher, bool resolves)
{
    (resolves ? resolved : fetched)(fetcher, "k", NULL);
    return last.status == LARDER_OK && (resolves ? file_holds(last.value, TEXT(origin->value))
                                                 : strcmp(last.value, origin->value) == 0);
}

Test(resolve, shares_one_load_with_fetch_whatever_the_size)
{
    larder_fetcher *fetcher = define(LAYERS(directory_layer(), SHARED));
    for (unsigned round = 0; round < 2; round++) {
        pid_t workers[8];
        memset(origin->value, 'x', round == 0 ? 10 : MAX_VALUE + 1);
        origin->holds = true;
        for (int i = 0; i < 8; i++)
            in_worker(workers[i], gets_origin(fetcher, i % 2));
        eventually(stats_of(cache).flight_waiters == 7);
        origin_release();
        for (int i = 0; i < 8; i++)
            child_join(workers[i]);
        cr_assert_eq(origin->loads, round + 1);
        time_advance(TTL_MS);
    }
}

Test(resolve, follows_the_policy)
{
    larder_fetcher *fetcher =
        define(LAYERS(&script_make()->layer), .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE);
    assert_text(resolved(fetcher, "k", NULL), "view of v1 from loader");
    time_advance(TTL_MS);
    assert_text(resolved(fetcher, "k", NULL), "view of v1 from 0");
    cr_assert(last.stale);
    cr_assert_eq(larder_fetcher_run_deferred(fetcher), 1);
    assert_text(resolved(fetcher, "k", NULL), "view of v2 from 0");
    time_advance(TTL_MS);
    assert_text(resolved(fetcher, "k", OPTIONS(.policy = LARDER_POLICY_MAX_AGE)),
                "view of v3 from loader");
}

Test(resolve, loads_if_the_entry_vanishes_before_its_view_is_taken)
{
    struct script *first = script_make();
    larder_fetcher *fetcher = define(LAYERS(&first->layer));
    pid_t worker;
    script_plant(first, "gone", time_wall(), NULL);
    script_hold(first, BEFORE, CALL_VIEW);
    in_worker(worker, strcmp(resolved(fetcher, "k", NULL), "view of v1 from loader") == 0);
    script_await(first);
    assert_ok(larder_fetcher_delete(fetcher, TEXT("k")));
    script_release(first);
    child_join(worker);
}

Test(resolve, waits_for_a_load_when_a_deeper_hit_cannot_replace_an_old_view)
{
    struct script *first = script_make();
    struct script *second = script_make();
    larder_fetcher *fetcher = define(LAYERS(&first->layer, &second->layer));
    pid_t loader;
    pid_t resolver;
    script_plant(first, "too old", time_wall() - TTL_MS, NULL);
    script_plant(second, "fresh", time_wall(), NULL);
    origin->holds = true;
    in_worker(loader, strcmp(fetched(fetcher, "k", OPTIONS(.flags = LARDER_FETCH_REFRESH)),
                             "v1 from loader") == 0);
    eventually(origin->loads == 1);
    in_worker(resolver, strcmp(resolved(fetcher, "k", NULL), "view of v1 from loader") == 0);
    eventually(stats_of(cache).flight_waiters == 1);
    origin_release();
    child_join(loader);
    child_join(resolver);
}

static void load_and_skip(larder_load *load, void *arg)
{
    (void)arg;
    larder_load_value(load, TEXT("unstored"));
    larder_load_skip(load);
}

Test(resolve, does_not_pass_off_an_old_file_as_a_value_that_was_not_kept)
{
    larder_fetcher *fetcher = define(LAYERS(directory_layer()));
    assert_fetches(fetcher, "k", "v1 from loader");
    time_advance(TTL_MS);
    assert_text(resolved(fetcher, "k", OPTIONS(load_and_skip)), larder_strerror(LARDER_CHANGED));
}

Test(resolve, fails_if_the_first_layer_has_no_view_or_may_not_keep_the_value)
{
    const larder_layer *files = directory_layer();
    assert_text(resolved(define(LAYERS(SHARED, files)), "k", NULL),
                larder_strerror(LARDER_INVALID));
    cr_assert_eq(origin->loads, 0);
    assert_text(resolved(define(LAYERS(files)), "k", OPTIONS(.flags = LARDER_NO_DISK)),
                larder_strerror(LARDER_CHANGED));
    cr_assert_eq(count_files(), 0);
}
