#include "io/human.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

struct human human_count(uint64_t count)
{
    struct human human;
    char digits[24];
    int len = snprintf(digits, sizeof digits, "%" PRIu64, count);
    char *to = human.text;

    for (int i = 0; i < len; i++) {
        if (i > 0 && (len - i) % 3 == 0)
            *to++ = ',';
        *to++ = digits[i];
    }
    *to = '\0';
    return human;
}

struct human human_rate(double rate)
{
    static const char *const units[] = {"", "k", "M", "G"};
    struct human human;
    size_t unit = 0;

    for (; rate >= 999.5 && unit < 3; unit++)
        rate /= 1000;
    int decimals = (rate < 99.95) + (rate < 9.995);
    if (unit == 0)
        decimals = rate > 0 && rate < 9.95;
    snprintf(human.text, sizeof human.text, "%.*f%s", decimals, rate, units[unit]);
    return human;
}

struct human human_size(uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    struct human human;
    size_t unit = 0;
    double amount = (double)bytes;

    /* Anything more would be rounded to "1024.0". */
    for (; amount >= 1023.95; unit++)
        amount /= 1024;
    int decimals = amount == (double)(uint64_t)amount ? 0 : 1;
    snprintf(human.text, sizeof human.text, "%.*f %s", decimals, amount, units[unit]);
    return human;
}

struct human human_span(uint64_t ms)
{
    static const struct unit {
        const char *suffix;
        uint64_t ms;
    } units[] = {{"d", 86400000}, {"h", 3600000}, {"m", 60000}, {"s", 1000}, {"ms", 1}};
    struct human human;

    const struct unit *major = units;
    while (major->ms > 1 && ms < major->ms)
        major++;
    uint64_t minor = major->ms > 1000 ? ms % major->ms / major[1].ms : 0;
    if (minor == 0)
        snprintf(human.text, sizeof human.text, "%" PRIu64 "%s", ms / major->ms, major->suffix);
    else
        snprintf(human.text, sizeof human.text, "%" PRIu64 "%s %" PRIu64 "%s", ms / major->ms,
                 major->suffix, minor, major[1].suffix);
    return human;
}

struct human human_time(int64_t epoch_ms)
{
    struct human human;
    time_t seconds = (time_t)(epoch_ms / 1000);
    struct tm local;

    if (localtime_r(&seconds, &local) == NULL ||
        strftime(human.text, sizeof human.text, "%Y-%m-%d %H:%M:%S %z", &local) == 0)
        snprintf(human.text, sizeof human.text, "%" PRId64 " ms after the epoch", epoch_ms);
    return human;
}
