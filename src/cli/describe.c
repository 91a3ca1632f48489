#include "describe.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>

#include "help.h"
#include "human.h"
#include "output.h"

static void print_label(const char *label)
{
    output_format("%-9s", label);
}

static void print_name(const char *label, const char *name)
{
    print_label(label);
    output_escaped(name, strlen(name), ESCAPE_DATA);
    output_format("\n");
}

static void print_size(size_t bytes)
{
    print_label("size");
    output_format("%s", human_size(bytes).text);
    if (bytes >= 1024)
        output_format(" (%zu bytes)", bytes);
    output_format("\n");
}

static void print_times(const larder_info *info)
{
    print_label("stored");
    output_format("%s (%s ago)\n", human_time(info->stored_ms).text,
                  human_span(info->age_ms > 0 ? (uint64_t)info->age_ms : 0).text);
    print_label("expires");
    if (info->expires_ms == LARDER_NEVER)
        output_format("never\n");
    else
        output_format("%s (in %s)\n", human_time(info->expires_ms).text,
                      human_span((uint64_t)info->ttl_ms).text);
}

enum outcome describe_entry(const struct invocation *call, larder *cache)
{
    const char *key = call->operands.items[0];
    larder_info info;
    larder_status status = larder_inspect(cache, key, strlen(key), &info);
    if (status != LARDER_OK)
        return report_key_status(cache, key, status);

    print_name("key", key);
    print_label("tier");
    output_format("%s%s\n", info.flags & LARDER_ON_DISK ? "disk" : "memory",
                  info.flags & LARDER_NO_DISK ? " (no-disk)" : "");
    print_size(info.value_len);
    print_times(&info);
    print_label("version");
    output_format("%" PRIu64 "\n", info.version);
    print_label("flags");
    output_format("%#" PRIx32 "\n", info.user_flags);
    for (size_t i = 0; i < info.tag_count; i++)
        print_name("tag", info.tags[i]);
    return OUTCOME_DONE;
}

static uint64_t number_of(const larder_stats *stats, const larder_field *field)
{
    uint64_t number;
    memcpy(&number, (const char *)stats + field->offset, sizeof number);
    return number;
}

static double ratio_of(const larder_stats *stats, const larder_field *field)
{
    double ratio;
    memcpy(&ratio, (const char *)stats + field->offset, sizeof ratio);
    return ratio;
}

/* A rounded time shows its own unit, so "uptime_ms" is labelled "uptime". */
static int label_length(const larder_field *field)
{
    const char *suffix = strrchr(field->name, '_');
    if (suffix != NULL && strcmp(suffix, "_ms") == 0)
        return (int)(suffix - field->name);
    return (int)strlen(field->name);
}

static void print_statistic(const larder_stats *stats, const larder_field *field)
{
    switch (field->unit) {
    case LARDER_UNIT_BYTES:
        output_format("%s\n", human_size(number_of(stats, field)).text);
        break;
    case LARDER_UNIT_MILLISECONDS:
        output_format("%s\n", human_span(number_of(stats, field)).text);
        break;
    case LARDER_UNIT_RATIO:
        output_format("%.1f%%\n", ratio_of(stats, field) * 100);
        break;
    case LARDER_UNIT_NUMBER:
        output_format("%" PRIu64 "\n", number_of(stats, field));
        break;
    }
}

static void print_stats_table(const larder_stats *stats)
{
    const larder_field *field;
    int width = 0;

    for (size_t i = 0; (field = larder_stats_field(i)) != NULL; i++) {
        if (label_length(field) > width)
            width = label_length(field);
    }
    for (size_t i = 0; (field = larder_stats_field(i)) != NULL; i++) {
        output_format("%-*.*s  ", width, label_length(field), field->name);
        print_statistic(stats, field);
    }
}

/* NULL if memory ran out. */
static json_t *stats_as_json(const larder_stats *stats)
{
    json_t *object = json_object();
    const larder_field *field;

    for (size_t i = 0; (field = larder_stats_field(i)) != NULL; i++) {
        json_t *value = field->unit == LARDER_UNIT_RATIO
                            ? json_real(ratio_of(stats, field))
                            : json_integer((json_int_t)number_of(stats, field));
        if (json_object_set_new(object, field->name, value) != 0) {
            json_decref(object);
            return NULL;
        }
    }
    return object;
}

/* Takes ownership of `json`, which may be NULL. */
static enum outcome print_json(json_t *json)
{
    char *text = json_dumps(json, JSON_REAL_PRECISION(15));
    json_decref(json);
    if (text == NULL) {
        report("no memory for the JSON");
        return OUTCOME_FAILED;
    }
    output_format("%s\n", text);
    free(text);
    return OUTCOME_DONE;
}

enum outcome describe_stats(const struct invocation *call, larder *cache)
{
    larder_stats stats;
    larder_status status = larder_get_stats(cache, &stats);
    if (status != LARDER_OK)
        return report_status(cache, status);

    /* The handle that asks is only an observer. */
    if (stats.workers > 0)
        stats.workers--;
    if (call->json)
        return print_json(stats_as_json(&stats));
    print_stats_table(&stats);
    return OUTCOME_DONE;
}

void describe_stats_help(void)
{
    const larder_field *field;

    output_format("\nStatistics:\n");
    for (size_t i = 0; (field = larder_stats_field(i)) != NULL; i++)
        help_print_row(field->name, field->help);
}
