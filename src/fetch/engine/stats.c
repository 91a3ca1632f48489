/* A fetcher's statistics, and the listing of its keys. */
#include <larder/meter.h>

#include "base/checks.h"
#include "fetch/engine/fetcher.h"
#include "fetch/engine/freshness.h"

larder_status larder_fetcher_stats(larder_fetcher *fetcher, larder_fetch_stats *stats)
{
    if (fetcher == NULL || stats == NULL)
        return larder_fail(larder_fetcher_cache(fetcher), LARDER_INVALID,
                           "the fetcher or the place for the statistics is NULL");
    larder *cache = fetcher->definition.cache;
    *stats = (larder_fetch_stats){
        .stale_hits = larder_meter_read(cache, LARDER_METER_STALE_HITS),
        .misses = larder_meter_read(cache, LARDER_METER_MISSES),
        .loads = larder_meter_read(cache, LARDER_METER_LOADS),
        .load_errors = larder_meter_read(cache, LARDER_METER_LOAD_ERRORS),
        .layer_errors = larder_meter_read(cache, LARDER_METER_LAYER_ERRORS),
        .layer_damaged_entries = larder_meter_read(cache, LARDER_METER_LAYER_DAMAGED_ENTRIES),
    };
    for (int layer = 0; layer < LARDER_MAX_LAYERS; layer++)
        stats->hits[layer] = larder_meter_read(cache, (larder_meter)(LARDER_METER_HITS + layer));
    if (stats->loads > 0)
        stats->mean_load_ms =
            (double)larder_meter_read(cache, LARDER_METER_LOAD_US) / 1000 / (double)stats->loads;
    return LARDER_OK;
}

larder_status larder_fetcher_dump(larder_fetcher *fetcher,
                                  int (*each)(const larder_dumped *entry, void *arg), void *arg)
{
    if (fetcher == NULL || each == NULL)
        return larder_fail(larder_fetcher_cache(fetcher), LARDER_INVALID,
                           "the fetcher or the function is NULL");
    larder_cursor *cursor;
    PASS(larder_cursor_open(fetcher->definition.cache, NULL, &cursor));

    larder_info info;
    larder_dumped entry = {.info = &info};
    larder_status status;
    while ((status = larder_cursor_next(cursor, &entry.key, &entry.key_len, &info)) == LARDER_OK) {
        entry.stale = is_stale(&fetcher->definition.config, fetcher->definition.config.policy,
                               info.user_flags, info.age_ms);
        entry.not_found = has_trait(info.user_flags, TRAIT_NOT_FOUND);
        if (each(&entry, arg) != 0)
            break;
    }
    larder_cursor_close(cursor);
    return status == LARDER_MISS ? LARDER_OK : status;
}
