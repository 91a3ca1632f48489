/*
 * Fetch-through caching: "give me this key, and run this loader if you must".
 *
 *     larder_fetcher_config config = {.ns = "users", .ttl_ms = 60000, .loader = load_user};
 *     larder_fetcher_open(cache, &config, &users);
 *     larder_result user = {0};
 *     larder_fetch(users, LARDER_STR("7"), NULL, &user);   // the caller frees user.value
 *
 * Guarantees
 *
 *   - Of all callers in all workers that miss one key, one loads and the rest get its outcome.
 *   - A result is not stored if its key was written or deleted, or its namespace or one of its tags
 *     invalidated, after the load began. Callers who arrive after such a change do not get it.
 *   - With no primary, a fetch serves what it can read, and otherwise loads and stores nothing.
 *
 * A fetcher may be used by as many threads at once as its handle may, and survives fork() as that
 * does. With LARDER_OPEN_SHARED its functions and layers must be thread-safe, and a fresh hit in
 * the shared cache takes no lock. Times and options follow the conventions of <larder/larder.h>.
 * docs/fetch.md explains the policies.
 */
#ifndef LARDER_FETCH_H
#define LARDER_FETCH_H

#include <larder/layer.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct larder_fetcher larder_fetcher;

/* ---- Loaders -------------------------------------------------------------------------------- */

/* One key to be loaded. The library makes it, and it lasts until the loader returns. */
typedef struct larder_load {
    const void *key; /* a NUL follows it */
    size_t key_len;
    int64_t monotonic_deadline_ms; /* on CLOCK_MONOTONIC, or LARDER_NEVER */
    const void *stale;             /* the value that is too old, or NULL */
    size_t stale_len;
    int64_t stale_age_ms;
    int64_t ttl_ms; /* the loader may set this */
} larder_load;

/* Answers with one of the first three calls below. Giving no answer is a failure. */
typedef void larder_loader(larder_load *load, void *arg);

/* The same for several keys. One that gets no answer was not found. */
typedef void larder_batch_loader(larder_load *const *loads, size_t count, void *arg);

/* The last answer stands. Each copies its arguments; what cannot be copied makes the load fail. */
LARDER_API void larder_load_value(larder_load *load, const void *value, size_t value_len);
LARDER_API void larder_load_not_found(larder_load *load);
LARDER_API void larder_load_fail(larder_load *load, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/*
 * As larder_load_value(), which gives the type in the call's options, or keeps the type of
 * load->stale. A value that does not have its type's form is LARDER_INVALID, and is not stored.
 */
LARDER_API void larder_load_typed_value(larder_load *load, const void *value, size_t value_len,
                                        larder_type type);

/* The type of load->stale. */
LARDER_API larder_type larder_load_stale_type(const larder_load *load);

/* Stores and removes nothing. The callers get the value if one is given too, and else a miss. */
LARDER_API void larder_load_skip(larder_load *load);

/* A tag that is over a limit, or that a layer could not invalidate, makes the load fail. */
LARDER_API larder_status larder_load_tag(larder_load *load, const char *tag);

/* ---- Fetchers ------------------------------------------------------------------------------- */

typedef enum larder_policy {
    /*
     * Stale-while-revalidate if that has a window; else max-age if there is a TTL; else cache-only.
     * In a call's options, the fetcher's policy.
     */
    LARDER_POLICY_DEFAULT = 0,
    LARDER_POLICY_CACHE_ONLY = 1,
    LARDER_POLICY_MAX_AGE = 2,
    LARDER_POLICY_STALE_WHILE_REVALIDATE = 3,
    LARDER_POLICY_NETWORK_ONLY = 4,
    LARDER_POLICY_NETWORK_ONLY_NON_CONCURRENT = 5
} larder_policy;

typedef enum larder_event_kind {
    LARDER_EVENT_HIT = 0,         /* text: the layer's name */
    LARDER_EVENT_MISS = 1,        /* text: empty */
    LARDER_EVENT_LOAD_ERROR = 2,  /* text: the message; only where the loader ran */
    LARDER_EVENT_INVALIDATION = 3 /* a key was deleted; or, with no key, the tag in text, or all */
} larder_event_kind;

/* The library makes it. Ignore a kind that you do not know. */
typedef struct larder_event {
    larder_event_kind kind;
    const char *ns;
    const void *key;
    size_t key_len;
    const char *text;
} larder_event;

/* A load that gave no value. The library makes it. */
typedef struct larder_outcome {
    const void *key; /* a NUL follows it */
    size_t key_len;
    larder_status status; /* LARDER_MISS for a not-found, or LARDER_LOAD_FAILED */
    const char *message;  /* the failure's; else empty */
} larder_outcome;

/* For a `prewarm` function to list its keys with. */
typedef struct larder_key_list larder_key_list;
LARDER_API larder_status larder_key_list_add(larder_key_list *list, const void *key,
                                             size_t key_len);

/* For larder_fetcher_config.flags. */
/* Stores not-founds. `not_found_ttl_ms`, `caches_not_found` and `caches_outcome` each imply it. */
#define LARDER_FETCHER_CACHE_NOT_FOUND 0x100U
#define LARDER_FETCHER_REPAIR_LAYERS 0x200U /* a hit in the first layer refills the others too */
/* In reading and storing. A failed removal is always reported. */
#define LARDER_FETCHER_SKIP_FAILED_LAYERS 0x400U
/* Loads and prewarming take turns with other hosts, through a layer such as Redis. */
#define LARDER_FETCHER_ONE_LOAD_PER_FLEET 0x800U

/* All but `ns` is optional. The strings and lists are copied; `arg` and the layers are not. */
typedef struct larder_fetcher_config {
    const char *ns;
    int64_t ttl_ms; /* how long a value is fresh; with 0, it is kept for the cache's default TTL */
    larder_loader *loader;
    void *arg; /* for every function here */

    larder_batch_loader *batch_loader;
    larder_policy policy;
    uint32_t flags;
    /* After the TTL, serve stale and refresh. Under that policy, the default is no limit. */
    int64_t stale_while_revalidate_ms;
    int64_t stale_if_error_ms; /* after the TTL, serve stale if the load fails; default none */
    int64_t (*ttl_of)(const void *value, size_t value_len, void *arg); /* 0: use ttl_ms */
    uint32_t jitter_percent;  /* shortens each TTL by up to this much */
    int64_t not_found_ttl_ms; /* default 30,000 */
    int (*caches_not_found)(const void *key, size_t key_len, void *arg); /* default: every key */
    const char *const *tags;
    size_t tag_count;

    int64_t timeout_ms;   /* of a load, or of waiting for another's; default none */
    int64_t lease_ms;     /* after this, another worker takes a load over; default 30,000 */
    int64_t error_ttl_ms; /* how long a failure stands for every caller; default not at all */
    /*
     * The size of a pool that may run the loader, so that refreshes happen by themselves and a
     * timeout really returns. Every function here and in the layers is then called from several
     * threads, and must not use this fetcher or its handle. With 0, call
     * larder_fetcher_run_deferred(); what has waited a second for that is run by a fetch.
     */
    uint32_t threads;

    const larder_layer *const *layers; /* default: larder_layer_shared() alone */
    size_t layer_count;

    void (*hook)(const larder_event *event, void *arg);
    void (*prewarm)(larder_key_list *keys, void *arg); /* lists keys to refresh ahead of use */
    int64_t prewarm_interval_ms;                       /* default 60,000 */
    uint32_t prewarm_concurrency;                      /* default 1; at most `threads` */
    /* Whether to cache this not-found or failure. With it, `error_ttl_ms` defaults to 5,000. */
    int (*caches_outcome)(const larder_outcome *outcome, void *arg);
    uint64_t reserved[11];
} larder_fetcher_config;

/* `cache` may be closed afterwards. On failure, larder_errmsg(cache) names the cause. */
LARDER_API larder_status larder_fetcher_open(larder *cache, const larder_fetcher_config *config,
                                             larder_fetcher **fetcher);

/*
 * Waits for loaders that are running, and drops refreshes that have not begun, but runs one that an
 * earlier close, in any process, has dropped already. NULL is ignored.
 */
LARDER_API void larder_fetcher_close(larder_fetcher *fetcher);

/* The fetcher's handle, on its namespace: for larder_errmsg() after a call here, and cursors. */
LARDER_API larder *larder_fetcher_cache(larder_fetcher *fetcher);

/* ---- Fetching ------------------------------------------------------------------------------- */

/* For larder_fetch_options.flags, beside LARDER_NO_DISK. No bit is also a fetcher's flag. */
#define LARDER_FETCH_REFRESH 0x10000U /* load even if a fresh value or a failure is cached */
/* larder_fetch_many() starts no load after one has failed. */
#define LARDER_FETCH_STOP_ON_ERROR 0x20000U

typedef struct larder_fetch_options {
    larder_loader *loader; /* in place of the fetcher's loaders */
    /*
     * For the call's loaders. If there is a `release`, the library owns `arg` from the call on,
     * whatever its status, and releases it once: perhaps after the call, perhaps on a thread of the
     * pool. With an `arg` and no `release` it is only borrowed, so the loader runs within the call,
     * on its thread, even where the policy would refresh in the background.
     */
    void *arg;
    void (*release)(void *arg);
    int64_t ttl_ms;
    int64_t timeout_ms;
    const char *const *tags;
    size_t tag_count;
    larder_policy policy;
    uint32_t flags;
    uint32_t concurrency; /* of larder_fetch_many()'s single loads; default and at most `threads` */
    larder_batch_loader *batch_loader; /* as `loader`; with both, this one is for many keys */
    larder_type type;                  /* of the value that is set or loaded */
    uint64_t reserved[4];
} larder_fetch_options;

/* As a result's `layer`. */
#define LARDER_FROM_LOADER (-1)

/* Zero it before its first use. A call does not free an earlier `value`. */
typedef struct larder_result {
    /* The caller's. With a NULL `buf`, the value is allocated and a NUL follows it. */
    void *buf;
    size_t buf_size;

    larder_status status; /* as returned */
    void *value;      /* `buf`, or the caller's to free(); NULL unless the status is LARDER_OK */
    size_t value_len; /* also with LARDER_SHORT_BUFFER */
    int layer;        /* its index, or LARDER_FROM_LOADER, in this worker or another */
    int stale;
    int not_found; /* with LARDER_MISS: a loader said so, now or earlier */
    int64_t age_ms;
    larder_type type; /* the value's; a view has none */
    uint64_t reserved[3];
} larder_result;

/* LARDER_MISS also if there is no loader. LARDER_LOAD_FAILED or LARDER_TIMEOUT if it fails. */
LARDER_API larder_status larder_fetch(larder_fetcher *fetcher, const void *key, size_t key_len,
                                      const larder_fetch_options *options, larder_result *result);

/*
 * As larder_fetch(), but the result's value is the first layer's view, and a hit there does not
 * read the value. LARDER_CHANGED if what was loaded could not be kept in that layer.
 */
LARDER_API larder_status larder_fetch_resolve(larder_fetcher *fetcher, const void *key,
                                              size_t key_len, const larder_fetch_options *options,
                                              larder_result *result);

typedef struct larder_key {
    const void *key;
    size_t key_len;
} larder_key;

/*
 * Fills results[i] for keys[i], and returns the first failure other than LARDER_MISS and
 * LARDER_SHORT_BUFFER. The batch loader is called once for the keys that no one else is loading,
 * and again only for keys whose other loader went away: on this thread, unless there are both a
 * timeout and `threads`. Stale keys are refreshed by one more call. Keys that were not tried after
 * a failure are LARDER_CANCELLED.
 */
LARDER_API larder_status larder_fetch_many(larder_fetcher *fetcher, const larder_key *keys,
                                           size_t count, const larder_fetch_options *options,
                                           larder_result *results);

/* Runs the queued refreshes, and prewarms if that is due. Returns how many loads that took. */
LARDER_API size_t larder_fetcher_run_deferred(larder_fetcher *fetcher);

/* ---- In steps, for event loops -------------------------------------------------------------- */

/*
 * Never runs a loader and never waits for another's load.
 *
 *     LARDER_OK, no *load     a hit; or a stale value that someone else is refreshing
 *     LARDER_OK, a *load      a stale value: use it, and refresh it
 *     LARDER_MISS, a *load    you load
 *     LARDER_MISS, no *load   a cached not-found
 *     LARDER_LOADING          someone is loading: begin again later
 *
 * LARDER_SHORT_BUFFER and failures come with no *load. Answer a *load as a loader would and commit
 * it, or abort it; either frees it. Do so before closing the fetcher.
 */
LARDER_API larder_status larder_fetch_begin(larder_fetcher *fetcher, const void *key,
                                            size_t key_len, const larder_fetch_options *options,
                                            larder_result *result, larder_load **load);

/* Returns what larder_fetch() would have, in *result (optional) too. */
LARDER_API larder_status larder_fetch_commit(larder_load *load, larder_result *result);
LARDER_API void larder_fetch_abort(larder_load *load);

/* ---- Without a loader ----------------------------------------------------------------------- */

/* What a fetch would serve without loading, or what it would fall back on if the load failed. */
LARDER_API larder_status larder_fetcher_get(larder_fetcher *fetcher, const void *key,
                                            size_t key_len, larder_result *result);

/*
 * These reach every layer, and loads under way. Of the options, the TTL, the tags, the type,
 * LARDER_NO_DISK and `release` apply.
 */
LARDER_API larder_status larder_fetcher_set(larder_fetcher *fetcher, const void *key,
                                            size_t key_len, const void *value, size_t value_len,
                                            const larder_fetch_options *options);
/* LARDER_MISS if no layer had the key. */
LARDER_API larder_status larder_fetcher_delete(larder_fetcher *fetcher, const void *key,
                                               size_t key_len);
/* *removed (optional) is as in larder_invalidate(), for whichever layer lost the most entries. */
LARDER_API larder_status larder_fetcher_invalidate(larder_fetcher *fetcher, const char *const *tags,
                                                   size_t tag_count, uint64_t *removed);
LARDER_API larder_status larder_fetcher_flush(larder_fetcher *fetcher);

/* ---- Watching ------------------------------------------------------------------------------- */

/* The library makes it. */
typedef struct larder_dumped {
    const void *key;
    size_t key_len;
    const larder_info *info; /* of a key that is kept only in other layers, that of its marker */
    int stale;
    int not_found;
} larder_dumped;

/* Calls `each` for the keys that the shared cache knows, until it returns non-zero. */
LARDER_API larder_status larder_fetcher_dump(larder_fetcher *fetcher,
                                             int (*each)(const larder_dumped *entry, void *arg),
                                             void *arg);

/* For the namespace, across all workers, since the primary started. */
typedef struct larder_fetch_stats {
    uint64_t hits[LARDER_MAX_LAYERS]; /* stale ones and cached not-founds included */
    uint64_t stale_hits;
    uint64_t misses;
    uint64_t loads;
    uint64_t load_errors;
    double mean_load_ms;
    uint64_t layer_errors;          /* skipped ones included */
    uint64_t layer_damaged_entries; /* that a layer could not decode */
    uint64_t reserved[6];
} larder_fetch_stats;

LARDER_API larder_status larder_fetcher_stats(larder_fetcher *fetcher, larder_fetch_stats *stats);

/*
 * Gives `log` (optional) a line for each later fetch: "users 7 HIT shared 0.002ms". An option that
 * cannot take effect gets one line, "users WARNING ...": the configuration's at once, and a call's
 * when it is first given. No other thread may be using the fetcher during this call.
 */
LARDER_API void larder_fetcher_set_logger(larder_fetcher *fetcher,
                                          void (*log)(const char *line, void *arg), void *arg);

#ifdef __cplusplus
}
#endif

#endif
