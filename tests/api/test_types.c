/* Typed values, and reading into the caller's memory. */
#include <larder/flight.h>

#include "api/common.h"

BARE_SUITE(types);

static const struct {
    larder_type type;
    const char *value;
} samples[] = {
    {LARDER_TYPE_NONE, "plain"},  {LARDER_TYPE_BYTES, ""},         {LARDER_TYPE_TEXT, "5"},
    {LARDER_TYPE_INTEGER, "-12"}, {LARDER_TYPE_FLOAT, "8 bytes!"}, {LARDER_TYPE_BOOLEAN, "false"},
    {LARDER_TYPE_NULL, ""},       {LARDER_TYPE_MSGPACK, "\x01"},   {LARDER_TYPE_JSON, "[]"},
    {LARDER_TYPE_PICKLE, "N."},   {LARDER_TYPE_V8, "\xff"},        {LARDER_TYPE_PHP, "N;"},
};

static void *allocate(larder_value *value, void *arg)
{
    ++*(size_t *)arg;
    free(value->data);
    return calloc(1, value->len + 1);
}

static void *refuse(larder_value *value, void *arg)
{
    (void)value, (void)arg;
    return NULL;
}

static void store_samples(larder *handle)
{
    for (size_t i = 0; i < COUNT_OF(samples); i++) {
        larder_set_options options = {LARDER_TAGS("a", "b"), .user_flags = i % 3,
                                      .type = samples[i].type};
        options.tag_count *= i % 2;
        assert_ok(larder_set(handle, LARDER_STR(larder_type_name(samples[i].type)),
                             LARDER_STR(samples[i].value), &options));
    }
}

static void check_samples(larder *handle)
{
    larder_value values[COUNT_OF(samples) + 1] = {[COUNT_OF(samples)] = {LARDER_STR("absent")}};
    size_t allocations = 0;
    for (size_t i = 0; i < COUNT_OF(samples); i++)
        values[i] = (larder_value){LARDER_STR(larder_type_name(samples[i].type))};
    assert_ok(larder_get_values(handle, values, COUNT_OF(values), 0, allocate, &allocations));
    cr_assert_geq(allocations, COUNT_OF(samples));
    assert_status(values[COUNT_OF(samples)].status, LARDER_MISS);
    for (size_t i = 0; i < COUNT_OF(samples); i++) {
        larder_info info = info_of(handle, values[i].key);
        assert_ok(values[i].status);
        cr_assert_str_eq(values[i].data, samples[i].value);
        cr_assert_eq(values[i].type, samples[i].type);
        cr_assert_eq(info.type, samples[i].type);
        cr_assert_eq(values[i].user_flags, i % 3);
        cr_assert_eq(values[i].version, info.version);
        cr_assert_eq(values[i].ttl_ms, LARDER_NEVER);
        free(values[i].data);
    }
}

Test(types, every_type_survives_the_disk_and_a_restart)
{
    larder_config config = {.memory = 512 * KIB, .max_workers = 4};
    larder *handle = cache_start(&config);
    store_samples(handle);
    check_samples(handle);
    for (int i = 0; !info_of(handle, "php").on_disk; i++)
        put(handle, text_of("filler-%d", i), text_of("%01000d", i));
    check_samples(handle);
    assert_ok(larder_stop(handle, 0));
    larder_close(handle);

    assert_ok(larder_open(sandbox_cache,
                          &(larder_options){.config = &config, .start = LARDER_START_THREAD},
                          &handle));
    check_samples(handle);
    larder_close(handle);
}

Test(types, incr_takes_integers_and_untyped_digits_but_not_text)
{
    larder *handle = cache_start(NULL);
    int64_t value;
    store_samples(handle);
    put(handle, "digits", "5");
    assert_status(larder_incr(handle, LARDER_STR("text"), 1, NULL, NULL), LARDER_WRONG_TYPE);
    assert_ok(larder_incr(handle, LARDER_STR("integer"), 1, NULL, &value));
    cr_assert_eq(value, -11);
    assert_ok(larder_incr(handle, LARDER_STR("digits"), 1, NULL, NULL));
    assert_ok(larder_incr(handle, LARDER_STR("new"), 1, NULL, NULL));
    cr_assert_eq(info_of(handle, "digits").type, LARDER_TYPE_INTEGER);
    cr_assert_eq(info_of(handle, "new").type, LARDER_TYPE_INTEGER);
    assert_ok(larder_touch(handle, LARDER_STR("text"), 1000000));
    cr_assert_eq(info_of(handle, "text").type, LARDER_TYPE_TEXT);
    larder_close(handle);
}

Test(types, a_value_without_the_form_of_its_type_is_refused)
{
    larder *handle = cache_start(NULL);
    const larder_type strict[] = {LARDER_TYPE_INTEGER, LARDER_TYPE_FLOAT, LARDER_TYPE_BOOLEAN,
                                  LARDER_TYPE_NULL, (larder_type)200};
    for (size_t i = 0; i < COUNT_OF(strict); i++)
        assert_status(larder_set(handle, LARDER_STR("k"), LARDER_STR("01"),
                                 &(larder_set_options){.type = strict[i]}),
                      LARDER_INVALID);
    assert_absent(handle, "k");
    larder_close(handle);
}

Test(types, an_allocator_that_refuses_fails_only_that_read)
{
    larder *handle = cache_start(NULL);
    put(handle, "k", "v");
    larder_value values[] = {{LARDER_STR("absent")}, {LARDER_STR("k")}};
    assert_status(larder_get_values(handle, values, 2, 0, refuse, NULL), LARDER_NO_MEMORY);
    assert_status(values[0].status, LARDER_MISS);
    larder_close(handle);
}

Test(types, a_waiter_gets_the_leaders_type)
{
    larder *leader = cache_start(NULL);
    larder *waiter = cache_open(NULL);
    larder_flight led, joined;
    assert_ok(larder_flight_begin(leader, LARDER_STR("k"), NULL, &led));
    assert_ok(larder_flight_begin(waiter, LARDER_STR("k"), NULL, &joined));
    larder_set_options options = {.type = LARDER_TYPE_NULL};
    assert_ok(larder_flight_end(leader, &led, &(larder_ending){.options = &options}, NULL));
    void *value;
    size_t len;
    larder_type type;
    assert_ok(larder_flight_wait_typed(waiter, &joined, 1000, &value, &len, NULL, &type));
    cr_assert(len == 0 && type == LARDER_TYPE_NULL && *(char *)value == '\0');
    free(value);
    larder_close(waiter);
    larder_close(leader);
}

Test(types, forgetting_all_flights_spares_other_namespaces)
{
    larder *handle = cache_start(NULL);
    larder *other;
    larder_flight flight;
    assert_ok(larder_open_namespace(handle, "other", &other));
    assert_ok(larder_flight_begin(other, LARDER_STR("running"), NULL, &flight));
    assert_ok(larder_flight_begin(handle, LARDER_STR("running"), NULL, &flight));
    assert_ok(larder_flight_begin(handle, LARDER_STR("failed"), NULL, &flight));
    assert_ok(larder_flight_end(
        handle, &flight, &(larder_ending){LARDER_LOAD_FAILED, .error_ttl_ms = LARDER_NEVER}, NULL));
    assert_ok(larder_flight_forget_all(handle));
    assert_status(larder_flight_is_running(handle, LARDER_STR("running")), LARDER_MISS);
    assert_status(larder_flight_has_error(handle, LARDER_STR("failed")), LARDER_MISS);
    assert_ok(larder_flight_is_running(other, LARDER_STR("running")));
    larder_close(other);
    larder_close(handle);
}
