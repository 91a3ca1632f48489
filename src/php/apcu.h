/* What the files that stand in for APCu share. */
#ifndef PHP_LARDER_APCU_H
#define PHP_LARDER_APCU_H

#include "attachment.h"

extern const zend_function_entry apcu_functions[];

bool apcu_is_enabled(void);

struct space *apcu_space_open(void);

/* NULL if APCu is disabled, or the cache is out of reach. */
static inline struct space *apcu_space(void)
{
    return EXPECTED(LARDER_G(apcu_space) != NULL) ? LARDER_G(apcu_space) : apcu_space_open();
}

/* A negative one stays negative. */
static inline int64_t apcu_ttl_ms(zend_long seconds)
{
    if (seconds <= 0)
        return seconds == 0 ? LARDER_NEVER : -1;
    return MIN(seconds, LARDER_MAX_DURATION_MS / MS_PER_SECOND) * MS_PER_SECOND;
}

/* What APCu reports of an entry. */
struct facts {
    zend_long stored_at;
    zend_long ttl;
    zend_long size;
};

struct facts apcu_facts(const larder_info *info, size_t key_len);

PHP_FUNCTION(apcu_cache_info);
PHP_FUNCTION(apcu_key_info);
PHP_FUNCTION(apcu_sma_info);

PHP_FUNCTION(apcu_entry);
void apcu_entry_end_request(void);

void apcu_iterator_register(int module_number);

/* Deletes all that the iterator matches. */
bool apcu_iterator_delete(zend_object *object);

#endif
