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
    .advice = "give a number of seconds, or a number with ms, s, m, h or d",
    .limit_text = "365 days",
    .limit = LARDER_MAX_DURATION_MS,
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

static const struct unit *scan_unit(const char *text, const struct unit *units)
{
    text += strspn(text, blanks);
    size_t len = strcspn(text, blanks);
    if (text[len + strspn(text + len, blanks)] != '\0')
        return NULL;
    for (const struct unit *unit = units; unit->suffix != NULL; unit++) {
        if (strlen(unit->suffix) == len && strncasecmp(text, unit->suffix, len) == 0)
            return unit;
    }
    return NULL;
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

    struct decimal number;
    const char *rest = scan_decimal(text, &number);
    const struct unit *unit = rest == NULL ? NULL : scan_unit(rest, kind->units);
    if (unit == NULL)
        return FAIL(error, LARDER_INVALID, "\"%s\" is not a %s: %s", shown.text, kind->noun,
                    kind->advice);

    uint64_t part = number.fraction * unit->factor;
    if (number.whole > kind->limit / unit->factor ||
        number.whole * unit->factor + part / number.scale > kind->limit)
        return FAIL(error, LARDER_TOO_LARGE, "the %s \"%s\" is over the limit of %s", kind->noun,
                    shown.text, kind->limit_text);
    if (number.too_fine || part % number.scale != 0)
        return FAIL(error, LARDER_INVALID, "the %s \"%s\" is not a whole number of %s", kind->noun,
                    shown.text, kind->smallest);
    *result = number.whole * unit->factor + part / number.scale;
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
