/* LarderLimiter and LarderDecision. */
#include <larder/limit.h>

#include "arguments.h"
#include "classes.h"
#include "entries.h"

struct limiter {
    zend_object *cache;
    larder_rate rate;
    zend_object object;
};

static zend_class_entry *limiter_class;
static zend_class_entry *decision_class;
static zend_object_handlers handlers;

static struct limiter *limiter_of(zend_object *object)
{
    return (struct limiter *)((char *)object - offsetof(struct limiter, object));
}

/* ---- Decisions ------------------------------------------------------------------------------ */

enum property {
    ADMITTED,
    LIMIT,
    REMAINING,
    RESET,
    RETRY_AFTER,
    HEADERS,
    PROPERTY_COUNT
};

static const struct {
    const char *name;
    uint32_t type;
} properties[PROPERTY_COUNT] = {
    {"admitted", MAY_BE_BOOL},   {"limit", MAY_BE_LONG},      {"remaining", MAY_BE_LONG},
    {"resetAfter", MAY_BE_LONG}, {"retryAfter", MAY_BE_LONG}, {"headers", MAY_BE_ARRAY},
};

static void make_decision(const larder_decision *decision, zval *result)
{
    zval values[PROPERTY_COUNT];
    ZVAL_BOOL(&values[ADMITTED], decision->admitted);
    ZVAL_LONG(&values[LIMIT], (zend_long)decision->limit);
    ZVAL_LONG(&values[REMAINING], (zend_long)decision->remaining);
    ZVAL_LONG(&values[RESET], decision->reset_s);
    ZVAL_LONG(&values[RETRY_AFTER], decision->retry_s);
    zval *headers = &values[HEADERS];
    array_init(headers);
    add_assoc_str(headers, "X-RateLimit-Limit", zend_long_to_str((zend_long)decision->limit));
    add_assoc_str(headers, "X-RateLimit-Remaining",
                  zend_long_to_str((zend_long)decision->remaining));
    add_assoc_str(headers, "X-RateLimit-Reset", zend_long_to_str(decision->reset_s));
    if (!decision->admitted)
        add_assoc_str(headers, "Retry-After", zend_long_to_str(decision->retry_s));

    object_init_ex(result, decision_class);
    for (enum property property = 0; property < PROPERTY_COUNT; property++) {
        zval *slot = OBJ_PROP_NUM(Z_OBJ_P(result), property);
        ZVAL_COPY_VALUE(slot, &values[property]);
        Z_PROP_FLAG_P(slot) = 0;
    }
}

/* ---- Limiters ------------------------------------------------------------------------------- */

static bool parse_algorithm(const zend_string *name, larder_algorithm *algorithm)
{
    static const char *const names[] = {[LARDER_FIXED_WINDOW] = "fixed",
                                        [LARDER_SLIDING_WINDOW] = "sliding",
                                        [LARDER_GCRA] = "gcra"};
    for (*algorithm = 0; *algorithm <= LARDER_GCRA; (*algorithm)++) {
        if (zend_string_equals_cstr(name, names[*algorithm], strlen(names[*algorithm])))
            return true;
    }
    zend_argument_value_error(2, "must be \"fixed\", \"sliding\" or \"gcra\"");
    return false;
}

PHP_METHOD(Larder, limiter)
{
    zend_string *text;
    zend_string *algorithm = NULL;
    zend_long burst = 0;
    bool has_no_burst = true;
    larder_rate rate = {0};
    if (zend_parse_parameters(ZEND_NUM_ARGS(), "P|Sl!", &text, &algorithm, &burst, &has_no_burst) ==
            FAILURE ||
        (algorithm != NULL && !parse_algorithm(algorithm, &rate.algorithm)))
        RETURN_THROWS();
    if (!has_no_burst && (burst < 1 || rate.algorithm != LARDER_GCRA)) {
        zend_argument_value_error(3, "must be greater than 0, and is only for \"gcra\"");
        RETURN_THROWS();
    }
    rate.burst = (uint64_t)burst;
    if (larder_parse_rate(ZSTR_VAL(text), &rate) != LARDER_OK ||
        larder_limit_validate(NULL, &rate, NULL) != LARDER_OK) {
        throw_failure(NULL, LARDER_INVALID);
        RETURN_THROWS();
    }
    object_init_ex(return_value, limiter_class);
    struct limiter *limiter = limiter_of(Z_OBJ_P(return_value));
    limiter->rate = rate;
    limiter->cache = Z_OBJ_P(ZEND_THIS);
    GC_ADDREF(limiter->cache);
}

/* NULL after an exception. */
static struct space *space_of(const struct limiter *limiter)
{
    if (limiter->cache == NULL) {
        zend_throw_error(NULL, "A LarderLimiter is made by Larder::limiter()");
        return NULL;
    }
    struct space *space = larder_object_space(limiter->cache);
    if (space == NULL)
        throw_failure(NULL, LARDER_NO_PRIMARY);
    return space;
}

static void decide(INTERNAL_FUNCTION_PARAMETERS, bool takes)
{
    zend_string *key;
    zend_long cost = 1;
    zend_string *once = NULL;
    if (zend_parse_parameters(ZEND_NUM_ARGS(), takes ? "S|lS!" : "S|l", &key, &cost, &once) ==
            FAILURE ||
        (once != NULL && !argument_bytes(3, once, LARDER_MAX_KEY_LEN)))
        RETURN_THROWS();
    if (cost < 1) {
        zend_argument_value_error(2, "must be greater than 0");
        RETURN_THROWS();
    }
    const struct limiter *limiter = limiter_of(Z_OBJ_P(ZEND_THIS));
    struct space *space = space_of(limiter);
    if (space == NULL)
        RETURN_THROWS();

    larder_limit_options options = {(uint64_t)cost, once != NULL ? ZSTR_VAL(once) : NULL,
                                    once != NULL ? ZSTR_LEN(once) : 0};
    larder_decision decision;
    zend_string *stored = key_stored(key);
    larder_status status = (takes ? larder_limit : larder_limit_peek)(
        space->cache, ZSTR_VAL(stored), ZSTR_LEN(stored), &limiter->rate, &options, &decision);
    zend_string_release(stored);
    if (status == LARDER_OK || status == LARDER_RATE_LIMITED)
        make_decision(&decision, return_value);
    else
        throw_failure(space, status);
}

static PHP_METHOD(LarderLimiter, take)
{
    decide(INTERNAL_FUNCTION_PARAM_PASSTHRU, true);
}

static PHP_METHOD(LarderLimiter, peek)
{
    decide(INTERNAL_FUNCTION_PARAM_PASSTHRU, false);
}

static PHP_METHOD(LarderLimiter, reset)
{
    zend_string *key;
    const struct limiter *limiter = limiter_of(Z_OBJ_P(ZEND_THIS));
    if (zend_parse_parameters(ZEND_NUM_ARGS(), "S", &key) == FAILURE)
        RETURN_THROWS();
    struct space *space = space_of(limiter);
    if (space == NULL)
        RETURN_THROWS();
    zend_string *stored = key_stored(key);
    larder_status status =
        larder_limit_reset(space->cache, ZSTR_VAL(stored), ZSTR_LEN(stored), &limiter->rate);
    zend_string_release(stored);
    if (status != LARDER_OK && status != LARDER_MISS)
        throw_failure(space, status);
}

/* It is private, so that `new` refuses both classes. */
static PHP_METHOD(LarderLimiter, __construct)
{
    ZEND_PARSE_PARAMETERS_NONE();
}

/* ---- The classes ---------------------------------------------------------------------------- */

/* clang-format off */
ZEND_BEGIN_ARG_INFO_EX(construct_info, 0, 0, 0)
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_OBJ_INFO_EX(take_info, 0, 1, LarderDecision, 0)
    ZEND_ARG_TYPE_INFO(0, key, IS_STRING, 0)
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, cost, IS_LONG, 0, "1")
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, idempotencyKey, IS_STRING, 1, "null")
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_OBJ_INFO_EX(peek_info, 0, 1, LarderDecision, 0)
    ZEND_ARG_TYPE_INFO(0, key, IS_STRING, 0)
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, cost, IS_LONG, 0, "1")
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_INFO_EX(reset_info, 0, 1, IS_VOID, 0)
    ZEND_ARG_TYPE_INFO(0, key, IS_STRING, 0)
ZEND_END_ARG_INFO()

static const zend_function_entry limiter_methods[] = {
    PHP_ME(LarderLimiter, __construct, construct_info, ZEND_ACC_PRIVATE)
    PHP_ME(LarderLimiter, take, take_info, ZEND_ACC_PUBLIC)
    PHP_ME(LarderLimiter, peek, peek_info, ZEND_ACC_PUBLIC)
    PHP_ME(LarderLimiter, reset, reset_info, ZEND_ACC_PUBLIC)
    PHP_FE_END
};

static const zend_function_entry decision_methods[] = {
    PHP_ME(LarderLimiter, __construct, construct_info, ZEND_ACC_PRIVATE)
    PHP_FE_END
};
/* clang-format on */

static zend_object *create(zend_class_entry *class)
{
    struct limiter *limiter = zend_object_alloc(sizeof *limiter, class);
    zend_object_std_init(&limiter->object, class);
    limiter->object.handlers = &handlers;
    return &limiter->object;
}

static void destroy(zend_object *object)
{
    if (limiter_of(object)->cache != NULL)
        OBJ_RELEASE(limiter_of(object)->cache);
    zend_object_std_dtor(object);
}

void class_limiter_register(void)
{
    zend_class_entry class;
    INIT_CLASS_ENTRY(class, "LarderLimiter", limiter_methods);
    limiter_class = zend_register_internal_class(&class);
    limiter_class->ce_flags |= SEALED_CLASS | ZEND_ACC_NOT_SERIALIZABLE;
    limiter_class->create_object = create;
    handlers = std_object_handlers;
    handlers.offset = offsetof(struct limiter, object);
    handlers.free_obj = destroy;
    handlers.clone_obj = NULL;

    INIT_CLASS_ENTRY(class, "LarderDecision", decision_methods);
    decision_class = zend_register_internal_class(&class);
    decision_class->ce_flags |= SEALED_CLASS;
    for (enum property property = 0; property < PROPERTY_COUNT; property++) {
        const char *name = properties[property].name;
        zval unset;
        ZVAL_UNDEF(&unset);
        zend_declare_typed_property(decision_class,
                                    zend_string_init_interned(name, strlen(name), true), &unset,
                                    ZEND_ACC_PUBLIC | ZEND_ACC_READONLY, NULL,
                                    (zend_type)ZEND_TYPE_INIT_MASK(properties[property].type));
    }
}
