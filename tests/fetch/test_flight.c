/* Single flight by itself. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "fetch/common.h"

FETCH_SUITE(flight);

static struct {
    atomic_uint runs;
    atomic_uint allowed; /* runs up to this one may finish */
    larder_status status;
} * job;

static void job_open(unsigned allowed)
{
    job = shared_memory(sizeof *job);
    job->allowed = allowed;
}

static larder_status work(void **value, size_t *value_len, void *arg)
{
    unsigned run = ++job->runs;
    for (int tries = 0; run > job->allowed; tries++)
        require(pause_briefly(tries));
    *value = strdup(text_of("%s %u", (const char *)arg, run));
    require(*value != NULL);
    *value_len = strlen(*value);
    return job->status;
}

#define fly(...) fly_with(&(larder_flight_options){__VA_ARGS__})

static const char *fly_with(const larder_flight_options *options)
{
    void *value;
    size_t len;
    larder_status status = larder_flight_do(cache, TEXT("k"), work, "run", options, &value, &len);
    require((status == LARDER_OK) == (value != NULL));
    const char *text = status == LARDER_OK            ? text_of("%.*s", (int)len, (char *)value)
                       : status == LARDER_LOAD_FAILED ? text_of("failed %s", larder_errmsg(cache))
                                                      : larder_strerror(status);
    free(value);
    return text;
}

Test(flight, the_work_runs_once_for_all_who_overlap_and_nothing_is_stored)
{
    struct worker workers[6];
    job_open(0);
    assert_status(larder_flight_is_running(cache, TEXT("k")), LARDER_MISS);
    for (size_t i = 0; i < COUNT_OF(workers); i++)
        workers[i] = in_worker(fly());
    await_waiters(COUNT_OF(workers) - 1);
    assert_ok(larder_flight_is_running(cache, TEXT("k")));
    assert_status(larder_flight_is_running(cache, TEXT("j")), LARDER_MISS);
    assert_status(larder_flight_has_error(cache, TEXT("k")), LARDER_MISS);
    assert_ok(larder_flight_forget_error(cache, TEXT("k")));
    assert_text(fly(.timeout_ms = BRIEF), larder_strerror(LARDER_TIMEOUT));
    assert_text(fly(.flags = LARDER_FLIGHT_NO_JOIN), larder_strerror(LARDER_LOADING));
    assert_number(stats_of(cache).flight_waiters, COUNT_OF(workers) - 1);

    job->allowed = 9;
    for (size_t i = 0; i < COUNT_OF(workers); i++)
        assert_text(worker_join(workers[i]), "run 1");
    assert_status(larder_flight_is_running(cache, TEXT("k")), LARDER_MISS);
    assert_absent(cache, "k");
    assert_text(fly(), "run 2");
    job->status = LARDER_MISS;
    assert_text(fly(), larder_strerror(LARDER_MISS));

    job->status = LARDER_OK;
    process_signal(primary, SIGKILL);
    assert_text(fly(), "run 4");
}

Test(flight, a_failure_is_remembered_for_five_seconds_unless_forgotten)
{
    job_open(9);
    job->status = LARDER_LOAD_FAILED;
    assert_text(worker_join(in_worker(fly())), "failed \"k\": run 1");
    time_advance(5 * SECOND - 1);
    assert_text(fly(), "failed \"k\": run 1");
    assert_ok(larder_flight_has_error(cache, TEXT("k")));
    assert_status(larder_flight_is_running(cache, TEXT("k")), LARDER_MISS);
    assert_number(stats_of(cache).flight_errors, 1);
    assert_number(stats_of(cache).flights, 0);

    time_advance(1);
    assert_number(stats_of(cache).flight_errors, 0);
    assert_status(larder_flight_has_error(cache, TEXT("k")), LARDER_MISS);
    assert_text(fly(.error_ttl_ms = LARDER_NEVER), "failed \"k\": run 2");
    time_advance(HOUR);
    assert_text(fly(), "failed \"k\": run 2");

    assert_ok(larder_flight_forget_error(cache, TEXT("k")));
    assert_text(fly(), "failed \"k\": run 3");
    assert_ok(larder_flight_forget(cache, TEXT("k")));
    assert_text(fly(.error_ttl_ms = LARDER_NO_TIME), "failed \"k\": run 4");
    assert_text(fly(.error_ttl_ms = LARDER_NO_TIME), "failed \"k\": run 5");
}

Test(flight, forgetting_starts_afresh_and_leaves_the_waiters_their_outcome)
{
    job_open(0);
    struct worker leader = in_worker(fly());
    eventually(job->runs == 1);
    struct worker waiter = in_worker(fly());
    await_waiters(1);
    assert_ok(larder_flight_forget(cache, TEXT("k")));
    assert_status(larder_flight_is_running(cache, TEXT("k")), LARDER_MISS);
    struct worker fresh = in_worker(fly());
    eventually(job->runs == 2);
    assert_number(stats_of(cache).flights, 2);

    job->allowed = 1;
    assert_text(worker_join(leader), "run 1");
    assert_text(worker_join(waiter), "run 1");

    waiter = in_worker(fly());
    await_waiters(1);
    process_signal(fresh.pid, SIGKILL);
    job->allowed = 3;
    assert_text(worker_join(waiter), "run 3");
}

static larder_flight begin(larder *handle, bool leads)
{
    larder_flight flight;
    assert_ok(larder_flight_begin(handle, TEXT("k"), NULL, &flight));
    assert_number(flight.leads, leads);
    return flight;
}

Test(flight, in_steps_an_ending_takes_effect_once_and_a_refused_one_abandons)
{
    larder *other = cache_open(&(larder_options){.ns = "app"});
    larder_ending store = {LARDER_OK, LARDER_EFFECT_STORE, TEXT("value")};
    void *value;
    size_t len;
    uint64_t stored;
    uint64_t told;
    larder_flight led = begin(other, true);
    larder_flight joined = begin(cache, false);
    assert_ok(larder_flight_end(other, &led, &store, &stored));
    assert_status(larder_flight_end(other, &led, &store, NULL), LARDER_CHANGED);
    assert_ok(larder_flight_wait(cache, &joined, LARDER_NEVER, &value, &len, &told));
    assert_text(value, "value");
    free(value);
    check(stored == told && stored == info_of("k").version);

    larder_flight_options if_absent = {.flags = LARDER_FLIGHT_IF_VERSION};
    assert_status(larder_flight_begin(cache, TEXT("k"), &if_absent, &led), LARDER_CHANGED);

    led = begin(other, true);
    joined = begin(cache, false);
    assert_status(larder_flight_end(other, &led, &(larder_ending){LARDER_IO}, NULL),
                  LARDER_INVALID);
    assert_status(larder_flight_wait(cache, &joined, LARDER_NEVER, &value, &len, NULL),
                  LARDER_CHANGED);

    begin(other, true);
    joined = begin(cache, false);
    larder_close(other);
    assert_status(larder_flight_wait(cache, &joined, LARDER_NEVER, &value, &len, NULL),
                  LARDER_CHANGED);
    assert_number(info_of("k").version, stored);
}

Test(flight, a_key_has_one_seal_at_a_time_and_a_bar_lapses)
{
    larder_flight_options alone = {.lease_ms = LARDER_NEVER, .flags = LARDER_FLIGHT_ALONE};
    larder_ending nothing = {LARDER_CHANGED};
    larder_flight first = begin(cache, true);
    larder_flight second;
    larder_flight bar;
    assert_ok(larder_flight_begin(cache, TEXT("k"), &alone, &second));
    assert_ok(larder_flight_seal(cache, &first, NULL, 0));
    assert_status(larder_flight_seal(cache, &second, NULL, 0), LARDER_CHANGED);
    assert_ok(larder_flight_end(cache, &first, &nothing, NULL));

    assert_ok(larder_flight_bar(cache, TEXT("j"), &bar));
    assert_status(larder_delete(cache, TEXT("j")), LARDER_MISS);
    assert_ok(larder_flight_end(cache, &bar, &nothing, NULL));

    assert_ok(larder_flight_bar(cache, NULL, 0, &bar));
    time_advance(30 * SECOND - 1);
    assert_status(larder_flight_seal(cache, &second, NULL, 0), LARDER_CHANGED);
    time_advance(1);
    assert_ok(larder_flight_seal(cache, &second, NULL, 0));
    assert_status(larder_flight_end(cache, &bar, &nothing, NULL), LARDER_CHANGED);
}

Test(flight, neither_one_worker_nor_remembered_failures_can_crowd_out_other_flights)
{
    const char *tags[LARDER_MAX_TAGS + 1];
    const char *long_tag = text_of("%01024d", 0);
    for (size_t i = 0; i < COUNT_OF(tags); i++)
        tags[i] = long_tag;
    larder_flight flight;
    larder_flight_options options = {.tags = tags, .tag_count = COUNT_OF(tags)};
    assert_status(larder_flight_begin(cache, TEXT("k"), &options, &flight), LARDER_TOO_LARGE);

    /* Together these are more than the primary keeps for all flights. */
    larder_ending failure = {LARDER_LOAD_FAILED, .error_ttl_ms = LARDER_NEVER};
    options.tag_count = LARDER_MAX_TAGS;
    for (int key = 0; key < 300; key++) {
        assert_ok(larder_flight_begin(cache, &key, sizeof key, &options, &flight));
        assert_ok(larder_flight_end(cache, &flight, &failure, NULL));
    }
    assert_status(larder_flight_has_error(cache, &(int){0}, sizeof(int)), LARDER_MISS);
    assert_ok(larder_flight_has_error(cache, &(int){299}, sizeof(int)));

    larder *other = cache_open(&(larder_options){.timeout_ms = HOUR});
    larder_status status = LARDER_OK;
    for (int key = 300; key < 600 && status == LARDER_OK; key++)
        status = larder_flight_begin(cache, &key, sizeof key, &options, &flight);
    assert_status(status, LARDER_NO_MEMORY);
    assert_ok(larder_flight_begin(other, TEXT("k"), &options, &flight));
    larder_close(other);
}
