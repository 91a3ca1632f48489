/*
 * apcu_entry(), as a flight: one caller runs the generator, and the others wait for that key alone.
 * If the generator gives no value, one of them takes over.
 *
 * Nested calls can wait for each other in a circle, which APCu's single lock rules out. So a worker
 * that waits while it leads says so in a mark, from each key that it leads to the one that it
 * wants. If the marks lead back to a key of its own, it runs the generator itself.
 */
#include "apcu.h"
#include "entries.h"
#include "values.h"

#define LOOK_FOR_CIRCLE_MS 50
#define WAIT_MARK_TTL_MS 1000
#define LONGEST_CIRCLE 64

struct call {
    struct space *space;
    zend_string *key;
    zend_string *stored;
    zend_fcall_info generator;
    zend_fcall_info_cache generator_cache;
    int64_t ttl_ms;
};

/* It is on the heap because a fatal error unwinds no suspended fiber. */
struct lead {
    larder *cache;
    larder_flight flight; /* its key is the one that the lead is filed under */
};

/* ---- The flights that this request leads ---------------------------------------------------- */

static bool leads_any(void)
{
    return LARDER_G(flights) != NULL && zend_hash_num_elements(LARDER_G(flights)) > 0;
}

static void begin_lead(const struct call *call, const larder_flight *flight)
{
    if (LARDER_G(flights) == NULL)
        LARDER_G(flights) = zend_new_array(0);
    zend_hash_add_mem(LARDER_G(flights), call->stored, &(struct lead){call->space->cache, *flight},
                      sizeof(struct lead));
}

/* LARDER_MISS if the end of the request has already abandoned it. */
static larder_status end_lead(zend_string *stored, const larder_ending *ending)
{
    struct lead *lead = leads_any() ? zend_hash_find_ptr(LARDER_G(flights), stored) : NULL;
    if (lead == NULL)
        return LARDER_MISS;
    larder_status status = larder_flight_end(lead->cache, &lead->flight, ending, NULL);
    efree(lead);
    zend_hash_del(LARDER_G(flights), stored);
    return status;
}

static void abandon(zend_string *stored)
{
    end_lead(stored, &(larder_ending){.status = LARDER_CHANGED});
}

void apcu_entry_end_request(void)
{
    if (LARDER_G(flights) == NULL)
        return;
    zend_string *stored;
    ZEND_HASH_FOREACH_STR_KEY (LARDER_G(flights), stored) {
        abandon(stored);
    }
    ZEND_HASH_FOREACH_END();
    zend_array_destroy(LARDER_G(flights));
    LARDER_G(flights) = NULL;
}

/* ---- Circles -------------------------------------------------------------------------------- */

static zend_string *wait_mark(const struct space *space, const char *stored, size_t len)
{
    const char *ns = larder_namespace(space->cache);
    return zend_string_concat3(ZEND_STRL("waits "), ns, strlen(ns) + 1, stored, len);
}

static void mark_waiting(const struct call *call, bool is_waiting)
{
    const larder_set_options options = {.ttl_ms = WAIT_MARK_TTL_MS, .flags = LARDER_NO_DISK};
    zend_string *led;
    ZEND_HASH_FOREACH_STR_KEY (LARDER_G(flights), led) {
        zend_string *mark = wait_mark(call->space, ZSTR_VAL(led), ZSTR_LEN(led));
        if (is_waiting)
            larder_set(call->space->marks, ZSTR_VAL(mark), ZSTR_LEN(mark), ZSTR_VAL(call->stored),
                       ZSTR_LEN(call->stored), &options);
        else
            larder_delete(call->space->marks, ZSTR_VAL(mark), ZSTR_LEN(mark));
        zend_string_release(mark);
    }
    ZEND_HASH_FOREACH_END();
}

static bool waits_in_circle(const struct call *call)
{
    zend_string *mark = wait_mark(call->space, ZSTR_VAL(call->stored), ZSTR_LEN(call->stored));
    bool is_circle = false;
    void *wanted;
    size_t len;
    for (int steps = 0; steps < LONGEST_CIRCLE && !is_circle &&
                        larder_get_alloc(call->space->marks, ZSTR_VAL(mark), ZSTR_LEN(mark),
                                         &wanted, &len) == LARDER_OK;
         steps++) {
        is_circle = zend_hash_str_exists(LARDER_G(flights), wanted, len);
        zend_string_release(mark);
        mark = wait_mark(call->space, wanted, len);
        free(wanted);
    }
    zend_string_release(mark);
    return is_circle;
}

/* ---- Generating and waiting ----------------------------------------------------------------- */

static bool generate(struct call *call, zval *value)
{
    zval key;
    ZVAL_STR(&key, call->key);
    call->generator.params = &key;
    call->generator.param_count = 1;
    call->generator.retval = value;
    zend_call_function(&call->generator, &call->generator_cache);
    call->generator.params = NULL;
    if (Z_ISUNDEF_P(value))
        ZVAL_NULL(value);
    else if (Z_ISREF_P(value))
        zend_unwrap_reference(value);
    return EG(exception) == NULL;
}

static void add(const struct call *call, zval *value)
{
    entry_store(call->space, call->key, value, &(larder_set_options){.ttl_ms = call->ttl_ms},
                larder_add);
}

static void land(const struct call *call, zval *value)
{
    struct encoded encoded;
    if (!value_encode(value, &encoded))
        return;
    larder_set_options options = {
        .ttl_ms = MAX(call->ttl_ms, 0), .flags = call->space->set_flags, .type = encoded.type};
    larder_ending ending = {LARDER_OK, call->ttl_ms < 0 ? LARDER_EFFECT_NONE : LARDER_EFFECT_STORE,
                            encoded.data, encoded.len, &options};
    space_report(call->space, end_lead(call->stored, &ending));
    encoded_free(&encoded);
}

/* After a fatal error the waiters are let go at once, not after the shutdown functions. */
static void lead(struct call *call, const larder_flight *flight, zval *value)
{
    begin_lead(call, flight);
    zend_try
    {
        if (generate(call, value))
            land(call, value);
    }
    zend_catch
    {
        abandon(call->stored);
        zend_bailout();
    }
    zend_end_try();
    abandon(call->stored);
}

/* LARDER_CHANGED to look again, and LARDER_LOADING if waiting would never end. */
static larder_status await(const struct call *call, const larder_flight *flight, zval *value)
{
    bool is_nested = leads_any();
    if (is_nested)
        mark_waiting(call, true);
    void *data;
    size_t len;
    larder_type type;
    larder_status status = larder_flight_wait_typed(call->space->cache, flight,
                                                    is_nested ? LOOK_FOR_CIRCLE_MS : LARDER_NEVER,
                                                    &data, &len, NULL, &type);
    if (is_nested && status == LARDER_TIMEOUT) {
        if (!waits_in_circle(call))
            return LARDER_CHANGED;
        status = LARDER_LOADING;
    }
    if (is_nested)
        mark_waiting(call, false);
    if (status != LARDER_OK)
        return status == LARDER_MISS || status == LARDER_LOAD_FAILED ? LARDER_CHANGED : status;

    zend_string *text = zend_string_init(data, len, false);
    free(data);
    bool is_read = value_decode(type, ZSTR_VAL(text), len, value);
    zend_string_release(text);
    return is_read || EG(exception) != NULL ? LARDER_OK : LARDER_CHANGED;
}

/* Unless it gives LARDER_OK or LARDER_CHANGED, the caller runs the generator alone. */
static larder_status attempt(struct call *call, zval *value)
{
    uint64_t version = 0;
    if (entry_read(call->space, call->key, value, &version) || EG(exception) != NULL)
        return LARDER_OK;
    if (call->space == NULL || (leads_any() && zend_hash_exists(LARDER_G(flights), call->stored)))
        return LARDER_LOADING;
    larder_flight flight;
    larder_status status = flight_begin_if_version(call->space->cache, ZSTR_VAL(call->stored),
                                                   ZSTR_LEN(call->stored), version, &flight);
    if (status == LARDER_OK && flight.leads)
        lead(call, &flight, value);
    else if (status == LARDER_OK)
        status = await(call, &flight, value);
    return status == LARDER_LOADING ? status : space_report(call->space, status);
}

PHP_FUNCTION(apcu_entry)
{
    struct call call;
    zend_long ttl = 0;
    ZEND_PARSE_PARAMETERS_START(2, 3)
    Z_PARAM_STR(call.key)
    Z_PARAM_FUNC(call.generator, call.generator_cache)
    Z_PARAM_OPTIONAL
    Z_PARAM_LONG(ttl)
    ZEND_PARSE_PARAMETERS_END();

    call.space = apcu_space();
    if (call.space == NULL && !apcu_is_enabled())
        RETURN_NULL();
    call.ttl_ms = apcu_ttl_ms(ttl);
    call.stored = key_stored(call.key);
    larder_status status;
    do {
        status = attempt(&call, return_value);
    } while (status == LARDER_CHANGED);
    if (status != LARDER_OK && generate(&call, return_value))
        add(&call, return_value);
    zend_string_release(call.stored);
}
