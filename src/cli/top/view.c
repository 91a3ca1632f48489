/* Each part takes its box from what is left, so a small window loses the lowest parts first. */
#include "top/view.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "commands/stats.h"
#include "io/emit_json.h"
#include "io/escape.h"
#include "io/human.h"
#include "top/screen.h"

enum {
    GUTTER = 3,
    TWO_COLUMNS_FROM = 76,
    FIGURE_WIDTH = 20
};

static const struct figure {
    const char *name;
    const char *label;
    size_t offset;
} figures[] = {
    {"hits", "hits", offsetof(struct rates, hits)},
    {"misses", "misses", offsetof(struct rates, misses)},
    {"writes", "writes", offsetof(struct rates, writes)},
    {"evictions", "evictions", offsetof(struct rates, evictions)},
    {"disk_hits", "disk hits", offsetof(struct rates, disk_hits)},
    {"loads", "loads", offsetof(struct rates, loads)},
    {"invalidations", "invalidated", offsetof(struct rates, invalidations)},
    {"expirations", "expired", offsetof(struct rates, expirations)},
    {NULL},
};

static double value_of(const struct rates *rates, const struct figure *figure)
{
    double value;
    memcpy(&value, (const char *)rates + figure->offset, sizeof value);
    return value;
}

static struct human rate_text(double rate)
{
    return isnan(rate) ? (struct human){"-"} : human_rate(rate);
}

static struct human percent_text(double share)
{
    struct human human = {"-"};
    if (!isnan(share))
        snprintf(human.text, sizeof human.text, "%.1f%%", share * 100);
    return human;
}

/* Side by side if there is room, and otherwise one above the other. Returns the first. */
static struct box split(struct box *box)
{
    if (box->width < TWO_COLUMNS_FROM)
        return box_take_top(box, (box->height + 1) / 2);
    struct box first = box_take_left(box, (box->width - GUTTER) / 2);
    box_take_left(box, GUTTER);
    return first;
}

static void draw_banner(struct box box, const struct sampler *sampler)
{
    const larder_stats *stats = &sampler->stats;
    if (sampler->error[0] != '\0') {
        screen_text(box, STYLE_ALARM, "Waiting: %s", sampler->error);
        return;
    }
    box = screen_text(box, STYLE_BANNER, " larder   pid %" PRIu64 "   up %s   %s worker%s",
                      stats->pid, human_span(stats->uptime_ms).text,
                      human_count(sampler->process_count).text,
                      sampler->process_count == 1 ? "" : "s");
    screen_text(box, STYLE_BANNER, "%*s", box.width, "");
}

static void draw_hit_rate(struct box box, const struct sampler *sampler)
{
    double values[SAMPLER_HISTORY] = {0};
    for (size_t i = 0; i < sampler->history_len; i++)
        values[i] = sampler->history[i].hit_rate;

    struct box title = screen_text(box_take_top(&box, 1), STYLE_STRONG, "Hit rate %s",
                                   percent_text(sampler->history[0].hit_rate).text);
    if (sampler->stats.hits + sampler->stats.misses > 0)
        screen_text(title, STYLE_FAINT, "  %s overall", percent_text(sampler->stats.hit_rate).text);
    screen_graph(box, STYLE_GOOD, values, sampler->history_len);
}

static void draw_operations(struct box box, const struct sampler *sampler)
{
    double values[SAMPLER_HISTORY] = {0};
    double peak = 0;
    for (size_t i = 0; i < sampler->history_len && i < (size_t)box.width; i++) {
        if (sampler->history[i].operations > peak)
            peak = sampler->history[i].operations;
    }
    for (size_t i = 0; i < sampler->history_len; i++)
        values[i] = sampler->history[i].operations / (peak > 0 ? peak : 1);

    struct box title = screen_text(box_take_top(&box, 1), STYLE_STRONG, "Operations/s %s",
                                   rate_text(sampler->history[0].operations).text);
    screen_text(title, STYLE_FAINT, "  peak %s", human_rate(peak).text);
    screen_graph(box, STYLE_BUSY, values, sampler->history_len);
}

static void draw_figures(struct box *rest, const struct rates *rates)
{
    int across = rest->width >= 2 * FIGURE_WIDTH ? 2 : 1;
    while (across < 8 && rest->width >= 2 * across * FIGURE_WIDTH)
        across *= 2;

    struct box row = {0};
    for (int i = 0; figures[i].name != NULL; i++) {
        if (i % across == 0)
            row = box_take_top(rest, 1);
        struct box cell = box_take_left(&row, (rest->width + GUTTER) / across);
        screen_text(box_take_left(&cell, 13), STYLE_FAINT, "%s/s", figures[i].label);
        screen_text(cell, STYLE_PLAIN, "%5s", rate_text(value_of(rates, &figures[i])).text);
    }
}

struct tier {
    const char *name;
    uint64_t bytes;
    uint64_t limit;
    uint64_t entries;
    uint64_t evictions;
};

static void draw_tier(struct box box, struct tier tier)
{
    enum {
        TEXT_WIDTH = 61
    };
    box = screen_text(box, STYLE_STRONG, "%-7s", tier.name);
    if (tier.limit == 0) {
        screen_text(box, STYLE_FAINT, "off");
        return;
    }
    if (box.width >= TEXT_WIDTH + 8) {
        screen_bar(box_take_left(&box, box.width - TEXT_WIDTH), STYLE_BUSY,
                   (double)tier.bytes / (double)tier.limit);
        box_take_left(&box, 1);
    }
    screen_text(box, STYLE_PLAIN, "%10s of %-9s %11s entries %6s evicted",
                human_size(tier.bytes).text, human_size(tier.limit).text,
                human_count(tier.entries).text,
                tier.evictions < 1000 ? human_count(tier.evictions).text
                                      : human_rate((double)tier.evictions).text);
}

static void draw_name(struct box box, const char *name)
{
    char escaped[4 * LARDER_MAX_NAMESPACE_LEN + 1] = "";
    FILE *stream = fmemopen(escaped, sizeof escaped, "w");
    if (stream == NULL)
        return;
    escape_write(stream, name, strlen(name), ESCAPE_DATA);
    fclose(stream);
    screen_text(box, STYLE_PLAIN, "%s", escaped);
}

/* How many rows of a table to draw. If not all fit, the last line says how many are left out. */
static size_t fit_rows(struct box box, size_t count)
{
    if (count <= (size_t)box.height || box.height < 2)
        return count < (size_t)box.height ? count : (size_t)box.height;
    size_t shown = (size_t)box_take_top(&box, box.height - 1).height;
    screen_text(box, STYLE_FAINT, "and %s more", human_count(count - shown).text);
    return shown;
}

/* The name goes on the left, and takes what the figures leave. */
static struct box take_name(struct box *row, int figures_width)
{
    int width = row->width - figures_width;
    return box_take_left(row, width > 12 ? width : 12);
}

static void draw_namespaces(struct box box, const struct sampler *sampler)
{
    double scale;
    const struct totals *totals = sampler_namespaces(sampler, &scale);

    struct box row = box_take_top(&box, 1);
    screen_text(row, STYLE_BANNER, "%*s", row.width, "");
    screen_text(take_name(&row, 23), STYLE_BANNER, "NAMESPACE");
    screen_text(row, STYLE_BANNER, " %11s %10s", scale == 1 ? "IN MEMORY" : "ESTIMATED", "DATA");
    for (size_t i = 0, shown = fit_rows(box, totals->count); i < shown; i++) {
        const struct totals_row *ns = totals->rows[i];
        row = box_take_top(&box, 1);
        draw_name(take_name(&row, 23), ns->name);
        screen_text(row, STYLE_PLAIN, " %11s %10s",
                    human_count((uint64_t)((double)ns->entries * scale)).text,
                    human_size((uint64_t)((double)ns->bytes * scale)).text);
    }
}

static struct human command_of(uint64_t pid)
{
    struct human name;
    snprintf(name.text, sizeof name.text, "/proc/%" PRIu64 "/comm", pid);
    FILE *file = fopen(name.text, "re");
    size_t len = file == NULL ? 0 : fread(name.text, 1, sizeof name.text, file);
    if (file != NULL)
        fclose(file);
    name.text[len > 0 ? len - 1 : 0] = '\0';
    return name;
}

static void draw_workers(struct box box, const struct sampler *sampler)
{
    struct box row = box_take_top(&box, 1);
    screen_text(row, STYLE_BANNER, "%*s", row.width, "");
    screen_text(take_name(&row, 24), STYLE_BANNER, "WORKER");
    screen_text(row, STYLE_BANNER, " %7s %8s %6s", "PID", "READS/S", "HITS");
    for (size_t i = 0, shown = fit_rows(box, sampler->process_count); i < shown; i++) {
        const struct process_rates *worker = &sampler->processes[i];
        row = box_take_top(&box, 1);
        draw_name(take_name(&row, 24), command_of(worker->pid).text);
        screen_text(row, STYLE_PLAIN, " %7" PRIu64 " %8s %6s", worker->pid,
                    rate_text(worker->reads).text, percent_text(worker->hit_rate).text);
    }
}

static void draw_footer(struct box box, int64_t interval_ms, bool paused)
{
    char interval[LARDER_DURATION_SIZE];
    if (paused)
        box = screen_text(box, STYLE_ALARM, "PAUSED   ");
    screen_text(box, STYLE_FAINT, "q quit   space %s   every %s", paused ? "resume" : "pause",
                larder_format_duration(interval_ms, interval));
}

void view_draw(const struct sampler *sampler, int64_t interval_ms, bool paused)
{
    const larder_stats *stats = &sampler->stats;
    struct box window = screen_begin();
    int gap = window.height >= (window.width < TWO_COLUMNS_FROM ? 28 : 20);
    int graph_rows = window.height > 40 ? 8 : window.height / 5;
    if (window.width < TWO_COLUMNS_FROM)
        graph_rows = 2 * (graph_rows / 2) + 1;

    struct box rest = box_take_top(&window, window.height - (window.height >= 10 || paused));
    draw_footer(window, interval_ms, paused);
    draw_banner(box_take_top(&rest, 1), sampler);
    box_take_top(&rest, gap);

    struct box graphs = box_take_top(&rest, 1 + graph_rows);
    draw_hit_rate(split(&graphs), sampler);
    draw_operations(graphs, sampler);
    box_take_top(&rest, gap);

    draw_tier(box_take_top(&rest, 1), (struct tier){"Memory", stats->bytes, stats->memory_limit,
                                                    stats->entries, stats->evictions});
    draw_tier(box_take_top(&rest, 1), (struct tier){"Disk", stats->disk_bytes, stats->disk_limit,
                                                    stats->disk_entries, stats->disk_evictions});
    box_take_top(&rest, gap);
    draw_figures(&rest, &sampler->history[0]);
    box_take_top(&rest, gap);

    if (rest.height >= 2) {
        draw_namespaces(rest.height >= 4 || rest.width >= TWO_COLUMNS_FROM
                            ? split(&rest)
                            : box_take_top(&rest, rest.height),
                        sampler);
        draw_workers(rest, sampler);
    }
    screen_show();
}

static void emit_rate(const char *name, double value)
{
    if (isnan(value))
        emit_null(name);
    else
        emit_real(name, value);
}

static void emit_tables(const struct sampler *sampler)
{
    double scale;
    const struct totals *totals = sampler_namespaces(sampler, &scale);

    emit_open("namespaces", '[');
    for (size_t i = 0; i < totals->count; i++) {
        emit_open(NULL, '{');
        emit_text("namespace", totals->rows[i]->name);
        emit_uint("entries", (uint64_t)((double)totals->rows[i]->entries * scale));
        emit_uint("data_bytes", (uint64_t)((double)totals->rows[i]->bytes * scale));
        emit_bool("estimated", scale != 1);
        emit_close('}');
    }
    emit_close(']');
    emit_open("workers", '[');
    for (size_t i = 0; i < sampler->process_count; i++) {
        emit_open(NULL, '{');
        emit_uint("pid", sampler->processes[i].pid);
        emit_rate("reads_per_second", sampler->processes[i].reads);
        emit_rate("hit_rate", sampler->processes[i].hit_rate);
        emit_close('}');
    }
    emit_close(']');
}

void view_emit(const struct sampler *sampler)
{
    const struct rates *rates = &sampler->history[0];

    emit_open(NULL, '{');
    if (sampler->error[0] != '\0') {
        emit_text("error", sampler->error);
        emit_close('}');
        return;
    }
    emit_int("time_ms", larder_now(sampler->cache));
    emit_rate("hit_rate", rates->hit_rate);
    emit_open("per_second", '{');
    emit_rate("operations", rates->operations);
    for (const struct figure *figure = figures; figure->name != NULL; figure++)
        emit_rate(figure->name, value_of(rates, figure));
    emit_close('}');
    emit_tables(sampler);
    emit_open("stats", '{');
    stats_emit(&sampler->stats);
    emit_close('}');
    emit_close('}');
}
