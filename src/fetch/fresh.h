/* The hit that needs no task. */
#ifndef FETCH_FRESH_H
#define FETCH_FRESH_H

#include <stdbool.h>

#include <larder/fetch.h>
#include <larder/meter.h>

/* An entry with no user flags has its definition's TTL. False leaves the result as it was. */
static inline bool serve_fresh(larder *cache, const void *key, size_t key_len, int64_t ttl_ms,
                               larder_result *result)
{
    size_t len;
    int64_t age_ms = ttl_ms;
    if (result == NULL || larder_meter_get(cache, key, key_len, result->buf, result->buf_size, &len,
                                           &age_ms) != LARDER_OK)
        return false;
    *result = (larder_result){result->buf, result->buf_size, LARDER_OK, result->buf,
                              len,         .age_ms = age_ms};
    return true;
}

#endif
