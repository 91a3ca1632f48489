#include "fetch/engine/report.h"

#include <bsd/vis.h>
#include <stdio.h>
#include <string.h>

#include <larder/meter.h>

#include "fetch/engine/clock.h"

struct printable printable(const void *bytes, size_t len)
{
    struct printable printable = {""};
    size_t most = (sizeof printable.text - 4) / 4;
    char *end = printable.text;
    for (size_t i = 0; i < len && i < most; i++)
        end = vis(end, ((const unsigned char *)bytes)[i], VIS_OCTAL | VIS_WHITE, 0);
    if (len > most)
        memcpy(end, "...", 4);
    return printable;
}

void report_event(const larder_fetcher_config *config, larder_event_kind kind, const void *key,
                  size_t key_len, const char *text)
{
    if (config->hook != NULL)
        config->hook(&(larder_event){kind, config->ns, key, key_len, text}, config->arg);
}

__attribute__((noinline)) static void log_fetch(const struct reporter *reporter, larder_key key,
                                                const char *layer, int64_t began_us)
{
    char line[3 * sizeof(struct printable)];
    long long took_us = timer_us() - began_us;
    snprintf(
        line, sizeof line, "%s %s %s%.64s %lld.%03lldms",
        printable(reporter->definition->config.ns, strlen(reporter->definition->config.ns)).text,
        printable(key.key, key.key_len).text, layer[0] != '\0' ? "HIT " : "MISS", layer,
        took_us / 1000, took_us % 1000);
    reporter->log(line, reporter->log_arg);
}

void report_fetch(const struct reporter *reporter, larder_key key, const larder_result *result,
                  int64_t began_us)
{
    bool hit = result->layer != LARDER_FROM_LOADER;
    const char *layer = hit ? reporter->definition->layers.at[result->layer]->name : "";
    larder_meter_add(reporter->definition->cache,
                     hit ? (larder_meter)(LARDER_METER_HITS + result->layer) : LARDER_METER_MISSES,
                     1);
    if (result->stale)
        larder_meter_add(reporter->definition->cache, LARDER_METER_STALE_HITS, 1);
    report_event(&reporter->definition->config, hit ? LARDER_EVENT_HIT : LARDER_EVENT_MISS, key.key,
                 key.key_len, layer);
    if (reporter->log != NULL)
        log_fetch(reporter, key, layer, began_us);
}
