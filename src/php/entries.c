#include "entries.h"

#include <ext/hash/php_hash.h>
#include <ext/hash/php_hash_sha.h>

#include "values.h"

#define ESCAPE_LEN (sizeof KEY_ESCAPE - 1)
#define KEPT_OF_LONG_KEY 1024
#define SMALL_VALUE 1024

/* A leader's death is noticed at once. This is for one that hangs. */
#define LEASE_MS 300000

/* ---- Keys ----------------------------------------------------------------------------------- */

static bool has_escape(const char *key, size_t len)
{
    return len >= ESCAPE_LEN && memcmp(key, KEY_ESCAPE, ESCAPE_LEN) == 0;
}

zend_string *key_escape(const zend_string *key)
{
    size_t len = ZSTR_LEN(key);
    size_t escape_len = len == 0 || has_escape(ZSTR_VAL(key), len) ? ESCAPE_LEN : 0;
    if (len <= LONGEST_KEY)
        return zend_string_concat2(KEY_ESCAPE, escape_len, ZSTR_VAL(key), len);

    unsigned char digest[32];
    PHP_SHA256_CTX hash;
    PHP_SHA256Init(&hash);
    PHP_SHA256Update(&hash, (const unsigned char *)ZSTR_VAL(key), len);
    PHP_SHA256Final(digest, &hash);
    return zend_string_concat3(KEY_ESCAPE, escape_len, ZSTR_VAL(key), KEPT_OF_LONG_KEY,
                               (const char *)digest, sizeof digest);
}

zend_string *key_listed(const char *stored, size_t len)
{
    size_t skipped = has_escape(stored, len) ? ESCAPE_LEN : 0;
    return zend_string_init(stored + skipped, len - skipped, false);
}

/* ---- Reading -------------------------------------------------------------------------------- */

/* A string is copied straight into the one that PHP gets. */
struct room {
    zend_string *string;
    char small[SMALL_VALUE];
};

static void *make_room(larder_value *value, void *arg)
{
    struct room *room = arg;
    if (UNEXPECTED(room->string != NULL)) {
        zend_string_efree(room->string);
        room->string = NULL;
    }
    char *data = room->small;
    if (type_is_string(value->type) || value->len >= sizeof room->small) {
        room->string = zend_string_alloc(value->len, false);
        data = ZSTR_VAL(room->string);
    }
    data[value->len] = '\0';
    return data;
}

bool entry_read(struct space *space, zend_string *key, zval *value, uint64_t *version)
{
    if (UNEXPECTED(space == NULL))
        return false;
    zend_string *stored = key_stored(key);
    struct room room;
    room.string = NULL;
    larder_value found;
    found.key = ZSTR_VAL(stored);
    found.key_len = ZSTR_LEN(stored);
    found.status = LARDER_MISS;
    space_report(space, larder_get_values(space->cache, &found, 1, 0, make_room, &room));
    zend_string_release(stored);
    if (version != NULL)
        *version = found.status == LARDER_OK ? found.version : 0;

    bool is_read = found.status == LARDER_OK && !is_placeholder(found.user_flags);
    if (is_read && type_is_string(found.type)) {
        ZVAL_NEW_STR(value, room.string);
        return true;
    }
    if (is_read && !(is_read = value_decode(found.type, found.data, found.len, value)) &&
        EG(exception) == NULL)
        log_trouble("PHP cannot read an entry of the type %s", larder_type_name(found.type));
    if (room.string != NULL)
        zend_string_efree(room.string);
    return is_read;
}

bool entry_inspect(struct space *space, zend_string *key, larder_info *info)
{
    if (space == NULL)
        return false;
    zend_string *stored = key_stored(key);
    larder_status status = larder_inspect(space->cache, ZSTR_VAL(stored), ZSTR_LEN(stored), info);
    zend_string_release(stored);
    return space_report(space, status) == LARDER_OK && !is_placeholder(info->user_flags);
}

/* ---- Changing ------------------------------------------------------------------------------- */

larder_status entry_delete(struct space *space, zend_string *key)
{
    if (space == NULL)
        return LARDER_NO_PRIMARY;
    zend_string *stored = key_stored(key);
    larder_status status = larder_delete(space->cache, ZSTR_VAL(stored), ZSTR_LEN(stored));
    zend_string_release(stored);
    return space_report(space, status);
}

static bool store_expired(struct space *space, zend_string *key, store_fn *store)
{
    larder_info info;
    if (store == larder_add)
        return !entry_inspect(space, key, &info);
    larder_status status = entry_delete(space, key);
    return status == LARDER_OK || status == LARDER_MISS;
}

bool entry_store(struct space *space, zend_string *key, zval *value, larder_set_options *options,
                 store_fn *store)
{
    struct encoded encoded;
    if (UNEXPECTED(space == NULL) || !value_encode(value, &encoded))
        return false;
    if (UNEXPECTED(options->ttl_ms < 0)) {
        encoded_free(&encoded);
        return store_expired(space, key, store);
    }
    options->type = encoded.type;
    options->flags = space->set_flags;
    zend_string *stored = key_stored(key);
    larder_status status =
        space_report(space, store(space->cache, ZSTR_VAL(stored), ZSTR_LEN(stored), encoded.data,
                                  encoded.len, options));
    zend_string_release(stored);
    encoded_free(&encoded);
    if (UNEXPECTED(status != LARDER_OK) && store == larder_set)
        entry_delete(space, key);
    return status == LARDER_OK;
}

/* The tags of `info` last only until the next call, which is the one that needs them. */
static larder_status swap_once(larder *cache, const zend_string *stored, zend_long number,
                               const larder_info *info, uint32_t set_flags)
{
    char *tags[LARDER_MAX_TAGS];
    for (size_t i = 0; i < info->tag_count; i++)
        tags[i] = estrdup(info->tags[i]);
    larder_set_options options = {
        .tags = (const char *const *)tags,
        .tag_count = info->tag_count,
        .user_flags = info->user_flags,
        .flags = LARDER_SET_KEEP_EXPIRY | info->flags | set_flags,
        .type = LARDER_TYPE_INTEGER,
    };
    char digits[MAX_LENGTH_OF_LONG + 1];
    char *start = zend_print_long_to_buf(digits + MAX_LENGTH_OF_LONG, number);
    larder_status status = larder_cas(cache, ZSTR_VAL(stored), ZSTR_LEN(stored), LARDER_STR(start),
                                      info->version, &options);
    for (size_t i = 0; i < options.tag_count; i++)
        efree(tags[i]);
    return status;
}

larder_status entry_swap(struct space *space, zend_string *key,
                         bool (*change)(zend_long *number, void *arg), void *arg)
{
    if (space == NULL)
        return LARDER_NO_PRIMARY;
    zend_string *stored = key_stored(key);
    larder_status status;
    bool is_overtaken;
    do {
        char digits[MAX_LENGTH_OF_LONG];
        larder_info info;
        zend_long number;
        is_overtaken = false;
        status = larder_get_info(space->cache, ZSTR_VAL(stored), ZSTR_LEN(stored), digits,
                                 sizeof digits, &info);
        if (status != LARDER_OK) {
            status = status == LARDER_SHORT_BUFFER ? LARDER_WRONG_TYPE : status;
        } else if ((info.type != LARDER_TYPE_INTEGER && info.type != LARDER_TYPE_NONE) ||
                   !parse_integer(digits, info.value_len, &number)) {
            status = LARDER_WRONG_TYPE;
        } else if (!change(&number, arg)) {
            status = LARDER_CHANGED;
        } else {
            status = swap_once(space->cache, stored, number, &info, space->set_flags);
            is_overtaken = status == LARDER_CHANGED;
        }
    } while (is_overtaken);
    zend_string_release(stored);
    return space_report(space, status);
}

/* ---- Flights -------------------------------------------------------------------------------- */

larder_status flight_begin_if_version(larder *cache, const char *key, size_t key_len,
                                      uint64_t version, larder_flight *flight)
{
    larder_flight_options options = {
        .lease_ms = LEASE_MS, .version = version, .flags = LARDER_FLIGHT_IF_VERSION};
    larder_status status = larder_flight_begin(cache, key, key_len, &options, flight);
    if (status != LARDER_NO_PRIMARY && status != LARDER_UNCERTAIN)
        return status;
    /* This waits for a primary, which a flight does not. */
    larder_stats stats;
    status = larder_get_stats(cache, &stats);
    return status == LARDER_OK ? larder_flight_begin(cache, key, key_len, &options, flight)
                               : status;
}
