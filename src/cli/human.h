/* Quantities rounded for people to read. */
#ifndef CLI_HUMAN_H
#define CLI_HUMAN_H

#include <stdint.h>

struct human {
    char text[48];
};

/* "512 B", "1.5 KiB", "64 MiB". */
struct human human_size(uint64_t bytes);

/* The two largest units, rounded down: "250ms", "42s", "3h 20m". */
struct human human_span(uint64_t ms);

/* Local time: "2026-03-01 14:05:09 +0100". */
struct human human_time(int64_t epoch_ms);

#endif
