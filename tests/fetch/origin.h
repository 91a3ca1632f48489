/*
 * What the loaders load from, shared by all of a test's processes and threads.
 *
 * A key is one letter, and its loads are numbered from 1. A load is named after the value that it
 * gives, so "k2" is the second load of "k", and a value shows by itself which load it came from.
 */
#ifndef TESTS_FETCH_ORIGIN_H
#define TESTS_FETCH_ORIGIN_H

#include <stdatomic.h>

#include <larder/fetch.h>

#include "support/fixture.h"

enum reply_kind {
    REPLY_VALUE,
    REPLY_EMPTY,
    REPLY_NOT_FOUND,
    REPLY_FAILURE, /* with the message "k2 broke" */
    REPLY_NOTHING
};

struct reply {
    enum reply_kind kind;
    bool skips;
    const char *tag;
    int64_t ttl_ms;
};

/* The context of a load. */
struct load_context {
    pid_t thread;
    int64_t deadline_ms;
    char stale[32]; /* or "(none)" */
    int64_t stale_age_ms;
};

void origin_open(void);

/* Lets every load go, so that closing a fetcher cannot hang a test that has failed. */
void origin_close(void);

void origin_load(larder_load *load, void *arg);
void origin_load_batch(larder_load *const *loads, size_t count, void *arg);

/* For the key's loads that begin from now on. */
#define reply_to(key, ...) origin_set_reply(key, (struct reply){__VA_ARGS__})
void origin_set_reply(const char *key, struct reply reply);

/* A load that is held does not answer until it is let go. */
void hold(const char *load);
void let_go(const char *load);
void await_load(const char *load);

unsigned loads_of(const char *key);
struct load_context context_of(const char *load);
unsigned most_loads_at_once(void);

/* The keys of each call of the batch loader so far: "abc d". */
const char *batches(void);

#endif
