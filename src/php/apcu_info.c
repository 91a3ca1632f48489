/*
 * APCu's reports, in its shapes. A read writes nothing, so there is no count of an entry's hits and
 * no time of its last use.
 */
#include "apcu.h"
#include "entries.h"
#include "listing.h"

/* About what a record's header and its slot in the index take. */
#define ENTRY_OVERHEAD 32

struct facts apcu_facts(const larder_info *info, size_t key_len)
{
    struct facts facts = {.stored_at = info->stored_at_ms / MS_PER_SECOND,
                          .size = (zend_long)(ENTRY_OVERHEAD + key_len + info->value_len)};
    if (info->expires_at_ms != LARDER_NEVER)
        facts.ttl = (info->expires_at_ms - info->stored_at_ms + MS_PER_SECOND - 1) / MS_PER_SECOND;
    return facts;
}

PHP_FUNCTION(apcu_key_info)
{
    zend_string *key;
    ZEND_PARSE_PARAMETERS_START(1, 1)
    Z_PARAM_STR(key)
    ZEND_PARSE_PARAMETERS_END();

    larder_info info;
    if (!entry_inspect(apcu_space(), key, &info))
        RETURN_NULL();
    struct facts facts = apcu_facts(&info, ZSTR_LEN(key));
    array_init(return_value);
    add_assoc_long(return_value, "hits", 0);
    add_assoc_long(return_value, "access_time", facts.stored_at);
    add_assoc_long(return_value, "mtime", facts.stored_at);
    add_assoc_long(return_value, "creation_time", facts.stored_at);
    add_assoc_long(return_value, "deletion_time", 0);
    add_assoc_long(return_value, "ttl", facts.ttl);
    add_assoc_long(return_value, "refs", 0);
}

/* NULL after a warning if APCu is disabled, or after a line in the log. */
static struct space *read_stats(larder_stats *stats, const char *warning)
{
    struct space *space = apcu_space();
    if (!apcu_is_enabled())
        php_error_docref(NULL, E_WARNING, "%s", warning);
    return space != NULL && space_report(space, larder_get_stats(space->cache, stats)) == LARDER_OK
               ? space
               : NULL;
}

static void add_to_list(zval *list, zend_string *key, struct facts facts)
{
    zval item;
    array_init(&item);
    add_assoc_str(&item, "info", key);
    add_assoc_long(&item, "ttl", facts.ttl);
    add_assoc_double(&item, "num_hits", 0);
    add_assoc_long(&item, "mtime", facts.stored_at);
    add_assoc_long(&item, "creation_time", facts.stored_at);
    add_assoc_long(&item, "deletion_time", 0);
    add_assoc_long(&item, "access_time", facts.stored_at);
    add_assoc_long(&item, "ref_count", 0);
    add_assoc_long(&item, "mem_size", facts.size);
    add_next_index_zval(list, &item);
}

struct totals {
    zend_long entries;
    zend_long size;
};

/* `list` is optional. */
static struct totals survey(struct space *space, zval *list)
{
    struct totals totals = {0};
    struct listing *listing = listing_open(space, 0);
    const void *key;
    size_t key_len;
    larder_info info;
    while (listing_next(listing, &key, &key_len, &info)) {
        struct facts facts = apcu_facts(&info, key_len);
        totals.entries++;
        totals.size += facts.size;
        if (list != NULL)
            add_to_list(list, key_listed(key, key_len), facts);
    }
    listing_close(listing);
    return totals;
}

PHP_FUNCTION(apcu_cache_info)
{
    bool is_limited = false;
    ZEND_PARSE_PARAMETERS_START(0, 1)
    Z_PARAM_OPTIONAL
    Z_PARAM_BOOL(is_limited)
    ZEND_PARSE_PARAMETERS_END();

    larder_stats stats;
    struct space *space = read_stats(&stats, "No APC info available.  Perhaps APC is not enabled? "
                                             "Check apc.enabled in your ini file");
    if (space == NULL)
        RETURN_FALSE;
    zval list;
    if (!is_limited)
        array_init(&list);
    struct totals totals = survey(space, is_limited ? NULL : &list);

    array_init(return_value);
    add_assoc_long(return_value, "num_slots", MAX((zend_long)stats.entries, 1));
    add_assoc_long(return_value, "ttl", 0);
    add_assoc_double(return_value, "num_hits", (double)stats.hits);
    add_assoc_double(return_value, "num_misses", (double)stats.misses);
    add_assoc_double(return_value, "num_inserts", (double)stats.writes);
    add_assoc_long(return_value, "num_entries", totals.entries);
    add_assoc_long(return_value, "cleanups", 0);
    add_assoc_long(return_value, "defragmentations", 0);
    add_assoc_double(return_value, "expunges", 0);
    add_assoc_long(return_value, "start_time",
                   (larder_now(space->cache) - (zend_long)stats.uptime_ms) / MS_PER_SECOND);
    add_assoc_double(return_value, "mem_size", (double)totals.size);
    add_assoc_string(return_value, "memory_type", "mmap");
    if (is_limited)
        return;
    add_assoc_zval(return_value, "cache_list", &list);
    ZVAL_EMPTY_ARRAY(&list);
    add_assoc_zval(return_value, "deleted_list", &list);
    add_assoc_zval(return_value, "slot_distribution", &list);
}

static void wrap_in_list(zval *item)
{
    zval list;
    array_init(&list);
    add_next_index_zval(&list, item);
    ZVAL_COPY_VALUE(item, &list);
}

/* There is no fragmentation, so what is free is one block. */
PHP_FUNCTION(apcu_sma_info)
{
    bool is_limited = false;
    ZEND_PARSE_PARAMETERS_START(0, 1)
    Z_PARAM_OPTIONAL
    Z_PARAM_BOOL(is_limited)
    ZEND_PARSE_PARAMETERS_END();

    larder_stats stats;
    if (!read_stats(&stats, "No APC SMA info available.  Perhaps APC is disabled via apc.enabled?"))
        RETURN_FALSE;
    zend_long used = (zend_long)MIN(stats.bytes, stats.memory_limit);
    zend_long available = (zend_long)stats.memory_limit - used;
    array_init(return_value);
    add_assoc_long(return_value, "num_seg", 1);
    add_assoc_double(return_value, "seg_size", (double)stats.memory_limit);
    add_assoc_double(return_value, "avail_mem", (double)available);
    if (is_limited)
        return;
    zval blocks;
    array_init(&blocks);
    add_assoc_long(&blocks, "size", available);
    add_assoc_long(&blocks, "offset", used);
    wrap_in_list(&blocks);
    wrap_in_list(&blocks);
    add_assoc_zval(return_value, "block_lists", &blocks);
}
