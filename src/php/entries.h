/*
 * Reading and changing single entries, for APCu's functions and the Larder class alike. A NULL
 * space is a cache that is disabled or out of reach: reads miss and changes fail.
 */
#ifndef PHP_LARDER_ENTRIES_H
#define PHP_LARDER_ENTRIES_H

#include "attachment.h"

#include <larder/flight.h>

/* ---- Keys ----------------------------------------------------------------------------------- */

/* The cache has no empty key, so that is stored as this, which goes before any key that has it. */
#define KEY_ESCAPE "\0\377php"

/* A longer one is stored as its beginning and its hash, which is then another name for it. */
#define LONGEST_KEY 60000

zend_string *key_escape(const zend_string *key);

/* The key as the cache has it. The caller releases it. */
static inline zend_string *key_stored(zend_string *key)
{
    bool is_plain = ZSTR_VAL(key)[0] != '\0' && ZSTR_LEN(key) <= LONGEST_KEY;
    return EXPECTED(is_plain) ? zend_string_copy(key) : key_escape(key);
}

zend_string *key_listed(const char *stored, size_t len);

/* ---- Entries -------------------------------------------------------------------------------- */

/* A fetcher's note that a key was not found, or that its value is kept elsewhere. */
static inline bool is_placeholder(uint32_t user_flags)
{
    return UNEXPECTED(user_flags >> 31) && (user_flags >> 29 & 3) != 0;
}

/* *version (optional) is 0 for an absent key, and is set too if the entry is one PHP cannot read.
 */
bool entry_read(struct space *space, zend_string *key, zval *value, uint64_t *version);

bool entry_inspect(struct space *space, zend_string *key, larder_info *info);

/* larder_set() or larder_add(). */
typedef larder_status store_fn(larder *cache, const void *key, size_t key_len, const void *value,
                               size_t value_len, const larder_set_options *options);

/*
 * A negative TTL stores an entry that has already expired. If the cache refuses a set, the key's
 * old value is removed. Changes *options.
 */
bool entry_store(struct space *space, zend_string *key, zval *value, larder_set_options *options,
                 store_fn *store);

larder_status entry_delete(struct space *space, zend_string *key);

/*
 * Replaces an integer with what `change` makes of it, atomically, and keeps its expiry and tags.
 * LARDER_CHANGED if `change` returns false.
 */
larder_status entry_swap(struct space *space, zend_string *key,
                         bool (*change)(zend_long *number, void *arg), void *arg);

/* As larder_flight_begin() with LARDER_FLIGHT_IF_VERSION, but it starts a primary if need be. */
larder_status flight_begin_if_version(larder *cache, const char *key, size_t key_len,
                                      uint64_t version, larder_flight *flight);

#endif
