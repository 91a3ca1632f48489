/*
 * A production-like mix: 36-byte keys, 224-byte values, 13% writes and Zipf 1.2, which are the
 * medians of the cache clusters that Twitter has published.
 */
#ifndef BENCH_MIX_H
#define BENCH_MIX_H

#include "harness/load.h"

#define MIX_KEY_SIZE 36
#define MIX_VALUE_SIZE 224

/* Before any worker is forked. */
void mix_prepare(uint32_t range);

draw_fn mix_draw;

/* What one system does. `get` gives the value's length, and copies as much of it as fits. */
struct mix_calls {
    const char *name;
    size_t (*get)(void *client, const char *key, char value[MIX_VALUE_SIZE]);
    void (*set)(void *client, const char *key, const char *value);
};

/* Reads each key, or writes it if mix_draw() says so or did not draw it at all. */
void mix_run(const struct mix_calls *calls, void *client, const struct key *keys, size_t count);

#endif
