/*
 * Larder: a cache shared by the worker processes of one Linux host.
 *
 *     larder *cache;
 *     larder_open("/run/myapp/cache", NULL, &cache);
 *     larder_set(cache, "greeting", 8, "hello", 5, NULL);
 *     larder_get(cache, "greeting", 8, buf, sizeof buf, &len);
 *
 * One primary process owns the cache (see <larder/primary.h>). A handle reads the primary's memory
 * directly. It sends changes over a Unix socket, or with LARDER_WRITES_BUFFERED makes most of them
 * in shared memory.
 *
 * Guarantees
 *
 *   - A read returns a whole value that was stored under that key, or a miss.
 *   - A read takes no lock, so a stopped or killed process cannot hold it up.
 *   - Once a change has returned LARDER_OK, no worker sees the older state again.
 *   - A change is retried on timeout or reconnection, and is applied once.
 *   - A change that is refused leaves the cache as it was.
 *
 * Caveats
 *
 *   - A call's time budget starts again whenever the primary reports progress on it, as it does
 *     while it counts an invalidation or sweeps for statistics.
 *   - Any entry can be evicted.
 *   - A handle is used by one thread at a time, unless it has LARDER_OPEN_SHARED. It survives
 *     fork(): parent and child both go on using it. It does not survive exec, and leaks no
 *     descriptor across it. If the program closes its descriptors, the handle attaches again.
 *   - After LARDER_TIMEOUT, LARDER_UNCERTAIN or a LARDER_NO_PRIMARY in mid-call, the change was
 *     applied once or not at all. It is never applied after a later change by the same handle.
 *     LARDER_OPEN_WITHDRAW_ON_TIMEOUT leaves only LARDER_UNCERTAIN in doubt.
 *   - The library never prints, exits, raises SIGPIPE or installs a signal handler.
 *
 * Conventions
 *
 *   - Keys and values are any bytes. Tags and namespaces are C strings. Namespaces that begin with
 *     "larder." are the library's own.
 *   - Durations are milliseconds. Times, named "_at_ms" or "time_ms", are milliseconds since the
 *     Unix epoch.
 *   - Arguments are borrowed for the length of the call.
 *   - NULL options mean the defaults, and so does zero in any field. Leave `reserved` zero: later
 *     releases turn it into fields.
 *   - A result pointer marked "optional" may be NULL. A callback's last parameter is its `arg`.
 *   - Later releases add statuses and enumerators: take an unknown status as a failure. They also
 *     add fields at the end of a struct that "the library makes", so never allocate or copy one.
 *   - What is "valid until the next call" lasts until a call on any handle, cursor, fetcher or
 *     service that shares the connection: see larder_open_namespace().
 */
#ifndef LARDER_LARDER_H
#define LARDER_LARDER_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The release of these headers. larder_version() gives the library's. */
#define LARDER_VERSION_MAJOR 1
#define LARDER_VERSION_MINOR 1

#define LARDER_API __attribute__((visibility("default")))

/* Limits. The limit on a value belongs to the primary: larder_config.max_value. */
#define LARDER_MAX_KEY_LEN 65535
#define LARDER_MAX_NAMESPACE_LEN 255
#define LARDER_MAX_TAG_LEN 1024
#define LARDER_MAX_TAGS 255 /* of one entry */
#define LARDER_MAX_DURATION_MS (INT64_C(365) * 24 * 60 * 60 * 1000)

/* As a TTL or an expiry time: the entry does not expire. */
#define LARDER_NEVER INT64_MAX
/* As a duration that says it takes this, because its default is not 0: none at all. */
#define LARDER_NO_TIME INT64_MIN

/* A C string as a pointer and a length: larder_has(cache, LARDER_STR("k")). `s` is read twice. */
#define LARDER_STR(s) (s), strlen(s)

#ifndef __cplusplus
/* A list of C strings and its length: larder_invalidate(cache, LARDER_LIST("a", "b"), NULL). */
#define LARDER_LIST(...) LARDER_ARRAY_(__VA_ARGS__), LARDER_COUNT_(__VA_ARGS__)
/* Sets `tags` and `tag_count` together: &(larder_set_options){LARDER_TAGS("a", "b")}. */
#define LARDER_TAGS(...) .tags = LARDER_ARRAY_(__VA_ARGS__), .tag_count = LARDER_COUNT_(__VA_ARGS__)
#define LARDER_ARRAY_(...) ((const char *const[]){__VA_ARGS__})
#define LARDER_COUNT_(...) (sizeof LARDER_ARRAY_(__VA_ARGS__) / sizeof(const char *))
#endif

/* ---- Statuses ------------------------------------------------------------------------------- */

typedef enum larder_status {
    LARDER_OK = 0,
    LARDER_MISS = 1,          /* no such key, or the end of a cursor */
    LARDER_SHORT_BUFFER = 2,  /* the value did not fit; its length is reported */
    LARDER_EXISTS = 3,        /* the key is already present */
    LARDER_CHANGED = 4,       /* the entry is no longer at that version */
    LARDER_WRONG_TYPE = 5,    /* the value is not a decimal integer, or not a msgpack object */
    LARDER_OVERFLOW = 6,      /* the counter would leave the range of int64_t */
    LARDER_TOO_LARGE = 7,     /* a key, value, tag or duration is over its limit */
    LARDER_INVALID = 8,       /* a malformed argument or setting */
    LARDER_NO_PRIMARY = 9,    /* no primary is running in that directory */
    LARDER_TIMEOUT = 10,      /* the primary, or a loader, took too long */
    LARDER_UNCERTAIN = 11,    /* the change's outcome was lost with the connection */
    LARDER_BUSY = 12,         /* no room for another worker, or for another no-wait write */
    LARDER_RUNNING = 13,      /* another primary already serves that directory */
    LARDER_DENIED = 14,       /* permissions refuse this user, or the directory is unsafe */
    LARDER_INCOMPATIBLE = 15, /* another protocol, layout or file format version */
    LARDER_CORRUPT = 16,      /* damaged data */
    LARDER_NO_MEMORY = 17,
    LARDER_IO = 18,           /* any other failed system call */
    LARDER_LOAD_FAILED = 19,  /* a loader reported a failure */
    LARDER_CANCELLED = 20,    /* not tried, because something before it failed */
    LARDER_RATE_LIMITED = 21, /* a rate limiter refused the request */
    LARDER_UNREACHABLE = 22,  /* a server beyond this host, such as Redis, cannot be used */
    LARDER_LOADING = 23,      /* someone else is loading that key */
    LARDER_FULL = 24,         /* the write would evict, and was told not to */
    LARDER_INTERRUPTED = 25   /* larder_options.wait cut the call short */
} larder_status;

typedef struct larder larder;
typedef struct larder_config larder_config;

/* A fixed phrase for the kind of failure. Never NULL. */
LARDER_API const char *larder_strerror(larder_status status);

/*
 * A sentence naming the cause of the handle's latest failure, valid until the next call. A read
 * that returns LARDER_MISS or LARDER_SHORT_BUFFER leaves it alone. With NULL, it is the sentence
 * for this thread's latest failed call that had no handle, such as larder_open().
 */
LARDER_API const char *larder_errmsg(const larder *cache);

/* For layers and the like: sets that sentence, or with NULL the thread's. Returns `status`. */
LARDER_API larder_status larder_fail(larder *cache, larder_status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* The release of the library in use, such as "1.1.0". */
LARDER_API const char *larder_version(void);

/* ---- Opening -------------------------------------------------------------------------------- */

/*
 * As a `poll_us`: sleep at once, never poll. Any other is at most 100,000, and a worker's comes on
 * top of its time budget.
 */
#define LARDER_NO_POLLING UINT32_MAX

/* What to do when no primary is running. Any number of processes may race to start one. */
typedef enum larder_start {
    LARDER_START_NONE = 0,   /* fail with LARDER_NO_PRIMARY */
    LARDER_START_DAEMON = 1, /* start a daemon, which outlives this process */
    LARDER_START_THREAD =
        2 /* run it on a thread, until the last handle on this connection closes */
} larder_start;

/*
 * For larder_options.flags: a handle that manages the cache, and closes soon. Four places beyond
 * max_workers are kept for these, so a cache that is full of workers can be inspected and stopped.
 */
#define LARDER_OPEN_OPERATOR 1U
/*
 * For larder_options.flags: a change that fails with LARDER_TIMEOUT or LARDER_NO_PRIMARY was not
 * applied, and never will be. One that the primary had already begun is LARDER_UNCERTAIN instead.
 */
#define LARDER_OPEN_WITHDRAW_ON_TIMEOUT 2U
/*
 * For larder_options.flags: any number of threads may use the handle at once, though none while it
 * is closed. One may fork while others are in a call. After a thread's first, reads take no lock.
 * Changes share a few connections. Errors, borrowed results, cursors and all of <larder/nowait.h>
 * belong to the calling thread, whose no-wait writes are ordered only among themselves. It implies
 * LARDER_OPEN_WITHDRAW_ON_TIMEOUT.
 */
#define LARDER_OPEN_SHARED 4U
/*
 * For larder_options.flags: opening succeeds though no primary runs or answers. Until one does,
 * reads miss and changes fail.
 */
#define LARDER_OPEN_LAZY 8U
/*
 * For larder_options.flags: LARDER_DENIED unless the primary runs as this user, as root, as
 * `trusted_user`, or as the owner of a directory that no stranger could have put at that path.
 */
#define LARDER_OPEN_CHECK_OWNER 16U

/*
 * Does a handle's sleeping for it, so that an interpreter can release its lock, run its signal
 * handlers or switch greenlets. It returns when `fd` (-1: none) has one of the poll() `events`,
 * after `timeout_us`, or at any time before. A result other than 0 ends the call as its time budget
 * would, but with LARDER_INTERRUPTED for LARDER_TIMEOUT; a change that was already applied may
 * still return its result. Only a shared handle may be used, or its thread given to other users of
 * it, meanwhile. Reads never call it, nor on a shared handle does <larder/nowait.h>.
 */
typedef int larder_wait_fn(int fd, int events, int64_t timeout_us, void *arg);

/* How a handle's changes to single keys reach the cache. Their results are the same either way. */
typedef enum larder_writes {
    LARDER_WRITES_SOCKET = 0, /* each waits for the primary */
    /*
     * Through shared memory, with no lock, no system call and no waiting; what does not fit there
     * takes the socket. A wild pointer in this process can then lose changes, anyone's, that the
     * primary has not applied yet. It implies LARDER_OPEN_WITHDRAW_ON_TIMEOUT.
     */
    LARDER_WRITES_BUFFERED = 1
} larder_writes;

typedef struct larder_options {
    const char *ns;              /* the namespace; default "default" */
    const larder_config *config; /* settings for a primary that this handle starts */
    int64_t timeout_ms;          /* the time budget of one call; default 5,000 */
    uint32_t attempts;           /* how often a call is sent within that budget; default 3 */
    uint32_t poll_us;            /* how long to poll for a reply before sleeping; default 50 */
    larder_start start;          /* applies at open, and whenever a change finds no primary */
    /* LARDER_OPEN_ flags. It skips padding that a program built for 1.0 may not zero. */
    uint32_t flags __attribute__((aligned(8)));
    larder_writes writes;
    const char *trusted_user; /* a name or a number; it implies LARDER_OPEN_CHECK_OWNER */
    /*
     * Any text that tells this program from others, such as its path. With no `dir` and no
     * $LARDER_DIR, it gets a directory of its own, for this user, under the XDG cache directory
     * or, if the user cannot write there, under /var/tmp.
     */
    const char *application;
    larder_wait_fn *wait; /* default: the library sleeps, and goes on after a signal */
    void *wait_arg;
    uint64_t reserved[3];
} larder_options;

/*
 * Attaches to the primary that serves `dir`. A NULL `dir` means $LARDER_DIR, else "larder" under
 * the XDG cache directory. Symbolic links are resolved now, and the handle stays with that
 * directory. On failure *cache is NULL and larder_errmsg(NULL) names the cause.
 */
LARDER_API larder_status larder_open(const char *dir, const larder_options *options,
                                     larder **cache);

/*
 * A handle on another namespace of the same cache, at no cost to the primary. The two share a
 * connection, so together they are used by one thread at a time. Close each, in any order. A NULL
 * `ns` is "default".
 */
LARDER_API larder_status larder_open_namespace(larder *cache, const char *ns, larder **other);

/*
 * A handle with a connection of its own, for another thread: the same cache, namespace and options.
 * It is never shared, and has no `wait`. Any thread may call this. A failure is in
 * larder_errmsg(NULL).
 */
LARDER_API larder_status larder_open_again(const larder *cache, larder **other);

/*
 * Waits, within the time budget, for no-wait writes, then frees the handle. To learn whether those
 * failed, call larder_sync() first. NULL is ignored.
 */
LARDER_API void larder_close(larder *cache);

/* The handle's namespace, for as long as it is open. NULL for NULL. */
LARDER_API const char *larder_namespace(const larder *cache);

/* The cache's directory, resolved, for as long as the handle is open. NULL for NULL. */
LARDER_API const char *larder_directory(const larder *cache);

/* Non-zero if the handle has LARDER_OPEN_SHARED. */
LARDER_API int larder_is_shared(const larder *cache);

/* The limit on a value, as the primary has it. 0 for NULL, or before a lazy handle has attached. */
LARDER_API size_t larder_max_value(const larder *cache);

/* The wall-clock time by the clock that entries' times are given in. 0 for NULL. */
LARDER_API int64_t larder_now(const larder *cache);

/* ---- Reading -------------------------------------------------------------------------------- */

/*
 * Copies the value into `buf` and its length into *value_len (optional). Memory only: no lock, no
 * system call, no allocation. LARDER_SHORT_BUFFER reports the length needed. Unless the status is
 * LARDER_OK, what `buf` holds is unspecified. A hit counts as use of the entry.
 *
 * Reads go on while the primary is stopped or dead. Only then, one read every few milliseconds
 * makes system calls, to see that the cache is still the current one. After a restart, one read
 * moves the handle to the new primary; if that does not answer within 100 ms, reads miss until it
 * has.
 */
LARDER_API larder_status larder_get(larder *cache, const void *key, size_t key_len, void *buf,
                                    size_t buf_size, size_t *value_len);

/*
 * As larder_get(), but a key that is not in memory is read from the disk tier, by this process and
 * with no round trip. The primary is then asked, without waiting, to bring it back into memory.
 * Every call but larder_get() sees the two tiers as one cache in this way.
 */
LARDER_API larder_status larder_get_tiered(larder *cache, const void *key, size_t key_len,
                                           void *buf, size_t buf_size, size_t *value_len);

/* As larder_get_tiered(), into memory that the caller passes to free(). A NUL follows the value. */
LARDER_API larder_status larder_get_alloc(larder *cache, const void *key, size_t key_len,
                                          void **value, size_t *value_len);

/*
 * What an entry's value is, so that every language and the command line read it alike. The cache
 * checks the form of a null, a boolean, an integer and a float when it is stored, and no other.
 */
typedef enum larder_type {
    LARDER_TYPE_NONE = 0, /* not said */
    LARDER_TYPE_BYTES = 1,
    LARDER_TYPE_TEXT = 2,    /* UTF-8 */
    LARDER_TYPE_INTEGER = 3, /* decimal text, as a counter is, of any length */
    LARDER_TYPE_FLOAT = 4,   /* an IEEE 754 double: 8 bytes, little-endian */
    LARDER_TYPE_BOOLEAN = 5, /* "true" or "false" */
    LARDER_TYPE_NULL = 6,    /* no bytes */
    LARDER_TYPE_MSGPACK = 7,
    LARDER_TYPE_JSON = 8,
    LARDER_TYPE_PICKLE = 9, /* Python's */
    LARDER_TYPE_V8 = 10,    /* Node's v8.serialize() */
    LARDER_TYPE_PHP = 11    /* PHP's serialize() */
} larder_type;

/* Its name in lower case, such as "text"; NULL for a number that is no type. */
LARDER_API const char *larder_type_name(larder_type type);

/* A flag of an entry: it never reaches the disk tier, a snapshot or a layer beyond memory. */
#define LARDER_NO_DISK 1U

typedef struct larder_info {
    size_t value_len;
    uint64_t version;      /* for larder_cas(); each store or increment of the key raises it */
    int64_t stored_at_ms;  /* when the value was stored */
    int64_t expires_at_ms; /* when it expires, or LARDER_NEVER */
    int64_t age_ms;        /* the same two, relative to the moment of the call */
    int64_t ttl_ms;
    const char *const *tags; /* valid until the next call */
    size_t tag_count;
    uint32_t user_flags;
    uint32_t flags; /* LARDER_NO_DISK */
    int on_disk;    /* it was found in the disk tier */
    larder_type type __attribute__((aligned(8)));
    uint64_t reserved[3];
} larder_info;

/* As larder_get_tiered(), with that same value's metadata, even after LARDER_SHORT_BUFFER. */
LARDER_API larder_status larder_get_info(larder *cache, const void *key, size_t key_len, void *buf,
                                         size_t buf_size, larder_info *info);

typedef struct larder_read {
    const void *key;
    size_t key_len;
    void *buf;
    size_t buf_size;
    size_t value_len;     /* result */
    larder_status status; /* result */
    uint64_t reserved[2]; /* for results only, so it need not be zero */
} larder_read;

/*
 * Reads many keys, overlapping their memory accesses. Each read has its own status. The call
 * returns the first failure other than LARDER_MISS and LARDER_SHORT_BUFFER.
 */
LARDER_API larder_status larder_get_many(larder *cache, larder_read *reads, size_t count);

typedef struct larder_value {
    const void *key;
    size_t key_len;
    void *context; /* the caller's own */
    /* The rest are results, of which only `status` counts unless that is LARDER_OK. */
    void *data; /* what `allocate` last returned, whatever the status; or NULL */
    size_t len;
    larder_type type;
    uint32_t user_flags;
    uint64_t version;
    int64_t age_ms;
    int64_t ttl_ms; /* the time left, or LARDER_NEVER */
    larder_status status;
    uint64_t reserved[2]; /* for results only, so it need not be zero */
} larder_value;

/*
 * Returns room for value->len bytes of value->type, or NULL for LARDER_NO_MEMORY. If the entry
 * changes during the copy it is called again, and frees what it gave before, which is still in
 * value->data. It must not call this library.
 */
typedef void *larder_allocate_fn(larder_value *value, void *arg);

/* For larder_get_values(): a key that is only on disk is a miss, as in larder_get(). */
#define LARDER_GET_MEMORY_ONLY 1U

/*
 * Reads one key or many, with their types, and copies each value once, into memory that the caller
 * provides when its length is known. Each has its own status. The call returns the first failure
 * other than LARDER_MISS.
 */
LARDER_API larder_status larder_get_values(larder *cache, larder_value *values, size_t count,
                                           uint32_t flags, larder_allocate_fn *allocate, void *arg);

/* These three return LARDER_OK or LARDER_MISS, and change neither recency nor statistics. */
LARDER_API larder_status larder_has(larder *cache, const void *key, size_t key_len);
/* *ttl_ms is the time left, or LARDER_NEVER. */
LARDER_API larder_status larder_ttl(larder *cache, const void *key, size_t key_len,
                                    int64_t *ttl_ms);
LARDER_API larder_status larder_inspect(larder *cache, const void *key, size_t key_len,
                                        larder_info *info);

/* ---- Writing -------------------------------------------------------------------------------- */

/* For larder_set_options.flags, beside LARDER_NO_DISK. The entry does not keep these. */
#define LARDER_SET_KEEP_EXPIRY 4U /* `ttl_ms` applies only if the key is absent */
/*
 * LARDER_FULL if memory is so full that the write would evict. One that has to move over
 * 65,536 entries or 16 MiB at once, to bring the free space together, may evict all the same.
 */
#define LARDER_SET_NO_EVICT 8U

typedef struct larder_set_options {
    int64_t ttl_ms; /* 0: the cache's default TTL, if it has one; LARDER_NEVER: no expiry */
    const char *const *tags;
    size_t tag_count;
    uint32_t user_flags; /* kept with the entry; in a fetcher's namespace, the fetcher's own */
    uint32_t flags;      /* LARDER_NO_DISK, LARDER_SET_KEEP_EXPIRY, LARDER_SET_NO_EVICT */
    larder_type type;
    uint64_t reserved[5];
} larder_set_options;

/* Stores a value, replacing the entry's value, TTL, tags and flags. */
LARDER_API larder_status larder_set(larder *cache, const void *key, size_t key_len,
                                    const void *value, size_t value_len,
                                    const larder_set_options *options);

/* Stores only if the key is absent; otherwise LARDER_EXISTS. */
LARDER_API larder_status larder_add(larder *cache, const void *key, size_t key_len,
                                    const void *value, size_t value_len,
                                    const larder_set_options *options);

/* Stores only if the key is present; otherwise LARDER_MISS. */
LARDER_API larder_status larder_replace(larder *cache, const void *key, size_t key_len,
                                        const void *value, size_t value_len,
                                        const larder_set_options *options);

/* Stores only if the entry is still at `version`; otherwise LARDER_CHANGED or LARDER_MISS. */
LARDER_API larder_status larder_cas(larder *cache, const void *key, size_t key_len,
                                    const void *value, size_t value_len, uint64_t version,
                                    const larder_set_options *options);

/* Gives the entry a new TTL, read as in larder_set_options. Its version stays. */
LARDER_API larder_status larder_touch(larder *cache, const void *key, size_t key_len,
                                      int64_t ttl_ms);

/* LARDER_MISS if the key was absent. */
LARDER_API larder_status larder_delete(larder *cache, const void *key, size_t key_len);

typedef struct larder_item {
    const void *key;
    size_t key_len;
    const void *value; /* larder_delete_many() ignores the value and the options */
    size_t value_len;
    const larder_set_options *options;
    larder_status status; /* result */
    uint64_t reserved[2]; /* for results only, so it need not be zero */
} larder_item;

/*
 * Apply the items in order, without waiting between them. Each is a change of its own, with its
 * own status; the call returns the first failure. To larder_delete_many() an absent key is no
 * failure, and *deleted (optional) counts the keys that were present.
 */
LARDER_API larder_status larder_set_many(larder *cache, larder_item *items, size_t count);
LARDER_API larder_status larder_delete_many(larder *cache, larder_item *items, size_t count,
                                            size_t *deleted);

/*
 * Each flush is one atomic step, whose cost does not depend on how many entries it removes. Every
 * key has the empty prefix.
 */
LARDER_API larder_status larder_flush(larder *cache); /* this namespace */
LARDER_API larder_status larder_flush_prefix(larder *cache, const void *prefix, size_t prefix_len);
LARDER_API larder_status larder_flush_all(larder *cache); /* every namespace */

/* ---- Counters ------------------------------------------------------------------------------- */

/* For larder_incr_options.flags: an absent key is LARDER_MISS, and stays absent. */
#define LARDER_INCR_IF_PRESENT 16U

typedef struct larder_incr_options {
    int64_t ttl_if_new_ms; /* for a counter that this call creates; 0: no expiry */
    /*
     * For 60 seconds, the same idempotency key on the same counter gets the first call's result,
     * value or error, from any worker. Up to LARDER_MAX_KEY_LEN bytes.
     */
    const void *idempotency_key;
    size_t idempotency_key_len;
    uint32_t flags;
    uint64_t reserved[4];
} larder_incr_options;

/*
 * Adds `delta` and gives the new value in *value (optional). An absent key starts from 0; a live
 * one keeps its expiry, tags and flags. A counter is decimal text: an optional "-", then digits
 * with no leading zero. Any other value is LARDER_WRONG_TYPE, as is one with a type other than
 * LARDER_TYPE_INTEGER. The result has that type.
 */
LARDER_API larder_status larder_incr(larder *cache, const void *key, size_t key_len, int64_t delta,
                                     const larder_incr_options *options, int64_t *value);

/* ---- Tags ----------------------------------------------------------------------------------- */

/*
 * Kills every entry of this namespace that has any of the tags, in one atomic step, and records
 * the time against each tag. The cost does not depend on the number of entries, unless `removed`
 * (optional) asks how many distinct ones died: that waits for a pass over the cache, during which
 * other workers carry on.
 */
LARDER_API larder_status larder_invalidate(larder *cache, const char *const *tags, size_t tag_count,
                                           uint64_t *removed);

/*
 * The latest time recorded against any of the tags, or 0. Takes no lock. The cache keeps a bounded
 * number of tag records; once it has had to drop some, the answer can be too late, never too early.
 */
LARDER_API larder_status larder_tag_time(larder *cache, const char *const *tags, size_t tag_count,
                                         int64_t *time_ms);

/* Records a time (0: now) against the tags and kills nothing. A tag's time never moves back. */
LARDER_API larder_status larder_record_tag_time(larder *cache, const char *const *tags,
                                                size_t tag_count, int64_t time_ms);

/* ---- Listing -------------------------------------------------------------------------------- */

typedef struct larder_cursor larder_cursor;

/* For larder_cursor_options.flags. */
#define LARDER_CURSOR_EVERY_NAMESPACE 1U /* the library's own too, such as the limiters' */
#define LARDER_CURSOR_MEMORY_ONLY 2U     /* reads nothing from disk */
/*
 * Lists, in place of keys, the tags that have a time on record: see larder_tag_time(). That time is
 * the info's `stored_at_ms`. A tag that entries only carry has no record.
 */
#define LARDER_CURSOR_TAG_RECORDS 4U
#define LARDER_CURSOR_VALUES 8U /* for larder_cursor_value() */

typedef struct larder_cursor_options {
    const void *prefix; /* only keys that begin with these bytes */
    size_t prefix_len;
    const char *tag; /* only entries that have this tag */
    uint32_t flags;
    uint64_t reserved[4];
} larder_cursor_options;

/*
 * Lists this namespace's keys in no particular order, blocking no one. A key that is present from
 * the first step to the last is listed exactly once; any other may or may not be. The cursor counts
 * as part of its handle: the same thread uses both, and closes the cursor first.
 */
LARDER_API larder_status larder_cursor_open(larder *cache, const larder_cursor_options *options,
                                            larder_cursor **cursor);

/*
 * The next key and its metadata (optional), valid until the next call.
 * LARDER_MISS at the end; LARDER_CHANGED if a restart has emptied the cache meanwhile.
 */
LARDER_API larder_status larder_cursor_next(larder_cursor *cursor, const void **key,
                                            size_t *key_len, larder_info *info);

/* The namespace of the key that was listed last, valid for as long as that key. */
LARDER_API const char *larder_cursor_namespace(const larder_cursor *cursor);

/*
 * Its value, likewise, with the info's `value_len`; NULL without LARDER_CURSOR_VALUES. Listing
 * changes neither recency nor statistics, and brings nothing back from disk.
 */
LARDER_API const void *larder_cursor_value(const larder_cursor *cursor);

LARDER_API void larder_cursor_close(larder_cursor *cursor);

/* ---- Statistics ----------------------------------------------------------------------------- */

/* For the whole cache and all workers, exited ones too. larder_stats_field() explains each. */
typedef struct larder_stats {
    uint64_t pid;
    uint64_t uptime_ms;
    uint64_t workers; /* the handle that asks is one */
    uint64_t entries;
    uint64_t bytes;
    uint64_t memory_limit;
    uint64_t max_value;
    uint64_t hits;
    uint64_t misses;
    double hit_rate;
    uint64_t writes;
    uint64_t evictions;
    uint64_t expirations;
    uint64_t invalidations;
    uint64_t tag_records;
    uint64_t tag_records_dropped;
    uint64_t idempotency_keys;
    uint64_t idempotency_keys_limit;
    uint64_t idempotency_keys_dropped;
    uint64_t disk_entries;
    uint64_t disk_bytes;
    uint64_t disk_hits;
    uint64_t disk_limit;
    uint64_t disk_memory;
    uint64_t disk_dropped;
    uint64_t disk_evictions;
    uint64_t promotions;
    uint64_t flights;
    uint64_t flight_waiters;
    uint64_t flight_errors;
    uint64_t fetch_hits;
    uint64_t fetch_stale_hits;
    uint64_t fetch_misses;
    uint64_t loads;
    uint64_t load_errors;
    uint64_t load_ms;
    uint64_t mean_load_ms;
    uint64_t layer_errors;
    uint64_t layer_damaged_entries;
    uint64_t entries_lost;
    uint64_t buffered_writes;
    uint64_t socket_writes;
    uint64_t write_buffer_workers;
    uint64_t write_buffer_memory;
    uint64_t write_buffer_limit;
    uint64_t reserved[19];
} larder_stats;

/* Asks the primary, which first sweeps out dead entries so that they are not counted. */
LARDER_API larder_status larder_get_stats(larder *cache, larder_stats *stats);

typedef enum larder_unit {
    LARDER_UNIT_NUMBER = 0,
    LARDER_UNIT_BYTES = 1,
    LARDER_UNIT_MILLISECONDS = 2,
    LARDER_UNIT_RATIO = 3 /* a double from 0 to 1; the others are uint64_t */
} larder_unit;

/* The library makes it. */
typedef struct larder_field {
    const char *name;
    const char *help;
    size_t offset; /* in larder_stats */
    larder_unit unit;
    int cumulative; /* non-zero if it only ever grows while the primary runs */
} larder_field;

/* Describes the statistics one by one, from index 0; NULL after the last. */
LARDER_API const larder_field *larder_stats_field(size_t index);

typedef struct larder_worker {
    uint64_t pid; /* as the worker knows it, which differs in another pid namespace */
    uint64_t id;  /* tells one handle from another */
    /* These start from no particular number. Subtract an earlier reading that has the same id. */
    uint64_t hits;
    uint64_t misses;
    uint64_t disk_hits;
    int is_self; /* the handle that asks */
    uint64_t reserved[2];
} larder_worker;

/*
 * Describes up to `capacity` of the attached handles, from shared memory, and gives their full
 * number in *count. One whose process was killed is listed until larder_get_stats() is next called,
 * or for 10 seconds.
 */
LARDER_API larder_status larder_list_workers(larder *cache, larder_worker *workers, size_t capacity,
                                             size_t *count);

/* ---- Durations and sizes as text ------------------------------------------------------------ */

/*
 * A number of seconds, or a number with ms, s, m, h or d in either case: "90", "1.5h", "250MS".
 * Several may follow one another, as in "1h30m".
 * It must come to whole milliseconds, from 0 to 365 days. larder_errmsg(NULL) explains a failure.
 */
LARDER_API larder_status larder_parse_duration(const char *text, int64_t *ms);

/* A number of bytes, or a number with K, M or G (powers of 1024), with or without B or iB. */
LARDER_API larder_status larder_parse_size(const char *text, uint64_t *bytes);

#define LARDER_DURATION_SIZE 24

/* Writes the largest unit that divides evenly ("90s", "2h"), or "never". Returns `buf`. */
LARDER_API char *larder_format_duration(int64_t ms, char buf[LARDER_DURATION_SIZE]);

#ifdef __cplusplus
}
#endif

#endif
