/* The allocation suite's tests of flights. */
#include <stdlib.h>

#include <larder/flight.h>

#include "faults/starving.h"

static void wait_for(larder *waiter, const larder_flight *flight)
{
    void *value;
    size_t len;
    if (is_done(waiter, larder_flight_wait(waiter, flight, 30 * SECOND, &value, &len, NULL)))
        check(is_edition(value, len, "flown", edition));
    free(value);
}

static void fly_in_steps(larder *leader, larder *waiter)
{
    char value[VALUE_LEN];
    larder_flight led;
    larder_flight joined;
    larder_flight_options options = {TAGS("a", "b")};
    if (!is_done(leader, larder_flight_begin(leader, TEXT("flown"), &options, &led)))
        return;
    check(led.leads);
    bool waits = is_done(waiter, larder_flight_begin(waiter, TEXT("flown"), &options, &joined));
    is_done(leader, larder_flight_seal(leader, &led, LIST("c")));
    fill(value, "flown", edition);
    larder_ending ending = {LARDER_OK, LARDER_EFFECT_STORE, value, VALUE_LEN,
                            &(larder_set_options){TAGS("c")}};
    larder_status status = larder_flight_end(leader, &led, &ending, NULL);
    if (status != LARDER_UNCERTAIN)
        check(is_done(leader, status) == (larder_has(leader, TEXT("flown")) == LARDER_OK));
    if (waits) {
        check(!joined.leads);
        wait_for(waiter, &joined);
    }
}

static larder_status work(void **value, size_t *value_len, void *fails)
{
    *value = *(bool *)fails ? strdup("out of order") : malloc(VALUE_LEN);
    if (*value == NULL)
        return LARDER_MISS;
    if (!*(bool *)fails)
        fill(*value, "done", edition);
    *value_len = *(bool *)fails ? strlen(*value) : VALUE_LEN;
    return *(bool *)fails ? LARDER_LOAD_FAILED : LARDER_OK;
}

static void fly_in_one_call(larder *handle, bool fails)
{
    void *value;
    size_t len;
    larder_status status = larder_flight_do(handle, TEXT("done"), work, &fails, NULL, &value, &len);
    if (status == LARDER_LOAD_FAILED)
        check(fails && strstr(larder_errmsg(handle), "out of order") != NULL);
    else if (status != LARDER_MISS && judged(handle, status) == LARDER_OK)
        check(!fails && is_edition(value, len, "done", edition));
    free(value);
}

static bool fly(enum victim victim, unsigned spared, bool lasting)
{
    larder_flight bar;
    larder *leader = attach(NULL);
    larder *waiter = attach(NULL);
    larder *lone = attach(NULL);
    assert_ok(larder_flush(cache));
    famine_begin(victim, spared, lasting);
    fly_in_steps(leader, waiter);
    fly_in_one_call(lone, false);
    fly_in_one_call(lone, true);
    fly_in_one_call(waiter, true);
    if (is_done(waiter, larder_flight_bar(waiter, NULL, 0, &bar)))
        is_done(waiter, larder_flight_end(waiter, &bar, &(larder_ending){LARDER_CHANGED}, NULL));
    bool struck = famine_end();
    assert_no_flight_is_left();
    larder_close(leader);
    larder_close(waiter);
    larder_close(lone);
    return struck;
}

Test(allocation, each_that_fails_in_a_flight_is_a_clean_status_and_strands_no_waiter)
{
    starve_everywhere(fly);
}

/* A handle frees a buffer that has grown this large, so its next request needs a new one. */
static void spend_buffer(larder *handle)
{
    static char value[3 * MIB];
    assert_ok(larder_set(handle, TEXT("large"), value, sizeof value, NULL));
}

Test(allocation, a_worker_with_no_memory_for_any_request_still_leaves_its_flight)
{
    larder_flight led;
    larder_flight joined;
    void *value;
    size_t len;
    config = (larder_config){.memory = 32 * MIB, .max_value = 4 * MIB, .tmpfs = sandbox_root};
    serve();
    larder *leader = attach(NULL);
    larder *waiter = attach(NULL);
    assert_ok(larder_flight_begin(leader, TEXT("flown"), NULL, &led));
    assert_ok(larder_flight_begin(waiter, TEXT("flown"), NULL, &joined));
    spend_buffer(leader);
    spend_buffer(waiter);

    famine_begin(THIS_PROCESS, 0, true);
    larder_status waited = larder_flight_wait(waiter, &joined, LARDER_NEVER, &value, &len, NULL);
    larder_status ended = larder_flight_end(leader, &led, &(larder_ending){LARDER_OK}, NULL);
    famine_end();
    assert_number(waited, LARDER_NO_MEMORY);
    assert_number(ended, LARDER_NO_MEMORY);
    assert_no_flight_is_left();
    put(leader, "still", "works");
    put(waiter, "still", "works");
    larder_close(leader);
    larder_close(waiter);
}
