/* Calls on the limiters of the key "k", for tests and their children alike. */
#ifndef TESTS_LIMITS_LIMITER_H
#define TESTS_LIMITS_LIMITER_H

#include <larder/limit.h>

#include "api/common.h"

#define MINUTE (60 * SECOND)

/* The head of a `for`: `rate` is that limit a minute, by each algorithm in turn. */
#define EACH_RATE(rate, limit)          \
    larder_rate rate = {limit, MINUTE}; \
    (rate).algorithm <= LARDER_GCRA;    \
    (rate).algorithm++

#define ONCE(text) .idempotency_key = (text), .idempotency_key_len = strlen(text)

/* These two give the decision, which has to agree with the status and to involve no outage. */
larder_decision take(larder *handle, larder_rate rate, larder_limit_options options);
larder_decision peek(larder *handle, larder_rate rate, larder_limit_options options);

#define PLAINLY ((larder_limit_options){0})

uint64_t remaining_of(larder_rate rate);

/* Makes that many requests, and returns how many were admitted. */
uint64_t take_many(larder *handle, larder_rate rate, uint64_t batch, uint64_t count);

#endif
