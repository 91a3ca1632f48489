/*
 * Rate limiters, shared by every worker.
 *
 *     larder_rate rate = {.limit = 100, .period_ms = 60000};
 *     larder_decision decision;
 *     if (larder_limit(cache, ip, ip_len, &rate, NULL, &decision) == LARDER_RATE_LIMITED)
 *         reply(429, decision.retry_s);
 *
 * Guarantees
 *
 *   - A decision is atomic, and made once however often the call is retried: by the primary, or
 *     with LARDER_WRITES_BUFFERED by the worker. All the workers together admit the limit and no
 *     more.
 *   - A refusal consumes nothing. One that shared memory already shows makes no system call, except
 *     for the first after a GCRA rate is lowered.
 *   - A changed limit or burst takes effect with the first call that names it, batches included.
 *   - A limiter's state always expires, and no sooner than its latest admission or refusal said.
 *     Until then it lasts as an entry does: through eviction to disk, a restart and a crash of the
 *     primary.
 *
 * A limiter is named by its key, its algorithm and its period, within the handle's namespace. So
 * one key can have a limit a second and a limit an hour, and raising a limit keeps what has been
 * used. Limiters never collide with entries, and of the flushes only larder_flush_all() resets
 * them.
 *
 * docs/limits.md compares the algorithms, and says how far batches can fall short.
 */
#ifndef LARDER_LIMIT_H
#define LARDER_LIMIT_H

#include <larder/larder.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum larder_algorithm {
    LARDER_FIXED_WINDOW = 0,   /* `limit` in a period that begins with its first admission */
    LARDER_SLIDING_WINDOW = 1, /* `limit` in any span of one period */
    LARDER_GCRA = 2            /* `burst` at once, and they come back evenly, `limit` a period */
} larder_algorithm;

#define LARDER_MAX_PERMITS (UINT64_C(1) << 52)

typedef struct larder_rate {
    uint64_t limit;    /* 1 to LARDER_MAX_PERMITS */
    int64_t period_ms; /* 1 ms to 365 days */
    larder_algorithm algorithm;
    /* For GCRA only; default `limit`. burst * period_ms is at most 2^58. */
    uint64_t burst;
    uint64_t reserved[2];
} larder_rate;

/*
 * Sets the limit and the period from "100/1m", "100/m" or "5/0.5s", and leaves the other fields, so
 * zero *rate first. larder_errmsg(NULL) explains a failure.
 */
LARDER_API larder_status larder_parse_rate(const char *text, larder_rate *rate);

/* What to answer when a decision needs the primary, and gets none in the handle's time budget. */
typedef enum larder_on_outage {
    LARDER_OUTAGE_FAILS = 0, /* return the failure's own status */
    LARDER_OUTAGE_ADMITS = 1,
    LARDER_OUTAGE_REFUSES = 2
} larder_on_outage;

typedef struct larder_limit_options {
    uint64_t cost; /* permits to take, all or none; default 1 */
    /*
     * For 60 seconds after an admission, the same idempotency key on the same limiter is admitted
     * again and takes nothing. A refusal is not remembered. Up to LARDER_MAX_KEY_LEN bytes.
     */
    const void *idempotency_key;
    size_t idempotency_key_len;
    /*
     * Lets this handle reserve up to that many permits at a time for a busy key, and admit from
     * them with no write. It never admits too many, but can admit too few. Default: none.
     */
    uint64_t batch;
    larder_on_outage on_outage;
    uint64_t reserved[3];
} larder_limit_options;

typedef struct larder_decision {
    int admitted;
    /* LARDER_OK, or why the primary could not decide: then `remaining` and the times are 0. */
    larder_status outage;
    uint64_t limit; /* the most that can remain: the limit, or the burst */
    uint64_t remaining;
    int64_t reset_ms; /* until all of them remain again, if no more are taken */
    int64_t retry_ms; /* until this cost could be admitted; 0 if it was */
    int64_t reset_s;  /* the same two in seconds, rounded up, for HTTP headers */
    int64_t retry_s;
    uint64_t reserved[2];
} larder_decision;

/*
 * LARDER_OK if the request is admitted and LARDER_RATE_LIMITED if it is refused, with the details
 * in *decision (optional). A malformed rate, or a cost that could never be admitted, is
 * LARDER_INVALID or LARDER_TOO_LARGE. larder_errmsg() explains those and outages, but not refusals.
 */
LARDER_API larder_status larder_limit(larder *cache, const void *key, size_t key_len,
                                      const larder_rate *rate, const larder_limit_options *options,
                                      larder_decision *decision);

/* Whether larder_limit() would admit that cost, and what remains now. It needs no primary. */
LARDER_API larder_status larder_limit_peek(larder *cache, const void *key, size_t key_len,
                                           const larder_rate *rate,
                                           const larder_limit_options *options,
                                           larder_decision *decision);

/* Forgets what has been used, and cancels every worker's batch. LARDER_MISS if nothing had been. */
LARDER_API larder_status larder_limit_reset(larder *cache, const void *key, size_t key_len,
                                            const larder_rate *rate);

/*
 * For those who keep limiters elsewhere: LARDER_OK if larder_limit() would accept these arguments.
 * A failure's sentence goes to `cache`, which may be NULL.
 */
LARDER_API larder_status larder_limit_validate(larder *cache, const larder_rate *rate,
                                               const larder_limit_options *options);

#ifdef __cplusplus
}
#endif

#endif
