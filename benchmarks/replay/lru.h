#ifndef BENCH_LRU_H
#define BENCH_LRU_H

#include "replay/trace.h"

/* The hits of an exact LRU cache that starts empty and stores every miss. */
size_t lru_hits(const struct trace *trace, uint64_t capacity);

#endif
