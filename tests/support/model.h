/*
 * Random changes to a real cache and to a plain map, which must agree exactly: with a disk tier
 * that has room, nothing is ever lost. A disagreement is recorded, not asserted, so that a test can
 * also show that a broken cache is caught.
 */
#ifndef TESTS_MODEL_H
#define TESTS_MODEL_H

#include "support/fixture.h"

#define MODEL_NAMESPACES 2
#define MODEL_KEYS 150

struct model_cell {
    bool present;
    bool is_counter;
    int64_t count;
    uint64_t fill; /* seeds the value's bytes */
    size_t len;
    unsigned tags; /* a bit for each of the pool */
    uint32_t user_flags;
    int64_t stored;
    int64_t expires;
};

struct model {
    larder *handles[MODEL_NAMESPACES];
    uint64_t random;
    uint64_t unique;
    unsigned storm; /* now and then, up to so many tags that no entry has are invalidated */
    bool may_lose;  /* a live entry may be absent, though never wrong or revived */
    struct model_cell cells[MODEL_NAMESPACES][MODEL_KEYS];
    char fault[512]; /* the first disagreement, or empty */
};

/* The clock must be frozen. `cache` stays the caller's. */
void model_open(struct model *model, larder *cache, uint64_t seed);
void model_close(struct model *model);

/* One change or read, checked against the map. */
void model_step(struct model *model);

/* Checks every key and the listing, without changing which tier anything is in. */
void model_compare(struct model *model);

#define assert_agrees(model) check((model)->fault[0] == '\0', "%s", (model)->fault)

#endif
