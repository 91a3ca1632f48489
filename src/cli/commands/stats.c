#include "commands/stats.h"

#include <fnmatch.h>
#include <inttypes.h>
#include <string.h>

#include "io/emit_json.h"
#include "io/human.h"
#include "io/output.h"

/* A statistic belongs to the first group that matches its name, so the last catches new ones. */
static const struct group {
    const char *heading;
    const char *patterns[7]; /* up to a NULL */
} groups[] = {
    {"Primary", {"pid", "uptime_ms", "workers"}},
    {"Memory", {"entries", "bytes", "memory_*", "max_value", "evictions", "expirations"}},
    {"Traffic", {"hits", "misses", "hit_rate", "*writes"}},
    {"Write buffer", {"write_buffer_*"}},
    {"Disk", {"disk_*", "promotions"}},
    {"Tags", {"invalidations", "tag_*"}},
    {"Idempotency", {"idempotency_*"}},
    {"Fetching", {"flight*", "fetch_*", "*load*", "layer_*"}},
    {"Other", {"*"}},
};

larder_status stats_observe(larder *cache, larder_stats *stats)
{
    larder_status status = larder_get_stats(cache, stats);
    if (status == LARDER_OK && stats->workers > 0)
        stats->workers--;
    return status;
}

uint64_t stats_number(const larder_stats *stats, const larder_field *field)
{
    uint64_t number;
    memcpy(&number, (const char *)stats + field->offset, sizeof number);
    return number;
}

double stats_ratio(const larder_stats *stats, const larder_field *field)
{
    double ratio;
    memcpy(&ratio, (const char *)stats + field->offset, sizeof ratio);
    return ratio;
}

int stats_stem_length(const larder_field *field)
{
    const char *suffix = strrchr(field->name, '_');
    if (suffix != NULL && strcmp(suffix, "_ms") == 0)
        return (int)(suffix - field->name);
    return (int)strlen(field->name);
}

void stats_emit(const larder_stats *stats)
{
    const larder_field *field;
    for (size_t i = 0; (field = larder_stats_field(i)) != NULL; i++) {
        if (field->unit == LARDER_UNIT_RATIO)
            emit_real(field->name, stats_ratio(stats, field));
        else
            emit_uint(field->name, stats_number(stats, field));
    }
}

static const struct group *group_of(const larder_field *field)
{
    for (const struct group *group = groups;; group++) {
        for (const char *const *pattern = group->patterns; *pattern != NULL; pattern++) {
            if (fnmatch(*pattern, field->name, 0) == 0)
                return group;
        }
    }
}

static struct human readable(const larder_stats *stats, const larder_field *field)
{
    struct human human;
    if (field->unit == LARDER_UNIT_RATIO)
        snprintf(human.text, sizeof human.text, "%.1f%%", stats_ratio(stats, field) * 100);
    else if (field->unit == LARDER_UNIT_BYTES)
        human = human_size(stats_number(stats, field));
    else if (field->unit == LARDER_UNIT_MILLISECONDS)
        human = human_span(stats_number(stats, field));
    else if (field->offset == offsetof(larder_stats, pid))
        snprintf(human.text, sizeof human.text, "%" PRIu64, stats->pid);
    else
        human = human_count(stats_number(stats, field));
    return human;
}

static void print_group(const larder_stats *stats, const struct group *group)
{
    const larder_field *field;
    bool begun = false;

    for (size_t i = 0; (field = larder_stats_field(i)) != NULL; i++) {
        if (group_of(field) != group)
            continue;
        if (!begun)
            output_format("\n%s\n", group->heading);
        begun = true;
        output_format("  %-26.*s %14s\n", stats_stem_length(field), field->name,
                      readable(stats, field).text);
    }
}

enum outcome stats_run(const struct invocation *call, larder *cache)
{
    larder_stats stats;
    larder_status status = stats_observe(cache, &stats);
    if (status != LARDER_OK)
        return report_status(cache, status);

    if (call->json) {
        emit_open(NULL, '{');
        stats_emit(&stats);
        emit_close('}');
    } else {
        output_format("The whole cache, across all namespaces\n");
        for (size_t i = 0; i < sizeof groups / sizeof groups[0]; i++)
            print_group(&stats, &groups[i]);
    }
    return OUTCOME_DONE;
}

struct term stats_glossary(size_t index)
{
    const larder_field *field = larder_stats_field(index);
    return field == NULL ? (struct term){0} : (struct term){field->name, field->help};
}
