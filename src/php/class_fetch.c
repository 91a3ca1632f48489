/*
 * Larder::fetch(), on the library's fetcher in steps, so that no PHP code runs inside the library.
 *
 * PHP has no background, so a stale value's refresh is put off to the end of the request. It holds
 * no load until then, since whoever missed the key meanwhile would have to wait for that.
 */
#include "classes.h"

#include <larder/fetch.h>
#include <zend_closures.h>
#include <zend_exceptions.h>

#include "arguments.h"
#include "entries.h"
#include "launch.h"
#include "values.h"

/* A program that computes its windows would otherwise open fetchers without end. */
#define MOST_FETCHERS 256

struct windows {
    int64_t revalidate_ms;
    int64_t error_ms;
};

struct fetch {
    struct space *space;
    zend_string *key;
    zend_string *stored;
    zval loader;
    struct tags tags;
    int64_t ttl_ms;
    struct windows windows;
    uint32_t flags; /* for larder_fetch_options */
};

static void fetch_free(struct fetch *fetch)
{
    zend_string_release(fetch->key);
    zend_string_release(fetch->stored);
    tags_free(&fetch->tags);
    zval_ptr_dtor(&fetch->loader);
    efree(fetch);
}

/* ---- The library's steps -------------------------------------------------------------------- */

static bool leads_any(void)
{
    return LARDER_G(loads) != NULL && zend_hash_num_elements(LARDER_G(loads)) > 0;
}

/* It lasts until PHP code next runs, or while a load is led. NULL after a line in the log. */
static larder_fetcher *fetcher_for(const struct fetch *fetch)
{
    HashTable *fetchers = &fetch->space->fetchers;
    const char *name = (const char *)&fetch->windows;
    larder_fetcher *fetcher = zend_hash_str_find_ptr(fetchers, name, sizeof fetch->windows);
    if (fetcher != NULL)
        return fetcher;
    if (zend_hash_num_elements(fetchers) >= MOST_FETCHERS && !leads_any())
        zend_hash_clean(fetchers);
    /* Each call has its own TTL. This one is for what set() stored, which is fresh while it lives.
     */
    larder_fetcher_config config = {
        .ns = larder_namespace(fetch->space->cache),
        .ttl_ms = LARDER_MAX_DURATION_MS,
        .stale_while_revalidate_ms = fetch->windows.revalidate_ms,
        .stale_if_error_ms = fetch->windows.error_ms,
    };
    if (space_report(fetch->space, larder_fetcher_open(fetch->space->cache, &config, &fetcher)) !=
        LARDER_OK)
        return NULL;
    return zend_hash_str_add_ptr(fetchers, name, sizeof fetch->windows, fetcher);
}

static larder_status begin(const struct fetch *fetch, larder_result *result, larder_load **load)
{
    larder_fetcher *fetcher = fetch->space != NULL ? fetcher_for(fetch) : NULL;
    *result = (larder_result){0};
    *load = NULL;
    if (fetcher == NULL)
        return LARDER_NO_PRIMARY;
    larder_fetch_options options = {
        .ttl_ms = fetch->ttl_ms,
        .tags = fetch->tags.names,
        .tag_count = fetch->tags.count,
        .flags = fetch->flags | fetch->space->set_flags,
    };
    larder_status status = larder_fetch_begin(fetcher, ZSTR_VAL(fetch->stored),
                                              ZSTR_LEN(fetch->stored), &options, result, load);
    return status == LARDER_LOADING ? status : space_report(fetch->space, status);
}

/* Frees the result's value before any PHP code can run, and end the request. */
static bool take_result(larder_result *result, zval *value)
{
    zend_string *text = zend_string_init(result->value, result->value_len, false);
    free(result->value);
    if (type_is_string(result->type)) {
        ZVAL_NEW_STR(value, text);
        return true;
    }
    bool is_read = value_decode(result->type, ZSTR_VAL(text), ZSTR_LEN(text), value);
    zend_string_release(text);
    return is_read;
}

/* What staleIfError allows, if anything. */
static bool read_fallback(const struct fetch *fetch, zval *value)
{
    larder_fetcher *fetcher = fetch->windows.error_ms > 0 ? fetcher_for(fetch) : NULL;
    larder_result result = {0};
    return fetcher != NULL &&
           larder_fetcher_get(fetcher, ZSTR_VAL(fetch->stored), ZSTR_LEN(fetch->stored), &result) ==
               LARDER_OK &&
           take_result(&result, value);
}

/* ---- Loading -------------------------------------------------------------------------------- */

static bool call_loader(struct fetch *fetch, zval *value)
{
    zval key;
    ZVAL_STR(&key, fetch->key);
    call_user_function(NULL, NULL, &fetch->loader, value, 1, &key);
    if (Z_ISUNDEF_P(value))
        ZVAL_NULL(value);
    else if (Z_ISREF_P(value))
        zend_unwrap_reference(value);
    return EG(exception) == NULL;
}

/* exit() unwinds as an exception does, but must go on. */
static bool has_thrown(void)
{
    return EG(exception) != NULL && instanceof_function(EG(exception)->ce, zend_ce_throwable);
}

static void describe_exception(char *text, size_t size)
{
    zval spare;
    zend_object *thrown = EG(exception);
    const zval *message = zend_read_property_ex(zend_get_exception_base(thrown), thrown,
                                                ZSTR_KNOWN(ZEND_STR_MESSAGE), true, &spare);
    snprintf(text, size, "%s: %s", ZSTR_VAL(thrown->ce->name),
             Z_TYPE_P(message) == IS_STRING ? Z_STRVAL_P(message) : "");
}

static void log_and_clear_exception(const struct fetch *fetch)
{
    char cause[512];
    describe_exception(cause, sizeof cause);
    log_trouble("the loader of \"%.100s\" failed, and its stale value was served: %s",
                ZSTR_VAL(fetch->key), cause);
    zend_clear_exception();
}

/* False if the end of the request has already aborted it. */
static bool forget_load(const larder_load *load)
{
    return leads_any() && zend_hash_index_del(LARDER_G(loads), (zend_ulong)load) == SUCCESS;
}

static void run_load(struct fetch *fetch, larder_load *load, zval *value)
{
    struct encoded encoded = {0};
    bool has_value = call_loader(fetch, value) && value_encode(value, &encoded);
    if (!forget_load(load)) {
        encoded_free(&encoded);
        return;
    }
    if (has_value) {
        larder_load_typed_value(load, encoded.data, encoded.len, encoded.type);
        encoded_free(&encoded);
        space_report(fetch->space, larder_fetch_commit(load, NULL));
    } else if (has_thrown()) {
        char cause[512];
        describe_exception(cause, sizeof cause);
        larder_load_fail(load, "%s", cause);
        larder_fetch_commit(load, NULL);
    } else {
        larder_fetch_abort(load);
    }
}

static void lead(struct fetch *fetch, larder_load *load, zval *value)
{
    if (LARDER_G(loads) == NULL)
        LARDER_G(loads) = zend_new_array(0);
    zend_hash_index_add_ptr(LARDER_G(loads), (zend_ulong)load, load);
    zend_try
    {
        run_load(fetch, load, value);
    }
    zend_catch
    {
        if (forget_load(load))
            larder_fetch_abort(load);
        zend_bailout();
    }
    zend_end_try();
}

static void fall_back_if_thrown(const struct fetch *fetch, zval *value)
{
    if (!has_thrown())
        return;
    zend_object *thrown = EG(exception);
    zval stale;
    EG(exception) = NULL;
    bool has_stale = read_fallback(fetch, &stale);
    if (EG(exception) != NULL) {
        zend_exception_set_previous(EG(exception), thrown);
        return;
    }
    EG(exception) = thrown;
    if (has_stale) {
        log_and_clear_exception(fetch);
        zval_ptr_dtor(value);
        ZVAL_COPY_VALUE(value, &stale);
    }
}

/* ---- Refreshing ----------------------------------------------------------------------------- */

static void finish_response(void)
{
    zend_function *finish =
        zend_hash_str_find_ptr(CG(function_table), ZEND_STRL("fastcgi_finish_request"));
    if (finish != NULL)
        zend_call_known_function(finish, NULL, NULL, NULL, 0, NULL, NULL);
}

static void refresh(struct fetch *fetch, bool ends_response)
{
    larder_result result;
    larder_load *load;
    begin(fetch, &result, &load);
    free(result.value);
    if (load == NULL)
        return;
    if (ends_response)
        finish_response();
    zval value;
    lead(fetch, load, &value);
    zval_ptr_dtor(&value);
    if (has_thrown())
        log_and_clear_exception(fetch);
}

static void run_refreshes(bool ends_response)
{
    HashTable *queue = LARDER_G(refreshes);
    while (queue != NULL && zend_hash_num_elements(queue) > 0 && EG(exception) == NULL) {
        HashPosition first;
        zend_string *name;
        zend_ulong unused;
        zend_hash_internal_pointer_reset_ex(queue, &first);
        zend_hash_get_current_key_ex(queue, &name, &unused, &first);
        struct fetch *fetch = zend_hash_find_ptr(queue, name);
        zend_hash_del(queue, name);
        refresh(fetch, ends_response);
        fetch_free(fetch);
    }
}

/* False if the function for that has been disabled. */
static bool refresh_at_shutdown(void)
{
    zend_function *enlist =
        zend_hash_str_find_ptr(CG(function_table), ZEND_STRL("register_shutdown_function"));
    if (enlist == NULL)
        return false;
    zval closure;
    zend_create_fake_closure(
        &closure, zend_hash_str_find_ptr(&larder_class->function_table, ZEND_STRL("refresh")),
        larder_class, larder_class, NULL);
    zend_call_known_function(enlist, NULL, NULL, NULL, 1, &closure, NULL);
    zval_ptr_dtor(&closure);
    return true;
}

/* The application's shutdown functions may still add to the response, so it goes behind them. */
PHP_METHOD(Larder, refresh)
{
    ZEND_PARSE_PARAMETERS_NONE();
    if (LARDER_G(refresh_turn) == REFRESH_AT_SHUTDOWN && refresh_at_shutdown()) {
        LARDER_G(refresh_turn) = REFRESH_LAST;
        return;
    }
    run_refreshes(true);
    LARDER_G(refresh_turn) = REFRESH_PAST;
}

/* Takes the fetch over. */
static void put_off(struct fetch *fetch)
{
    if (LARDER_G(refreshes) == NULL)
        LARDER_G(refreshes) = zend_new_array(0);
    zend_string *name = zend_string_concat2((const char *)&fetch->space, sizeof(struct space *),
                                            ZSTR_VAL(fetch->stored), ZSTR_LEN(fetch->stored));
    if (zend_hash_add_ptr(LARDER_G(refreshes), name, fetch) == NULL)
        fetch_free(fetch);
    zend_string_release(name);
    if (LARDER_G(refresh_turn) == REFRESH_NONE)
        LARDER_G(refresh_turn) = refresh_at_shutdown() ? REFRESH_AT_SHUTDOWN : REFRESH_PAST;
    if (LARDER_G(refresh_turn) == REFRESH_PAST)
        run_refreshes(false);
}

void class_fetch_drop_refreshes(void)
{
    HashTable *refreshes = LARDER_G(refreshes);
    LARDER_G(refreshes) = NULL;
    LARDER_G(refresh_turn) = REFRESH_PAST;
    if (refreshes == NULL)
        return;
    struct fetch *fetch;
    ZEND_HASH_FOREACH_PTR (refreshes, fetch) {
        fetch_free(fetch);
    }
    ZEND_HASH_FOREACH_END();
    zend_array_destroy(refreshes);
}

void class_fetch_end_request(void)
{
    LARDER_G(refreshes) = NULL;
    LARDER_G(refresh_turn) = REFRESH_NONE;
    if (LARDER_G(loads) == NULL)
        return;
    larder_load *load;
    ZEND_HASH_FOREACH_PTR (LARDER_G(loads), load) {
        larder_fetch_abort(load);
    }
    ZEND_HASH_FOREACH_END();
    zend_array_destroy(LARDER_G(loads));
    LARDER_G(loads) = NULL;
}

/* ---- Fetching ------------------------------------------------------------------------------- */

/* Sleeps until another's load has ended. LARDER_LOADING if it is this process's own. */
static larder_status await(const struct fetch *fetch)
{
    larder *cache = fetch->space->cache;
    larder_flight flight;
    larder_status status =
        larder_flight_begin(cache, ZSTR_VAL(fetch->stored), ZSTR_LEN(fetch->stored), NULL, &flight);
    if (status != LARDER_OK)
        return status;
    if (flight.leads)
        return larder_flight_end(cache, &flight, &(larder_ending){.status = LARDER_CHANGED}, NULL);
    void *value;
    size_t len;
    status = larder_flight_wait(cache, &flight, LARDER_NEVER, &value, &len, NULL);
    free(value);
    return status;
}

enum outcome {
    SERVED,
    SERVED_STALE,
    AGAIN,
    LOAD_ALONE
};

static enum outcome attempt(struct fetch *fetch, zval *value)
{
    larder_result result;
    larder_load *load;
    larder_status status = begin(fetch, &result, &load);
    if (status == LARDER_OK) {
        larder_fetch_abort(load);
        if (take_result(&result, value) || EG(exception) != NULL)
            return result.stale && EG(exception) == NULL ? SERVED_STALE : SERVED;
        /* It is in another language's own format. */
        bool has_tried = fetch->flags != 0;
        fetch->flags = LARDER_FETCH_REFRESH;
        return has_tried ? LOAD_ALONE : AGAIN;
    }
    if (load != NULL) {
        lead(fetch, load, value);
        fall_back_if_thrown(fetch, value);
        return SERVED;
    }
    if (status != LARDER_LOADING)
        return status == LARDER_MISS ? SERVED : LOAD_ALONE;

    status = await(fetch);
    if (status == LARDER_LOAD_FAILED && (read_fallback(fetch, value) || EG(exception) != NULL))
        return SERVED;
    bool has_ended = status == LARDER_OK || status == LARDER_MISS || status == LARDER_CHANGED ||
                     status == LARDER_LOAD_FAILED;
    return has_ended ? AGAIN : LOAD_ALONE;
}

/* A closure keeps the scope that a private method is called from. */
static void keep_loader(zend_fcall_info *loader, zval *closure)
{
    zend_function *from_callable =
        zend_hash_str_find_ptr(&zend_ce_closure->function_table, ZEND_STRL("fromcallable"));
    if (Z_TYPE(loader->function_name) == IS_OBJECT)
        ZVAL_COPY(closure, &loader->function_name);
    else
        zend_call_known_function(from_callable, NULL, zend_ce_closure, closure, 1,
                                 &loader->function_name, NULL);
}

PHP_METHOD(Larder, fetch)
{
    struct fetch given = {0};
    zend_fcall_info loader;
    zend_fcall_info_cache loader_cache;
    HashTable *tags = NULL;
    double ttl = 0;
    double revalidate = 0;
    double error = 0;
    if (zend_parse_parameters(ZEND_NUM_ARGS(), "Sf|dhdd", &given.key, &loader, &loader_cache, &ttl,
                              &tags, &revalidate, &error) == FAILURE ||
        !argument_ttl(3, ttl, &given.ttl_ms) ||
        !argument_duration(5, revalidate, &given.windows.revalidate_ms) ||
        !argument_duration(6, error, &given.windows.error_ms) ||
        !argument_tags(4, tags, &given.tags))
        RETURN_THROWS();

    struct fetch *fetch = emalloc(sizeof *fetch);
    *fetch = given;
    zend_string_addref(fetch->key);
    fetch->stored = key_stored(fetch->key);
    keep_loader(&loader, &fetch->loader);
    /* A script's end may be far off. */
    if (!launch_is_server() && !leads_any())
        run_refreshes(false);
    fetch->space = larder_object_space(Z_OBJ_P(ZEND_THIS));

    enum outcome outcome = EG(exception) == NULL ? AGAIN : SERVED;
    while (outcome == AGAIN)
        outcome = attempt(fetch, return_value);
    if (outcome == LOAD_ALONE && !call_loader(fetch, return_value) && fetch->space != NULL)
        fall_back_if_thrown(fetch, return_value);
    if (outcome == SERVED_STALE && fetch->windows.revalidate_ms > 0)
        put_off(fetch);
    else
        fetch_free(fetch);
}
