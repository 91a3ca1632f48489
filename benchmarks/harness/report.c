#include "harness/report.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>

#define ROW "  %-33s %11s  %-10s %11s %9s  %-11s %s\n"

static bool withheld;
static unsigned targets;
static unsigned targets_met;

__attribute__((format(printf, 1, 2))) static struct text text_of(const char *format, ...)
{
    struct text result;
    va_list args;
    va_start(args, format);
    vsnprintf(result.text, sizeof result.text, format, args);
    va_end(args);
    return result;
}

struct text grouped(uint64_t number)
{
    if (number < 1000)
        return text_of("%" PRIu64, number);
    return text_of("%s,%03" PRIu64, grouped(number / 1000).text, number % 1000);
}

static struct text quantity(enum unit unit, double value)
{
    switch (unit) {
    case UNIT_NANOSECONDS:
        if (value >= 1e6)
            return text_of("%.1f ms", value / 1e6);
        return value < 1000 ? text_of("%.1f ns", value) : text_of("%.2f us", value / 1000);
    case UNIT_PER_SECOND:
        return value < 1e6 ? text_of("%s/s", grouped((uint64_t)value).text)
                           : text_of("%.2fM/s", value / 1e6);
    case UNIT_BYTES:
        return text_of("%.1f MiB", value / (1 << 20));
    case UNIT_COUNT:
        return grouped((uint64_t)value);
    case UNIT_SHARE:
        return text_of("%.3f", value);
    case UNIT_CPU_PERCENT:
    case UNIT_HIT_PERCENT:
        break;
    }
    return text_of("%.2f%%", value);
}

static double comparison(const struct figure *figure)
{
    if (figure->unit == UNIT_HIT_PERCENT)
        return figure->larder - figure->peer;
    bool less_is_better = figure->unit == UNIT_NANOSECONDS || figure->unit == UNIT_CPU_PERCENT ||
                          figure->unit == UNIT_BYTES;
    if (less_is_better && figure->goal != GOAL_COST && figure->goal != GOAL_NONE_AS_COST)
        return figure->peer / figure->larder;
    return figure->larder / figure->peer;
}

static struct text comparison_text(const struct figure *figure)
{
    if (figure->unit == UNIT_HIT_PERCENT && figure->peer_name != NULL)
        return text_of("%+.2f pt", comparison(figure));
    if (figure->peer == 0 || figure->larder == 0)
        return text_of("-");
    return text_of("%.2fx", comparison(figure));
}

/* Describes the target and returns whether the figure meets it. */
static bool judge(const struct figure *figure, struct text *target)
{
    switch (figure->goal) {
    case GOAL_ADVANTAGE:
        *target = text_of(">= %g%s", figure->bound, figure->unit == UNIT_HIT_PERCENT ? " pt" : "x");
        return comparison(figure) >= figure->bound;
    case GOAL_COST:
        *target = text_of("<= %gx", figure->bound);
        return comparison(figure) <= figure->bound;
    case GOAL_AT_LEAST:
        *target = text_of(">= %s", quantity(figure->unit, figure->bound).text);
        return figure->larder >= figure->bound;
    case GOAL_UNDER:
        *target = text_of("< %s", quantity(figure->unit, figure->bound).text);
        return figure->larder < figure->bound;
    case GOAL_NONE:
    case GOAL_NONE_AS_COST:
        break;
    }
    *target = text_of("-");
    return false;
}

void report_withhold_verdicts(void)
{
    withheld = true;
}

void report_heading(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    putchar('\n');
    vprintf(format, args);
    va_end(args);
    printf("\n" ROW, "", "Larder", "peer", "", "ratio", "target", "result");
    fflush(stdout);
}

void report_subheading(const char *text)
{
    printf("%s\n", text);
}

void report(struct figure figure, const char *label, ...)
{
    char name[64];
    va_list args;
    va_start(args, label);
    vsnprintf(name, sizeof name, label, args);
    va_end(args);

    struct text target;
    bool met = judge(&figure, &target);
    const char *verdict = "-";
    if (figure.goal != GOAL_NONE && figure.goal != GOAL_NONE_AS_COST && !withheld) {
        verdict = met ? "met" : "NOT MET";
        targets++;
        targets_met += met;
    }

    bool has_peer = figure.peer_name != NULL;
    printf(ROW, name, quantity(figure.unit, figure.larder).text, has_peer ? figure.peer_name : "-",
           has_peer ? quantity(figure.unit, figure.peer).text : "", comparison_text(&figure).text,
           target.text, verdict);
    fflush(stdout);
}

void report_percentiles(const struct spread *larder, const char *peer_name,
                        const struct spread *peer)
{
    report((struct figure){UNIT_NANOSECONDS, larder->p50, peer_name, peer->p50}, "  p50");
    report((struct figure){UNIT_NANOSECONDS, larder->p99, peer_name, peer->p99}, "  p99");
    report((struct figure){UNIT_NANOSECONDS, larder->p999, peer_name, peer->p999}, "  p99.9");
}

void report_summary(void)
{
    if (targets > 0)
        printf("\n%u of %u targets met.\n", targets_met, targets);
}
