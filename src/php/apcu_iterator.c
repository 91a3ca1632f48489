/* APCUIterator. It holds one chunk of entries at a time, and blocks no one. */
#include "apcu.h"

#include <ext/pcre/php_pcre.h>
#include <zend_interfaces.h>

#include "entries.h"
#include "listing.h"
#include "values.h"

#define DEFAULT_CHUNK_SIZE 100

enum {
    LIST_ACTIVE = 1,
    LIST_DELETED = 2
};

/* An item's fields, in order. Bit n of a format asks for field n. */
enum field {
    FIELD_TYPE,
    FIELD_KEY,
    FIELD_VALUE,
    FIELD_NUM_HITS,
    FIELD_MTIME,
    FIELD_CTIME,
    FIELD_DTIME,
    FIELD_ATIME,
    FIELD_REFCOUNT,
    FIELD_MEM_SIZE,
    FIELD_TTL,
    FIELD_COUNT
};

static const struct {
    const char *constant;
    const char *name;
} fields[FIELD_COUNT] = {
    {"APC_ITER_TYPE", "type"},
    {"APC_ITER_KEY", "key"},
    {"APC_ITER_VALUE", "value"},
    {"APC_ITER_NUM_HITS", "num_hits"},
    {"APC_ITER_MTIME", "mtime"},
    {"APC_ITER_CTIME", "creation_time"},
    {"APC_ITER_DTIME", "deletion_time"},
    {"APC_ITER_ATIME", "access_time"},
    {"APC_ITER_REFCOUNT", "ref_count"},
    {"APC_ITER_MEM_SIZE", "mem_size"},
    {"APC_ITER_TTL", "ttl"},
};

#define FORMAT_ALL ((zend_long)UINT32_MAX)

/* Its value stays encoded until it is asked for, so a chunk holds no object and runs no code. */
struct item {
    zend_string *key;
    zend_string *value; /* NULL unless the format has it */
    larder_type type;
    struct facts facts;
};

struct iterator {
    bool is_constructed;
    bool lists_deleted; /* nothing waits to be freed, so that list is empty */
    zend_string *pattern;
    HashTable *keys;
    zend_long format;
    size_t chunk_size;

    struct listing *listing; /* NULL before the first chunk */
    struct item *items;
    size_t count;
    size_t room;
    size_t position;
    zend_object object;
};

static zend_class_entry *iterator_class;
static zend_object_handlers handlers;

static struct iterator *iterator_of(zend_object *object)
{
    return (struct iterator *)((char *)object - offsetof(struct iterator, object));
}

/* NULL after an exception. */
static struct iterator *constructed(zend_object *object)
{
    if (iterator_of(object)->is_constructed)
        return iterator_of(object);
    zend_throw_error(NULL, "Trying to use uninitialized APCUIterator");
    return NULL;
}

/* ---- Matching ------------------------------------------------------------------------------- */

static bool matches(const struct iterator *iterator, zend_string *key)
{
    if (iterator->keys != NULL)
        return zend_hash_exists(iterator->keys, key);
    if (iterator->pattern == NULL)
        return true;
    pcre_cache_entry *compiled = pcre_get_compiled_regex_cache(iterator->pattern);
    if (compiled == NULL)
        return false;
    pcre2_code *code = php_pcre_pce_re(compiled);
    pcre2_match_data *data = php_pcre_create_match_data(0, code);
    if (data == NULL)
        return false;
    /* It gives 0 for a match whose groups there was no room for. */
    int result =
        pcre2_match(code, (PCRE2_SPTR)ZSTR_VAL(key), ZSTR_LEN(key), 0, 0, data, php_pcre_mctx());
    php_pcre_free_match_data(data);
    return result >= 0;
}

/* The caller releases the item's strings. */
static bool next_match(const struct iterator *iterator, struct listing *listing, struct item *item)
{
    const void *key;
    size_t key_len;
    larder_info info;
    while (!iterator->lists_deleted && listing_next(listing, &key, &key_len, &info)) {
        zend_string *listed = key_listed(key, key_len);
        if (matches(iterator, listed)) {
            const char *value = larder_cursor_value(listing->cursor);
            *item = (struct item){listed, NULL, info.type, apcu_facts(&info, key_len)};
            if (value != NULL)
                item->value = zend_string_init(value, info.value_len, false);
            return true;
        }
        zend_string_release(listed);
    }
    return false;
}

bool apcu_iterator_delete(zend_object *object)
{
    if (!instanceof_function(object->ce, iterator_class)) {
        zend_argument_type_error(1, "must be a string, an array or an APCUIterator, %s given",
                                 ZSTR_VAL(object->ce->name));
        return false;
    }
    struct iterator *iterator = constructed(object);
    if (iterator == NULL)
        return false;
    struct listing *listing = listing_open(apcu_space(), 0);
    struct item item;
    larder_status status = LARDER_OK;
    while ((status == LARDER_OK || status == LARDER_MISS) && next_match(iterator, listing, &item)) {
        status = entry_delete(listing->space, item.key);
        zend_string_release(item.key);
    }
    return listing_close(listing) && (status == LARDER_OK || status == LARDER_MISS);
}

/* ---- Chunks --------------------------------------------------------------------------------- */

static void drop_chunk(struct iterator *iterator)
{
    for (size_t i = 0; i < iterator->count; i++) {
        zend_string_release(iterator->items[i].key);
        if (iterator->items[i].value != NULL)
            zend_string_release(iterator->items[i].value);
    }
    iterator->count = iterator->position = 0;
}

static void go_to_start(struct iterator *iterator)
{
    drop_chunk(iterator);
    if (iterator->listing != NULL)
        listing_close(iterator->listing);
    iterator->listing = NULL;
}

static int compare_items(const void *left, const void *right)
{
    const zend_string *a = ((const struct item *)left)->key;
    const zend_string *b = ((const struct item *)right)->key;
    return ZSTR_LEN(a) != ZSTR_LEN(b) ? ZEND_THREEWAY_COMPARE(ZSTR_LEN(a), ZSTR_LEN(b))
                                      : memcmp(ZSTR_VAL(a), ZSTR_VAL(b), ZSTR_LEN(a));
}

/* The cache's order changes with each start. Sorting makes a small listing repeatable, as APCu's
 * is. */
static void read_chunk(struct iterator *iterator)
{
    drop_chunk(iterator);
    if (iterator->listing == NULL)
        iterator->listing = listing_open(
            apcu_space(), iterator->format & 1 << FIELD_VALUE ? LARDER_CURSOR_VALUES : 0);
    struct item item;
    while (iterator->count < iterator->chunk_size &&
           next_match(iterator, iterator->listing, &item)) {
        if (iterator->count == iterator->room) {
            iterator->room = 2 * iterator->room + 16;
            iterator->items = safe_erealloc(iterator->items, iterator->room, sizeof item, 0);
        }
        iterator->items[iterator->count++] = item;
    }
    if (iterator->count > 1)
        qsort(iterator->items, iterator->count, sizeof item, compare_items);
}

/* NULL at the end. */
static const struct item *current_item(struct iterator *iterator)
{
    if (iterator->position == iterator->count)
        read_chunk(iterator);
    return iterator->count > 0 ? &iterator->items[iterator->position] : NULL;
}

static void get_field(const struct item *item, enum field field, zval *value)
{
    switch (field) {
    case FIELD_TYPE:
        ZVAL_STRING(value, "user");
        break;
    case FIELD_KEY:
        ZVAL_STR_COPY(value, item->key);
        break;
    case FIELD_VALUE:
        ZVAL_NULL(value);
        if (item->value != NULL)
            value_decode(item->type, ZSTR_VAL(item->value), ZSTR_LEN(item->value), value);
        break;
    case FIELD_MTIME:
    case FIELD_CTIME:
    case FIELD_ATIME:
        ZVAL_LONG(value, item->facts.stored_at);
        break;
    case FIELD_MEM_SIZE:
        ZVAL_LONG(value, item->facts.size);
        break;
    default:
        ZVAL_LONG(value, field == FIELD_TTL ? item->facts.ttl : 0);
    }
}

/* ---- Methods -------------------------------------------------------------------------------- */

static void forget_search(struct iterator *iterator)
{
    if (iterator->pattern != NULL)
        zend_string_release(iterator->pattern);
    if (iterator->keys != NULL)
        zend_array_destroy(iterator->keys);
    iterator->pattern = NULL;
    iterator->keys = NULL;
}

static bool set_search(struct iterator *iterator, zval *search)
{
    if (Z_TYPE_P(search) == IS_STRING && Z_STRLEN_P(search) > 0) {
        iterator->pattern = zend_string_copy(Z_STR_P(search));
        if (pcre_get_compiled_regex_cache(iterator->pattern) == NULL) {
            zend_argument_value_error(1, "must be a valid regular expression");
            return false;
        }
    } else if (Z_TYPE_P(search) == IS_ARRAY) {
        zval *key;
        iterator->keys = zend_new_array(0);
        ZEND_HASH_FOREACH_VAL (Z_ARRVAL_P(search), key) {
            ZVAL_DEREF(key);
            if (Z_TYPE_P(key) == IS_STRING)
                zend_hash_add_empty_element(iterator->keys, Z_STR_P(key));
        }
        ZEND_HASH_FOREACH_END();
    }
    return true;
}

static PHP_METHOD(APCUIterator, __construct)
{
    zval *search = NULL;
    zend_long format = FORMAT_ALL;
    zend_long chunk_size = 0;
    zend_long list = LIST_ACTIVE;
    if (zend_parse_parameters(ZEND_NUM_ARGS(), "|z!lll", &search, &format, &chunk_size, &list) ==
        FAILURE)
        RETURN_THROWS();

    struct iterator *iterator = iterator_of(Z_OBJ_P(ZEND_THIS));
    iterator->is_constructed = false;
    go_to_start(iterator);
    forget_search(iterator);
    if (!apcu_is_enabled()) {
        zend_throw_error(NULL, "APC must be enabled to use APCUIterator");
    } else if (format > FORMAT_ALL) {
        zend_argument_value_error(2, "must be a combination of the APC_ITER_* constants");
    } else if (chunk_size < 0) {
        zend_argument_value_error(3, "must be greater than or equal to 0");
    } else if (list != LIST_ACTIVE && list != LIST_DELETED) {
        php_error_docref(NULL, E_WARNING, "APCUIterator invalid list type");
    } else if (search == NULL || set_search(iterator, search)) {
        iterator->format = format;
        iterator->chunk_size = chunk_size != 0 ? (size_t)chunk_size : DEFAULT_CHUNK_SIZE;
        iterator->lists_deleted = list == LIST_DELETED;
        iterator->is_constructed = true;
    }
}

/* For a method that takes no arguments. NULL after an exception. */
static struct iterator *called_on(zend_execute_data *execute_data)
{
    return zend_parse_parameters_none() == SUCCESS ? constructed(Z_OBJ_P(ZEND_THIS)) : NULL;
}

static PHP_METHOD(APCUIterator, rewind)
{
    struct iterator *iterator = called_on(execute_data);
    if (iterator != NULL) {
        go_to_start(iterator);
        read_chunk(iterator);
    }
}

static PHP_METHOD(APCUIterator, next)
{
    struct iterator *iterator = called_on(execute_data);
    if (iterator != NULL && iterator->position < iterator->count)
        iterator->position++;
}

static PHP_METHOD(APCUIterator, valid)
{
    struct iterator *iterator = called_on(execute_data);
    if (iterator != NULL)
        RETURN_BOOL(current_item(iterator) != NULL);
}

/* NULL after an exception. */
static const struct item *valid_item(struct iterator *iterator, const char *method)
{
    const struct item *item = iterator != NULL ? current_item(iterator) : NULL;
    if (iterator != NULL && item == NULL)
        zend_throw_error(NULL, "Cannot call %s() on invalid iterator", method);
    return item;
}

static PHP_METHOD(APCUIterator, key)
{
    const struct item *item = valid_item(called_on(execute_data), "key");
    if (item != NULL)
        RETURN_STR_COPY(item->key);
}

static PHP_METHOD(APCUIterator, current)
{
    struct iterator *iterator = called_on(execute_data);
    const struct item *current = valid_item(iterator, "current");
    if (current == NULL)
        RETURN_THROWS();
    /* Decoding can run code that moves this iterator. */
    struct item item = *current;
    zend_long format = iterator->format;
    if (item.value != NULL)
        zend_string_addref(item.value);
    array_init(return_value);
    for (enum field field = 0; field < FIELD_COUNT; field++) {
        zval value;
        if (format & 1 << field) {
            get_field(&item, field, &value);
            add_assoc_zval(return_value, fields[field].name, &value);
        }
    }
    if (item.value != NULL)
        zend_string_release(item.value);
}

static void return_total(INTERNAL_FUNCTION_PARAMETERS, bool of_sizes)
{
    struct iterator *iterator = called_on(execute_data);
    if (iterator == NULL)
        RETURN_THROWS();
    zend_long total = 0;
    struct listing *listing = listing_open(apcu_space(), 0);
    for (struct item item; next_match(iterator, listing, &item); zend_string_release(item.key))
        total += of_sizes ? item.facts.size : 1;
    listing_close(listing);
    RETURN_LONG(total);
}

static PHP_METHOD(APCUIterator, getTotalHits)
{
    if (called_on(execute_data) != NULL)
        RETURN_LONG(0);
}

static PHP_METHOD(APCUIterator, getTotalSize)
{
    return_total(INTERNAL_FUNCTION_PARAM_PASSTHRU, true);
}

static PHP_METHOD(APCUIterator, getTotalCount)
{
    return_total(INTERNAL_FUNCTION_PARAM_PASSTHRU, false);
}

/* ---- The class ------------------------------------------------------------------------------ */

/* clang-format off */
ZEND_BEGIN_ARG_INFO_EX(takes_search, 0, 0, 0)
    ZEND_ARG_INFO_WITH_DEFAULT_VALUE(0, search, "null")
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, format, IS_LONG, 0, "APC_ITER_ALL")
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, chunk_size, IS_LONG, 0, "0")
    ZEND_ARG_TYPE_INFO_WITH_DEFAULT_VALUE(0, list, IS_LONG, 0, "APC_LIST_ACTIVE")
ZEND_END_ARG_INFO()

#define GIVES(name, types) \
    ZEND_BEGIN_ARG_WITH_RETURN_TYPE_MASK_EX(name, 0, 0, types) ZEND_END_ARG_INFO()
GIVES(gives_nothing, MAY_BE_VOID)
GIVES(gives_bool, MAY_BE_BOOL)
GIVES(gives_key, MAY_BE_STRING | MAY_BE_LONG)
GIVES(gives_mixed, MAY_BE_ANY)
GIVES(gives_int, MAY_BE_LONG)

static const zend_function_entry methods[] = {
    PHP_ME(APCUIterator, __construct, takes_search, ZEND_ACC_PUBLIC)
    PHP_ME(APCUIterator, rewind, gives_nothing, ZEND_ACC_PUBLIC)
    PHP_ME(APCUIterator, next, gives_nothing, ZEND_ACC_PUBLIC)
    PHP_ME(APCUIterator, valid, gives_bool, ZEND_ACC_PUBLIC)
    PHP_ME(APCUIterator, key, gives_key, ZEND_ACC_PUBLIC)
    PHP_ME(APCUIterator, current, gives_mixed, ZEND_ACC_PUBLIC)
    PHP_ME(APCUIterator, getTotalHits, gives_int, ZEND_ACC_PUBLIC)
    PHP_ME(APCUIterator, getTotalSize, gives_int, ZEND_ACC_PUBLIC)
    PHP_ME(APCUIterator, getTotalCount, gives_int, ZEND_ACC_PUBLIC)
    PHP_FE_END
};
/* clang-format on */

static zend_object *create(zend_class_entry *class)
{
    struct iterator *iterator = zend_object_alloc(sizeof *iterator, class);
    zend_object_std_init(&iterator->object, class);
    object_properties_init(&iterator->object, class);
    iterator->object.handlers = &handlers;
    return &iterator->object;
}

static void destroy(zend_object *object)
{
    struct iterator *iterator = iterator_of(object);
    go_to_start(iterator);
    forget_search(iterator);
    if (iterator->items != NULL)
        efree(iterator->items);
    zend_object_std_dtor(object);
}

void apcu_iterator_register(int module_number)
{
    zend_class_entry class;
    INIT_CLASS_ENTRY(class, "APCUIterator", methods);
    iterator_class = zend_register_internal_class(&class);
    iterator_class->create_object = create;
    zend_class_implements(iterator_class, 1, zend_ce_iterator);
    handlers = std_object_handlers;
    handlers.offset = offsetof(struct iterator, object);
    handlers.free_obj = destroy;
    handlers.clone_obj = NULL;

    REGISTER_LONG_CONSTANT("APC_LIST_ACTIVE", LIST_ACTIVE, CONST_PERSISTENT);
    REGISTER_LONG_CONSTANT("APC_LIST_DELETED", LIST_DELETED, CONST_PERSISTENT);
    for (enum field field = 0; field < FIELD_COUNT; field++)
        zend_register_long_constant(fields[field].constant, strlen(fields[field].constant),
                                    1 << field, CONST_PERSISTENT, module_number);
    REGISTER_LONG_CONSTANT("APC_ITER_NONE", 0, CONST_PERSISTENT);
    REGISTER_LONG_CONSTANT("APC_ITER_ALL", FORMAT_ALL, CONST_PERSISTENT);
}
