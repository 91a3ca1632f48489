/* Durations and sizes as people type them. */
#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "base/error.h"

struct unit {
    const char *suffix;
    uint64_t factor;
};

struct quantity {
    const char *noun;
    const char *smallest;
    const char *advice;
    const char *limit_text;
    uint64_t limit;
    bool has_terms;           /* as in "1h30m" */
    const struct unit *units; /* ends with a NULL suffix */
};

/* Largest first, for formatting. */
static const struct unit time_units[] = {
    {"d", 86400000}, {"h", 3600000}, {"m", 60000}, {"s", 1000}, {"ms", 1}, {"", 1000}, {NULL, 0},
};

static const struct unit size_units[] = {
    {"", 1},     {"b", 1},     {"k", KIB}, {"kb", KIB}, {"kib", KIB}, {"m", MIB},
    {"mb", MIB}, {"mib", MIB}, {"g", GIB}, {"gb", GIB}, {"gib", GIB}, {NULL, 0},
};

static const struct quantity duration = {
    .noun = "duration",
    .smallest = "milliseconds",
    .advice =
        "give a number of seconds, or numbers with ms, s, m, h or d, largest first, as in 1h30m",
    .limit_text = "365 days",
    .limit = LARDER_MAX_DURATION_MS,
    .has_terms = true,
    .units = time_units,
};

static const struct quantity size = {
    .noun = "size",
    .smallest = "bytes",
    .advice = "give a number of bytes, or a number with K, M or G",
    .limit_text = "1048576G",
    .limit = MIB * GIB,
    .units = size_units,
};

struct decimal {
    uint64_t whole; /* saturates */
    uint64_t fraction;
    uint64_t scale; /* of the fraction */
    bool too_fine;  /* a digit beyond the ninth place is not zero */
};

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* Returns what follows the number, or NULL if there is none. */
static const char *scan_decimal(const char *text, struct decimal *number)
{
    *number = (struct decimal){.scale = 1};
    if (!is_digit(text[0]) && !(text[0] == '.' && is_digit(text[1])))
        return NULL;
    for (; is_digit(*text); text++)
        number->whole = min_u64(number->whole * 10 + (uint64_t)(*text - '0'), UINT64_MAX / 16);
    if (text[0] != '.' || !is_digit(text[1]))
        return text;
    for (text++; is_digit(*text); text++) {
        if (number->scale < 1000000000) {
            number->fraction = number->fraction * 10 + (uint64_t)(*text - '0');
            number->scale *= 10;
        } else if (*text != '0') {
            number->too_fine = true;
        }
    }
    return text;
}

static const char blanks[] = " \t\r\n";

/* One number and its unit. */
struct term {
    struct decimal number;
    const struct unit *unit;
};

/* Returns what follows the term and its blanks, or NULL if there is no term. */
static const char *scan_term(const char *text, const struct unit *units, struct term *term)
{
    text = scan_decimal(text, &term->number);
    if (text == NULL)
        return NULL;
    text += strspn(text, blanks);
    size_t len = strcspn(text, " \t\r\n0123456789");
    for (term->unit = units; term->unit->suffix != NULL; term->unit++) {
        if (strlen(term->unit->suffix) == len && strncasecmp(text, term->unit->suffix, len) == 0)
            return text + len + strspn(text + len, blanks);
    }
    return NULL;
}

struct sum {
    uint64_t amount; /* stops growing once it is over the limit */
    bool has_fraction;
};

static void add_term(struct sum *sum, const struct term *term, uint64_t limit)
{
    const struct decimal *number = &term->number;
    uint64_t factor = term->unit->factor;
    uint64_t part = number->fraction * factor;
    uint64_t whole = min_u64(number->whole, limit / factor + 1);
    sum->amount = min_u64(sum->amount + whole * factor + part / number->scale, limit + 1);
    sum->has_fraction |= number->too_fine || part % number->scale != 0;
}

/* Every term of several has a unit, smaller than the last: "1h30" could mean two things. */
static bool scan_sum(const struct quantity *kind, const char *text, struct sum *sum)
{
    *sum = (struct sum){0};
    for (const struct unit *last = NULL; last == NULL || *text != '\0';) {
        struct term term;
        text = scan_term(text, kind->units, &term);
        if (text == NULL)
            return false;
        if (last != NULL && (!kind->has_terms || last->suffix[0] == '\0' ||
                             term.unit->suffix[0] == '\0' || term.unit->factor >= last->factor))
            return false;
        add_term(sum, &term, kind->limit);
        last = term.unit;
    }
    return true;
}

static larder_status parse(const struct quantity *kind, const char *text, uint64_t *result)
{
    struct error *error = error_of_thread();
    if (text == NULL || result == NULL)
        return FAIL(error, LARDER_INVALID, "the %s or the place for it is NULL", kind->noun);

    struct excerpt shown = excerpt_of(bytes_of(text));
    text += strspn(text, blanks);
    if (text[0] == '-')
        return FAIL(error, LARDER_INVALID, "the %s \"%s\" is negative; the range is 0 to %s",
                    kind->noun, shown.text, kind->limit_text);

    struct sum sum;
    if (!scan_sum(kind, text, &sum))
        return FAIL(error, LARDER_INVALID, "\"%s\" is not a %s: %s", shown.text, kind->noun,
                    kind->advice);
    if (sum.amount > kind->limit)
        return FAIL(error, LARDER_TOO_LARGE, "the %s \"%s\" is over the limit of %s", kind->noun,
                    shown.text, kind->limit_text);
    if (sum.has_fraction)
        return FAIL(error, LARDER_INVALID, "the %s \"%s\" is not a whole number of %s", kind->noun,
                    shown.text, kind->smallest);
    *result = sum.amount;
    return LARDER_OK;
}

larder_status larder_parse_duration(const char *text, int64_t *ms)
{
    return parse(&duration, text, (uint64_t *)ms);
}

larder_status larder_parse_size(const char *text, uint64_t *bytes)
{
    return parse(&size, text, bytes);
}

char *larder_format_duration(int64_t ms, char buf[LARDER_DURATION_SIZE])
{
    if (ms == LARDER_NEVER || ms == 0) {
        snprintf(buf, LARDER_DURATION_SIZE, "%s", ms == 0 ? "0s" : "never");
        return buf;
    }
    const struct unit *unit = time_units;
    while (ms % (int64_t)unit->factor != 0)
        unit++;
    snprintf(buf, LARDER_DURATION_SIZE, "%" PRId64 "%s", ms / (int64_t)unit->factor, unit->suffix);
    return buf;
}
