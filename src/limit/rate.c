/* Checking rates, and reading them as people type them. */
#include <bsd/stdlib.h>
#include <ctype.h>
#include <stdio.h>

#include "store/ledger.h"
#include "store/limits.h"

static larder_status check(const larder_rate *rate, const larder_limit_options *options,
                           struct error *error)
{
    struct rule rule;
    uint64_t cost = options->cost != 0 ? options->cost : 1;
    if (rate == NULL)
        return FAIL(error, LARDER_INVALID, "the rate is NULL");
    if (!RESERVED_IS_ZERO(rate))
        return FAIL_RESERVED(error, "larder_rate");
    if (!RESERVED_IS_ZERO(options))
        return FAIL_RESERVED(error, "larder_limit_options");
    if ((unsigned)options->on_outage > LARDER_OUTAGE_REFUSES)
        return FAIL(error, LARDER_INVALID,
                    "larder_limit_options.on_outage is %u, which means nothing",
                    (unsigned)options->on_outage);
    if (!rule_make(rate, cost, &rule))
        return rule_explain(rate, cost, error);
    /* A key given without its length would silently protect nothing. */
    return limit_length("idempotency key",
                        (struct bytes){options->idempotency_key, options->idempotency_key_len},
                        options->idempotency_key != NULL, LARDER_MAX_KEY_LEN, error);
}

larder_status larder_limit_validate(larder *cache, const larder_rate *rate,
                                    const larder_limit_options *options)
{
    static const larder_limit_options defaults;
    struct error error;
    larder_status status = check(rate, options != NULL ? options : &defaults, &error);
    return status == LARDER_OK ? LARDER_OK : larder_fail(cache, status, "%s", error.text);
}

static larder_status parse(const char *text, larder_rate *rate, struct error *error)
{
    char limit[32];
    char period[64];
    const char *slash = strchr(text, '/');
    if (slash == NULL || (size_t)(slash - text) >= sizeof limit ||
        strlen(slash) >= sizeof period - 1)
        return FAIL(error, LARDER_INVALID, "give a number, a slash and a duration, such as 100/1m");
    size_t len = (size_t)(slash - text);
    while (len > 0 && text[len - 1] == ' ')
        len--;
    snprintf(limit, sizeof limit, "%.*s", (int)len, text);
    const char *rest = slash + 1 + strspn(slash + 1, " ");
    snprintf(period, sizeof period, "%s%s", isalpha((unsigned char)*rest) ? "1" : "", rest);

    const char *problem;
    rate->limit = (uint64_t)strtonum(limit, 1, LARDER_MAX_PERMITS, &problem);
    if (problem != NULL)
        return FAIL(error, LARDER_INVALID, "the limit must be a whole number from 1 to 2^52");
    TRY(larder_parse_duration(period, &rate->period_ms));
    return rate->period_ms > 0 ? LARDER_OK : FAIL(error, LARDER_INVALID, "the period is 0");
}

larder_status larder_parse_rate(const char *text, larder_rate *rate)
{
    struct error *error = error_of_thread();
    if (text == NULL || rate == NULL)
        return FAIL(error, LARDER_INVALID, "the text or the place for the rate is NULL");
    larder_rate parsed = *rate;
    larder_status status = parse(text, &parsed, error);
    if (status != LARDER_OK)
        return larder_fail(NULL, status, "\"%s\" is not a rate: %s",
                           excerpt_of(bytes_of(text)).text, error->text);
    *rate = parsed;
    return LARDER_OK;
}
