/* APCu's functions on keys, with its arguments, results and warnings. */
#include "apcu.h"

#include <SAPI.h>

#include "entries.h"

bool apcu_is_enabled(void)
{
    return LARDER_G(enabled) && (LARDER_G(enable_cli) || strcmp(sapi_module.name, "cli") != 0);
}

struct space *apcu_space_open(void)
{
    return LARDER_G(apcu_space) = apcu_is_enabled() ? space_open(NULL, NULL) : NULL;
}

static PHP_FUNCTION(apcu_enabled)
{
    ZEND_PARSE_PARAMETERS_NONE();
    RETURN_BOOL(apcu_is_enabled());
}

static PHP_FUNCTION(apcu_clear_cache)
{
    ZEND_PARSE_PARAMETERS_NONE();
    struct space *space = apcu_space();
    RETURN_BOOL(space != NULL ? space_report(space, larder_flush(space->cache)) == LARDER_OK
                              : !apcu_is_enabled());
}

/* ---- Storing -------------------------------------------------------------------------------- */

/* apc.slam_defense: whether another process stored this key last of all, within a second. */
static bool is_slam(struct space *space, zend_string *key)
{
    const larder_set_options options = {.ttl_ms = MS_PER_SECOND, .flags = LARDER_NO_DISK};
    zend_ulong own[] = {zend_string_hash_val(key), (zend_ulong)getpid()};
    zend_ulong last[2] = {0};
    if (larder_get(space->marks, LARDER_STR("last store"), last, sizeof last, NULL) == LARDER_OK &&
        last[0] == own[0] && last[1] != own[1])
        return true;
    larder_set(space->marks, LARDER_STR("last store"), own, sizeof own, &options);
    return false;
}

static bool store_one(zend_string *key, zval *value, zend_long ttl, store_fn *store)
{
    struct space *space = apcu_space();
    if (UNEXPECTED(LARDER_G(slam_defense)) && space != NULL && is_slam(space, key))
        return false;
    return entry_store(space, key, value, &(larder_set_options){.ttl_ms = apcu_ttl_ms(ttl)}, store);
}

/* As in APCu, the scalars and plain arrays that come after a value that throws are still stored. */
static void store_many(HashTable *values, zend_long ttl, store_fn *store, zval *failures)
{
    zend_ulong index;
    zend_string *name;
    zval *value;
    array_init(failures);
    ZEND_HASH_FOREACH_KEY_VAL (values, index, name, value) {
        zend_string *key =
            name != NULL ? zend_string_copy(name) : zend_long_to_str((zend_long)index);
        if (!store_one(key, value, ttl, store))
            add_assoc_long_ex(failures, ZSTR_VAL(key), ZSTR_LEN(key), -1);
        zend_string_release(key);
    }
    ZEND_HASH_FOREACH_END();
}

static void store_any(INTERNAL_FUNCTION_PARAMETERS, store_fn *store)
{
    zval *key;
    zval *value = NULL;
    zend_long ttl = 0;
    ZEND_PARSE_PARAMETERS_START(1, 3)
    Z_PARAM_ZVAL(key)
    Z_PARAM_OPTIONAL
    Z_PARAM_ZVAL(value)
    Z_PARAM_LONG(ttl)
    ZEND_PARSE_PARAMETERS_END();

    if (Z_TYPE_P(key) == IS_STRING)
        RETURN_BOOL(value != NULL && store_one(Z_STR_P(key), value, ttl, store));
    if (Z_TYPE_P(key) == IS_ARRAY) {
        store_many(Z_ARRVAL_P(key), ttl, store, return_value);
        return;
    }
    php_error_docref(
        NULL, E_WARNING,
        "apc_store expects key parameter to be a string or an array of key/value pairs.");
    RETURN_FALSE;
}

static PHP_FUNCTION(apcu_store)
{
    store_any(INTERNAL_FUNCTION_PARAM_PASSTHRU, larder_set);
}

static PHP_FUNCTION(apcu_add)
{
    store_any(INTERNAL_FUNCTION_PARAM_PASSTHRU, larder_add);
}

/* ---- Counting ------------------------------------------------------------------------------- */

struct sum {
    zend_long step;
    zend_long total;
};

static bool add_and_wrap(zend_long *number, void *arg)
{
    struct sum *sum = arg;
    sum->total = *number = (zend_long)((zend_ulong)*number + (zend_ulong)sum->step);
    return true;
}

static bool count(zend_string *key, zend_long ttl, struct sum *sum)
{
    struct space *space = apcu_space();
    if (space == NULL)
        return false;
    larder_incr_options options = {.ttl_if_new_ms = ttl > 0 ? apcu_ttl_ms(ttl) : 0,
                                   .flags = ttl < 0 ? LARDER_INCR_IF_PRESENT : 0};
    zend_string *stored = key_stored(key);
    larder_status status;
    do {
        status = larder_incr(space->cache, ZSTR_VAL(stored), ZSTR_LEN(stored), sum->step, &options,
                             &sum->total);
    } while (UNEXPECTED(status == LARDER_OVERFLOW) &&
             (status = entry_swap(space, key, add_and_wrap, sum)) == LARDER_MISS);
    zend_string_release(stored);
    return space_report(space, status) == LARDER_OK;
}

static void count_either_way(INTERNAL_FUNCTION_PARAMETERS, bool is_down)
{
    zend_string *key;
    struct sum sum = {.step = 1};
    zval *success = NULL;
    zend_long ttl = 0;
    ZEND_PARSE_PARAMETERS_START(1, 4)
    Z_PARAM_STR(key)
    Z_PARAM_OPTIONAL
    Z_PARAM_LONG(sum.step)
    Z_PARAM_ZVAL(success)
    Z_PARAM_LONG(ttl)
    ZEND_PARSE_PARAMETERS_END();

    if (is_down)
        sum.step = (zend_long)(0 - (zend_ulong)sum.step);
    bool is_counted = count(key, ttl, &sum);
    if (success != NULL)
        ZEND_TRY_ASSIGN_REF_BOOL(success, is_counted);
    if (!is_counted)
        RETURN_FALSE;
    RETURN_LONG(sum.total);
}

static PHP_FUNCTION(apcu_inc)
{
    count_either_way(INTERNAL_FUNCTION_PARAM_PASSTHRU, false);
}

static PHP_FUNCTION(apcu_dec)
{
    count_either_way(INTERNAL_FUNCTION_PARAM_PASSTHRU, true);
}

struct exchange {
    zend_long old;
    zend_long new;
};

static bool exchange_if_equal(zend_long *number, void *arg)
{
    const struct exchange *exchange = arg;
    bool is_equal = *number == exchange->old;
    *number = exchange->new;
    return is_equal;
}

static PHP_FUNCTION(apcu_cas)
{
    zend_string *key;
    struct exchange exchange;
    ZEND_PARSE_PARAMETERS_START(3, 3)
    Z_PARAM_STR(key)
    Z_PARAM_LONG(exchange.old)
    Z_PARAM_LONG(exchange.new)
    ZEND_PARSE_PARAMETERS_END();
    RETURN_BOOL(entry_swap(apcu_space(), key, exchange_if_equal, &exchange) == LARDER_OK);
}

/* ---- Reading -------------------------------------------------------------------------------- */

typedef bool look_fn(zend_string *key, zval *result);

static bool fetch_one(zend_string *key, zval *value)
{
    return entry_read(apcu_space(), key, value, NULL);
}

static bool find_one(zend_string *key, zval *result)
{
    larder_info info;
    ZVAL_TRUE(result);
    return entry_inspect(apcu_space(), key, &info);
}

static void look_at_many(HashTable *keys, look_fn *look, const char *name, zval *results)
{
    zval *key;
    array_init(results);
    ZEND_HASH_FOREACH_VAL (keys, key) {
        ZVAL_DEREF(key);
        if (Z_TYPE_P(key) != IS_STRING) {
            php_error_docref(NULL, E_WARNING, "%s() expects a string or array of strings.", name);
            continue;
        }
        /* Unserializing can run code that assigns to a key that is a reference. */
        zend_string *held = zend_string_copy(Z_STR_P(key));
        zval result;
        if (EG(exception) == NULL && look(held, &result))
            zend_symtable_update(Z_ARRVAL_P(results), held, &result);
        zend_string_release(held);
    }
    ZEND_HASH_FOREACH_END();
}

static zend_always_inline bool look_at_any(zval *key, look_fn *look, const char *name, zval *result)
{
    if (Z_TYPE_P(key) == IS_ARRAY) {
        look_at_many(Z_ARRVAL_P(key), look, name, result);
        return true;
    }
    if (try_convert_to_string(key) && look(Z_STR_P(key), result))
        return true;
    ZVAL_FALSE(result);
    return false;
}

static PHP_FUNCTION(apcu_fetch)
{
    zval *key;
    zval *success = NULL;
    ZEND_PARSE_PARAMETERS_START(1, 2)
    Z_PARAM_ZVAL(key)
    Z_PARAM_OPTIONAL
    Z_PARAM_ZVAL(success)
    ZEND_PARSE_PARAMETERS_END();
    bool is_found = look_at_any(key, fetch_one, "apc_fetch", return_value);
    if (success != NULL)
        ZEND_TRY_ASSIGN_REF_BOOL(success, is_found);
}

static PHP_FUNCTION(apcu_exists)
{
    zval *key;
    ZEND_PARSE_PARAMETERS_START(1, 1)
    Z_PARAM_ZVAL(key)
    ZEND_PARSE_PARAMETERS_END();
    look_at_any(key, find_one, "apc_exists", return_value);
}

/* ---- Deleting ------------------------------------------------------------------------------- */

static bool delete_one(const zval *key)
{
    if (Z_TYPE_P(key) == IS_STRING)
        return entry_delete(apcu_space(), Z_STR_P(key)) == LARDER_OK;
    php_error_docref(NULL, E_WARNING,
                     "apc_delete() expects a string, array of strings, or APCIterator instance");
    return false;
}

static PHP_FUNCTION(apcu_delete)
{
    zval *keys;
    ZEND_PARSE_PARAMETERS_START(1, 1)
    Z_PARAM_ZVAL(keys)
    ZEND_PARSE_PARAMETERS_END();

    if (Z_TYPE_P(keys) == IS_OBJECT)
        RETURN_BOOL(apcu_iterator_delete(Z_OBJ_P(keys)));
    if (Z_TYPE_P(keys) != IS_ARRAY)
        RETURN_BOOL(delete_one(keys));
    zval *key;
    array_init(return_value);
    ZEND_HASH_FOREACH_VAL (Z_ARRVAL_P(keys), key) {
        zval held;
        ZVAL_COPY_DEREF(&held, key);
        if (delete_one(&held))
            zval_ptr_dtor(&held);
        else
            add_next_index_zval(return_value, &held);
    }
    ZEND_HASH_FOREACH_END();
}

/* ---- Signatures ----------------------------------------------------------------------------- */

/* clang-format off */
ZEND_BEGIN_ARG_WITH_RETURN_TYPE_INFO_EX(takes_nothing, 0, 0, _IS_BOOL, 0)
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_MASK_EX(takes_limited, 0, 0, MAY_BE_ARRAY | MAY_BE_FALSE)
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, limited, _IS_BOOL, 0, "false")
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_INFO_EX(takes_key, 0, 1, IS_ARRAY, 1)
    ZEND_ARG_TYPE_INFO(0, key, IS_STRING, 0)
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_MASK_EX(takes_keys, 0, 1, MAY_BE_ARRAY | MAY_BE_BOOL)
    ZEND_ARG_INFO(0, key)
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_MASK_EX(takes_value, 0, 1, MAY_BE_ARRAY | MAY_BE_BOOL)
    ZEND_ARG_INFO(0, key)
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, value, IS_MIXED, 0, "null")
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, ttl, IS_LONG, 0, "0")
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_MASK_EX(takes_step, 0, 1, MAY_BE_LONG | MAY_BE_FALSE)
    ZEND_ARG_TYPE_INFO(0, key, IS_STRING, 0)
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, step, IS_LONG, 0, "1")
    ZEND_ARG_INFO_WITH_DEFAULT_VALUE(1, success, "null")
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, ttl, IS_LONG, 0, "0")
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_INFO_EX(takes_old_and_new, 0, 3, _IS_BOOL, 0)
    ZEND_ARG_TYPE_INFO(0, key, IS_STRING, 0)
    ZEND_ARG_TYPE_INFO(0, old, IS_LONG, 0)
    ZEND_ARG_TYPE_INFO(0, new, IS_LONG, 0)
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_INFO_EX(takes_success, 0, 1, IS_MIXED, 0)
    ZEND_ARG_INFO(0, key)
    ZEND_ARG_INFO_WITH_DEFAULT_VALUE(1, success, "null")
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_INFO_EX(takes_callback, 0, 2, IS_MIXED, 0)
    ZEND_ARG_TYPE_INFO(0, key, IS_STRING, 0)
    ZEND_ARG_TYPE_INFO(0, callback, IS_CALLABLE, 0)
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, ttl, IS_LONG, 0, "0")
ZEND_END_ARG_INFO()

const zend_function_entry apcu_functions[] = {
    PHP_FE(apcu_clear_cache, takes_nothing)
    PHP_FE(apcu_cache_info, takes_limited)
    PHP_FE(apcu_key_info, takes_key)
    PHP_FE(apcu_sma_info, takes_limited)
    PHP_FE(apcu_enabled, takes_nothing)
    PHP_FE(apcu_store, takes_value)
    PHP_FE(apcu_add, takes_value)
    PHP_FE(apcu_inc, takes_step)
    PHP_FE(apcu_dec, takes_step)
    PHP_FE(apcu_cas, takes_old_and_new)
    PHP_FE(apcu_fetch, takes_success)
    PHP_FE(apcu_exists, takes_keys)
    PHP_FE(apcu_delete, takes_keys)
    PHP_FE(apcu_entry, takes_callback)
    PHP_FE_END
};
/* clang-format on */
