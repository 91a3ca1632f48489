/* Telling the meters, the hook and the logger what has happened. */
#ifndef FETCH_ENGINE_REPORT_H
#define FETCH_ENGINE_REPORT_H

#include <stdatomic.h>

#include "fetch/engine/definition.h"

struct reporter {
    const struct definition *definition;
    void (*log)(const char *line, void *arg); /* or NULL */
    void *log_arg;
    atomic_uint warned; /* a bit for each warning about calls that the logger has had */
};

/* Counts a finished fetch, and tells the hook and the logger. */
void report_fetch(const struct reporter *reporter, larder_key key, const larder_result *result,
                  int64_t began_us);

/* Tells the hook. */
void report_event(const larder_fetcher_config *config, larder_event_kind kind, const void *key,
                  size_t key_len, const char *text);

/* Bytes with no spaces or control characters in them, cut short if long. */
struct printable {
    char text[4 * 64 + 4];
};

struct printable printable(const void *bytes, size_t len);

#endif
