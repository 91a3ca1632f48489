#include "commands/metrics.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>

#include "commands/namespaces.h"
#include "commands/stats.h"
#include "commands/totals.h"
#include "io/output.h"

static bool same_label(const char *a, const char *b)
{
    return strncmp(a, b, strcspn(a, "=") + 1) == 0;
}

/* Upper case is legal, but promtool objects to it after a lower-case letter. */
static bool is_label(const char *label)
{
    size_t len = strspn(label, "abcdefghijklmnopqrstuvwxyz0123456789_");
    return len > 0 && label[len] == '=' && !isdigit((unsigned char)label[0]) &&
           strncmp(label, "__", 2) != 0;
}

const char *metrics_conflict(const struct invocation *call)
{
    for (size_t i = 0; i < call->labels.count; i++) {
        const char *label = call->labels.items[i];
        if (!is_label(label))
            return "--label must be NAME=VALUE, with a name of a-z, 0-9 and \"_\" that begins with "
                   "neither a digit nor \"__\"";
        if (same_label(label, "version=") || same_label(label, "le=") ||
            same_label(label, "quantile=") || (call->namespaces && same_label(label, "namespace=")))
            return "--label cannot be named version, le or quantile, nor namespace together with "
                   "--namespaces";
        for (size_t j = 0; j < i; j++) {
            if (same_label(label, call->labels.items[j]))
                return "two of the labels have the same name";
        }
    }
    return NULL;
}

/*
 * The format escapes only a backslash, a quote and a newline, and must be UTF-8. Any other byte
 * that cannot be shown becomes the text \xHH, and so does a backslash before an "x", which keeps
 * different names different.
 */
static void print_label(char separator, const char *name, const char *value)
{
    output_format("%c%.*s=\"", separator, (int)strcspn(name, "="), name);
    for (size_t left = strlen(value); left > 0;) {
        size_t len = escape_printable_length(value, left);
        if (value[0] == '\n')
            output_format("\\n");
        else if (len == 0 || (value[0] == '\\' && value[1] == 'x'))
            output_format("\\\\x%02x", (unsigned char)value[0]);
        else
            output_format("%s%.*s", value[0] == '\\' || value[0] == '"' ? "\\" : "", (int)len,
                          value);
        len += len == 0;
        value += len;
        left -= len;
    }
    output_format("\"");
}

/* A sample up to its value. `label` (optional) is its own, besides those of the command line. */
static void print_series(const char *metric, const struct words *labels, const char *label,
                         const char *value)
{
    output_format("larder_%s", metric);
    for (size_t i = 0; i < labels->count; i++)
        print_label(i == 0 ? '{' : ',', labels->items[i], strchr(labels->items[i], '=') + 1);
    if (label != NULL)
        print_label(labels->count == 0 ? '{' : ',', label, value);
    output_format("%s ", label != NULL || labels->count > 0 ? "}" : "");
}

static void print_family(const char *metric, const char *type, const char *help)
{
    output_format("# HELP larder_%s %s\n# TYPE larder_%s %s\n", metric, help, metric, type);
}

/* To Prometheus a "rate" is an amount a second, so a fraction gives up that word. */
static int stem_length(const larder_field *field)
{
    const char *suffix = strrchr(field->name, '_');
    if (field->unit == LARDER_UNIT_RATIO && suffix != NULL && strcmp(suffix, "_rate") == 0)
        return (int)(suffix - field->name);
    return stats_stem_length(field);
}

static const char *unit_suffix(const larder_field *field)
{
    if (field->unit == LARDER_UNIT_RATIO)
        return "_ratio";
    if (field->unit == LARDER_UNIT_MILLISECONDS)
        return "_seconds";
    return field->unit == LARDER_UNIT_BYTES && strstr(field->name, "bytes") == NULL ? "_bytes" : "";
}

static void print_statistic(const larder_stats *stats, const larder_field *field,
                            const struct words *labels)
{
    char metric[128];
    snprintf(metric, sizeof metric, "%.*s%s%s", stem_length(field), field->name, unit_suffix(field),
             field->cumulative ? "_total" : "");
    print_family(metric, field->cumulative ? "counter" : "gauge", field->help);
    print_series(metric, labels, NULL, NULL);

    uint64_t number = stats_number(stats, field);
    if (field->unit == LARDER_UNIT_RATIO)
        output_format("%.15g\n", stats_ratio(stats, field));
    else if (field->unit == LARDER_UNIT_MILLISECONDS)
        output_format("%" PRIu64 ".%03" PRIu64 "\n", number / 1000, number % 1000);
    else
        output_format("%" PRIu64 "\n", number);
}

static void print_namespaces(struct totals *totals, const struct words *labels)
{
    totals_sort_by_name(totals);
    print_family("namespace_entries", "gauge", "entries in memory, by namespace");
    for (size_t i = 0; i < totals->count; i++) {
        print_series("namespace_entries", labels, "namespace", totals->rows[i]->name);
        output_format("%" PRIu64 "\n", totals->rows[i]->entries);
    }
    print_family("namespace_data_bytes", "gauge",
                 "the length of the keys and values in memory, by namespace");
    for (size_t i = 0; i < totals->count; i++) {
        print_series("namespace_data_bytes", labels, "namespace", totals->rows[i]->name);
        output_format("%" PRIu64 "\n", totals->rows[i]->bytes);
    }
}

/* Everything is gathered first, so that a failure leaves a scraper no half of an answer. */
enum outcome metrics_run(const struct invocation *call, larder *cache)
{
    larder_stats stats;
    struct totals totals = {0};
    enum outcome outcome = report_status(cache, stats_observe(cache, &stats));
    if (outcome == OUTCOME_DONE && call->namespaces)
        outcome = namespaces_total(cache, LARDER_CURSOR_MEMORY_ONLY, &totals);

    if (outcome == OUTCOME_DONE) {
        print_family("build_info", "gauge", "the release of the command that made these metrics");
        print_series("build_info", &call->labels, "version", larder_version());
        output_format("1\n");
        for (size_t i = 0; larder_stats_field(i) != NULL; i++)
            print_statistic(&stats, larder_stats_field(i), &call->labels);
        if (totals.count > 0)
            print_namespaces(&totals, &call->labels);
    }
    totals_clear(&totals);
    return outcome;
}
