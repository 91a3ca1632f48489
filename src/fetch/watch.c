/* Statistics, hooks, the log and the dump. */
#include <bsd/vis.h>
#include <stdio.h>
#include <string.h>

#include "fetch/fetcher.h"

struct shown show(const void *bytes, size_t len)
{
    struct shown shown = {""};
    size_t most = (sizeof shown.text - 4) / 4;
    char *end = shown.text;
    for (size_t i = 0; i < len && i < most; i++)
        end = vis(end, ((const unsigned char *)bytes)[i], VIS_OCTAL | VIS_WHITE, 0);
    if (len > most)
        memcpy(end, "...", 4);
    return shown;
}

void watch_arrange(larder_fetcher *fetcher)
{
    const larder_fetcher_config *definition = &fetcher->definition;
    bool is_quick = fetcher->is_plain && definition->policy < LARDER_POLICY_NETWORK_ONLY &&
                    definition->hook == NULL && definition->prewarm == NULL && fetcher->log == NULL;
    fetcher->quick_age_ms = is_quick ? fresh_for(fetcher, definition->policy, 0) : 0;
}

void watch_event(const larder_fetcher *fetcher, larder_event_kind kind, const void *key,
                 size_t key_len, const char *text)
{
    if (fetcher->definition.hook != NULL)
        fetcher->definition.hook(&(larder_event){kind, fetcher->ns, key, key_len, text},
                                 fetcher->definition.arg);
}

__attribute__((noinline)) static void log_fetch(const larder_fetcher *fetcher, larder_key key,
                                                const char *layer, int64_t began_us)
{
    char line[3 * sizeof(struct shown)];
    long long took_us = timer_us() - began_us;
    snprintf(line, sizeof line, "%s %s %s%.64s %lld.%03lldms",
             show(fetcher->ns, strlen(fetcher->ns)).text, show(key.key, key.key_len).text,
             layer[0] != '\0' ? "HIT " : "MISS", layer, took_us / 1000, took_us % 1000);
    fetcher->log(line, fetcher->log_arg);
}

void watch_fetch(larder_fetcher *fetcher, larder_key key, const larder_result *result,
                 int64_t began_us)
{
    bool hit = result->layer != LARDER_FROM_LOADER;
    const char *layer = hit ? fetcher->layers[result->layer]->name : "";
    larder_meter_add(fetcher->cache,
                     hit ? (larder_meter)(LARDER_METER_HITS + result->layer) : LARDER_METER_MISSES,
                     1);
    if (result->stale)
        larder_meter_add(fetcher->cache, LARDER_METER_STALE_HITS, 1);
    watch_event(fetcher, hit ? LARDER_EVENT_HIT : LARDER_EVENT_MISS, key.key, key.key_len, layer);
    if (fetcher->log != NULL)
        log_fetch(fetcher, key, layer, began_us);
}

void larder_fetcher_set_logger(larder_fetcher *fetcher, void (*log)(const char *line, void *arg),
                               void *arg)
{
    if (fetcher == NULL)
        return;
    fetcher->log = log;
    fetcher->log_arg = arg;
    watch_arrange(fetcher);
}

larder_status larder_fetcher_stats(larder_fetcher *fetcher, larder_fetch_stats *stats)
{
    if (fetcher == NULL || stats == NULL)
        return larder_fail(larder_fetcher_cache(fetcher), LARDER_INVALID,
                           "the fetcher or the place for the statistics is NULL");
    larder *cache = fetcher->cache;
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
    PASS(larder_cursor_open(fetcher->cache, NULL, &cursor));

    larder_info info;
    larder_dumped entry = {.info = &info};
    larder_status status;
    while ((status = larder_cursor_next(cursor, &entry.key, &entry.key_len, &info)) == LARDER_OK) {
        entry.stale = is_stale(fetcher, fetcher->definition.policy, info.user_flags, info.age_ms);
        entry.not_found = has_trait(info.user_flags, TRAIT_NOT_FOUND);
        if (each(&entry, arg) != 0)
            break;
    }
    larder_cursor_close(cursor);
    return status == LARDER_MISS ? LARDER_OK : status;
}
