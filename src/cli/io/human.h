/* Quantities rounded for people to read. */
#ifndef CLI_IO_HUMAN_H
#define CLI_IO_HUMAN_H

#include <stdint.h>

struct human {
    char text[48];
};

/* "1,234,567". */
struct human human_count(uint64_t count);

/* "0.5", "812", "12.3k", "4.56M". */
struct human human_rate(double rate);

/* "512 B", "1.5 KiB", "64 MiB". */
struct human human_size(uint64_t bytes);

/* The two largest units, rounded down: "250ms", "42s", "3h 20m". */
struct human human_span(uint64_t ms);

/* The same, where a clock that has stepped back counts as no time. */
static inline struct human human_age(int64_t ms)
{
    return human_span(ms > 0 ? (uint64_t)ms : 0);
}

/* Local time: "2026-03-01 14:05:09 +0100". */
struct human human_time(int64_t epoch_ms);

#endif
