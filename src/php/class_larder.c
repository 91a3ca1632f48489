/* The Larder class. An object only names a namespace: the attachment is the process's. */
#include "classes.h"

#include <ext/spl/spl_exceptions.h>
#include <zend_exceptions.h>

#include "arguments.h"
#include "entries.h"

struct cache {
    zend_string *dir; /* NULL for the configured one */
    zend_string *ns;
    struct space *space;
    zend_ulong attachments_retired; /* when the space was found */
    zend_object object;
};

zend_class_entry *larder_class;
static zend_class_entry *exception_class;
static zend_object_handlers handlers;

static struct cache *cache_of(zend_object *object)
{
    return (struct cache *)((char *)object - offsetof(struct cache, object));
}

struct space *larder_object_space(zend_object *object)
{
    struct cache *cache = cache_of(object);
    if (cache->space == NULL || cache->attachments_retired != LARDER_G(attachments_retired)) {
        cache->space = space_open(cache->dir != NULL ? ZSTR_VAL(cache->dir) : NULL,
                                  cache->ns != NULL ? ZSTR_VAL(cache->ns) : NULL);
        cache->attachments_retired = LARDER_G(attachments_retired);
    }
    return cache->space;
}

void throw_failure(struct space *space, larder_status status)
{
    bool is_argument = status == LARDER_INVALID || status == LARDER_TOO_LARGE;
    zend_throw_exception(is_argument ? zend_ce_value_error : exception_class,
                         larder_errmsg(space != NULL ? space->cache : NULL), 0);
    if (space != NULL)
        space_note_failure(space);
}

/* ---- Methods -------------------------------------------------------------------------------- */

static void replace(zend_string **field, zend_string *text)
{
    if (*field != NULL)
        zend_string_release(*field);
    *field = text != NULL ? zend_string_copy(text) : NULL;
}

static PHP_METHOD(Larder, __construct)
{
    zend_string *dir = NULL;
    zend_string *ns = NULL;
    if (zend_parse_parameters(ZEND_NUM_ARGS(), "|S!S!", &dir, &ns) == FAILURE ||
        (dir != NULL && !argument_c_string(1, dir, PATH_MAX - 1)) ||
        (ns != NULL && !argument_c_string(2, ns, LARDER_MAX_NAMESPACE_LEN)))
        RETURN_THROWS();
    if (ns != NULL && zend_string_starts_with_literal(ns, "larder.")) {
        zend_argument_value_error(2, "must not begin with \"larder.\", as the library's own do");
        RETURN_THROWS();
    }
    /* The working directory changes from one request to the next. */
    char path[MAXPATHLEN];
    if (dir != NULL && (expand_filepath(ZSTR_VAL(dir), path) == NULL ||
                        php_check_open_basedir_ex(path, false) != 0)) {
        zend_argument_value_error(1, "must be a path that open_basedir allows");
        RETURN_THROWS();
    }

    struct cache *cache = cache_of(Z_OBJ_P(ZEND_THIS));
    replace(&cache->dir, NULL);
    cache->dir = dir != NULL ? zend_string_init(path, strlen(path), false) : NULL;
    replace(&cache->ns, ns);
    cache->space = NULL;
}

static PHP_METHOD(Larder, get)
{
    zend_string *key;
    zval *fallback = NULL;
    ZEND_PARSE_PARAMETERS_START(1, 2)
    Z_PARAM_STR(key)
    Z_PARAM_OPTIONAL
    Z_PARAM_ZVAL(fallback)
    ZEND_PARSE_PARAMETERS_END();
    if (!entry_read(larder_object_space(Z_OBJ_P(ZEND_THIS)), key, return_value, NULL) &&
        fallback != NULL)
        RETURN_COPY(fallback);
}

static PHP_METHOD(Larder, set)
{
    zend_string *key;
    zval *value;
    double ttl = 0;
    HashTable *list = NULL;
    larder_set_options options = {0};
    struct tags tags;
    if (zend_parse_parameters(ZEND_NUM_ARGS(), "Sz|dh", &key, &value, &ttl, &list) == FAILURE ||
        !argument_ttl(3, ttl, &options.ttl_ms) || !argument_tags(4, list, &tags))
        RETURN_THROWS();
    options.tags = tags.names;
    options.tag_count = tags.count;
    RETVAL_BOOL(
        entry_store(larder_object_space(Z_OBJ_P(ZEND_THIS)), key, value, &options, larder_set));
    tags_free(&tags);
}

static PHP_METHOD(Larder, delete)
{
    zend_string *key;
    if (zend_parse_parameters(ZEND_NUM_ARGS(), "S", &key) == FAILURE)
        RETURN_THROWS();
    struct space *space = larder_object_space(Z_OBJ_P(ZEND_THIS));
    larder_status status = entry_delete(space, key);
    if (status != LARDER_OK && status != LARDER_MISS)
        throw_failure(space, status);
    RETURN_BOOL(status == LARDER_OK);
}

static PHP_METHOD(Larder, invalidate)
{
    HashTable *list;
    struct tags tags;
    if (zend_parse_parameters(ZEND_NUM_ARGS(), "h", &list) == FAILURE ||
        !argument_tags(1, list, &tags))
        RETURN_THROWS();
    if (tags.count == 0)
        return;
    struct space *space = larder_object_space(Z_OBJ_P(ZEND_THIS));
    larder_status status = space != NULL
                               ? larder_invalidate(space->cache, tags.names, tags.count, NULL)
                               : LARDER_NO_PRIMARY;
    if (status != LARDER_OK)
        throw_failure(space, status);
    tags_free(&tags);
}

static PHP_METHOD(Larder, incr)
{
    zend_string *key;
    zend_long by = 1;
    double ttl = 0;
    zend_string *once = NULL;
    larder_incr_options options = {0};
    if (zend_parse_parameters(ZEND_NUM_ARGS(), "S|ldS!", &key, &by, &ttl, &once) == FAILURE ||
        !argument_duration(3, ttl, &options.ttl_if_new_ms) ||
        (once != NULL && !argument_bytes(4, once, LARDER_MAX_KEY_LEN)))
        RETURN_THROWS();
    if (once != NULL) {
        options.idempotency_key = ZSTR_VAL(once);
        options.idempotency_key_len = ZSTR_LEN(once);
    }
    struct space *space = larder_object_space(Z_OBJ_P(ZEND_THIS));
    zend_string *stored = key_stored(key);
    int64_t total = 0;
    larder_status status = space != NULL ? larder_incr(space->cache, ZSTR_VAL(stored),
                                                       ZSTR_LEN(stored), by, &options, &total)
                                         : LARDER_NO_PRIMARY;
    zend_string_release(stored);
    if (status != LARDER_OK)
        throw_failure(space, status);
    RETURN_LONG(total);
}

/* ---- The class ------------------------------------------------------------------------------ */

/* clang-format off */
ZEND_BEGIN_ARG_INFO_EX(construct_info, 0, 0, 0)
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, dir, IS_STRING, 1, "null")
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, namespace, IS_STRING, 1, "null")
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_INFO_EX(get_info, 0, 1, IS_MIXED, 0)
    ZEND_ARG_TYPE_INFO(0, key, IS_STRING, 0)
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, default, IS_MIXED, 0, "null")
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_INFO_EX(set_info, 0, 2, _IS_BOOL, 0)
    ZEND_ARG_TYPE_INFO(0, key, IS_STRING, 0)
    ZEND_ARG_TYPE_INFO(0, value, IS_MIXED, 0)
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, ttl, IS_DOUBLE, 0, "0.0")
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, tags, IS_ARRAY, 0, "[]")
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_INFO_EX(delete_info, 0, 1, _IS_BOOL, 0)
    ZEND_ARG_TYPE_INFO(0, key, IS_STRING, 0)
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_INFO_EX(invalidate_info, 0, 1, IS_VOID, 0)
    ZEND_ARG_TYPE_INFO(0, tags, IS_ARRAY, 0)
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_INFO_EX(fetch_info, 0, 2, IS_MIXED, 0)
    ZEND_ARG_TYPE_INFO(0, key, IS_STRING, 0)
    ZEND_ARG_TYPE_INFO(0, loader, IS_CALLABLE, 0)
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, ttl, IS_DOUBLE, 0, "0.0")
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, tags, IS_ARRAY, 0, "[]")
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, staleWhileRevalidate, IS_DOUBLE, 0, "0.0")
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, staleIfError, IS_DOUBLE, 0, "0.0")
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_INFO_EX(incr_info, 0, 1, IS_LONG, 0)
    ZEND_ARG_TYPE_INFO(0, key, IS_STRING, 0)
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, by, IS_LONG, 0, "1")
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, ttl, IS_DOUBLE, 0, "0.0")
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, idempotencyKey, IS_STRING, 1, "null")
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_OBJ_INFO_EX(limiter_info, 0, 1, LarderLimiter, 0)
    ZEND_ARG_TYPE_INFO(0, rate, IS_STRING, 0)
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, algorithm, IS_STRING, 0, "\"fixed\"")
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, burst, IS_LONG, 1, "null")
ZEND_END_ARG_INFO()

ZEND_BEGIN_ARG_WITH_RETURN_TYPE_INFO_EX(refresh_info, 0, 0, IS_VOID, 0)
ZEND_END_ARG_INFO()

static const zend_function_entry methods[] = {
    PHP_ME(Larder, __construct, construct_info, ZEND_ACC_PUBLIC)
    PHP_ME(Larder, get, get_info, ZEND_ACC_PUBLIC)
    PHP_ME(Larder, set, set_info, ZEND_ACC_PUBLIC)
    PHP_ME(Larder, delete, delete_info, ZEND_ACC_PUBLIC)
    PHP_ME(Larder, invalidate, invalidate_info, ZEND_ACC_PUBLIC)
    PHP_ME(Larder, fetch, fetch_info, ZEND_ACC_PUBLIC)
    PHP_ME(Larder, incr, incr_info, ZEND_ACC_PUBLIC)
    PHP_ME(Larder, limiter, limiter_info, ZEND_ACC_PUBLIC)
    PHP_ME(Larder, refresh, refresh_info, ZEND_ACC_PRIVATE | ZEND_ACC_STATIC)
    PHP_FE_END
};
/* clang-format on */

static zend_object *create(zend_class_entry *class)
{
    struct cache *cache = zend_object_alloc(sizeof *cache, class);
    zend_object_std_init(&cache->object, class);
    cache->object.handlers = &handlers;
    return &cache->object;
}

static void destroy(zend_object *object)
{
    replace(&cache_of(object)->dir, NULL);
    replace(&cache_of(object)->ns, NULL);
    zend_object_std_dtor(object);
}

void class_larder_register(void)
{
    zend_class_entry class;
    INIT_CLASS_ENTRY(class, "Larder", methods);
    larder_class = zend_register_internal_class(&class);
    larder_class->ce_flags |= SEALED_CLASS | ZEND_ACC_NOT_SERIALIZABLE;
    larder_class->create_object = create;
    handlers = std_object_handlers;
    handlers.offset = offsetof(struct cache, object);
    handlers.free_obj = destroy;
    handlers.clone_obj = NULL;

    INIT_CLASS_ENTRY(class, "LarderException", NULL);
    exception_class = zend_register_internal_class_ex(&class, spl_ce_RuntimeException);
    exception_class->ce_flags |= ZEND_ACC_FINAL;
}
