-- The part of the C API that the module uses. tests/nginx/abi.lua compares it with the headers.
local ffi = require "ffi"

ffi.cdef [[
typedef int larder_status, larder_type, larder_dict_op, larder_meter;
typedef struct larder larder;
typedef struct larder_cursor larder_cursor;
typedef struct larder_dict larder_dict;
typedef struct larder_fetcher larder_fetcher;

typedef struct {
    const char *ns;
    const void *config;
    int64_t timeout_ms;
    uint32_t attempts, poll_us;
    int start;
    uint32_t unused, flags;
    int writes;
    const char *trusted_user;
    uint64_t reserved[6];
} larder_options;

typedef struct {
    size_t value_len;
    uint64_t version;
    int64_t stored_at_ms, expires_at_ms, age_ms, ttl_ms;
    const char *const *tags;
    size_t tag_count;
    uint32_t user_flags, flags;
    int on_disk, unused, type;
    uint64_t reserved[3];
} larder_info;

typedef struct {
    int64_t ttl_ms;
    const char *const *tags;
    size_t tag_count;
    uint32_t user_flags, flags;
    int type;
    uint64_t reserved[5];
} larder_set_options;

typedef struct {
    const void *prefix;
    size_t prefix_len;
    const char *tag;
    uint32_t flags;
    uint64_t reserved[4];
} larder_cursor_options;

typedef struct {
    uint64_t size, disk;
    int64_t timeout_ms;
    int writes;
    uint32_t flags, user, user_group;
    const char *group;
    uint64_t reserved[4];
} larder_dict_options;

typedef struct {
    int64_t now_ms, ttl_ms;
    double number, initial;
    uint64_t version;
    const char *const *tags;
    size_t tag_count;
    void *buf;
    size_t buf_size, value_len;
    int type;
    uint32_t user_flags, flags;
    int displaced;
    uint64_t reserved[4];
} larder_dict_call;

typedef struct {
    int64_t ttl_if_new_ms;
    const void *idempotency_key;
    size_t idempotency_key_len;
    uint32_t flags;
    uint64_t reserved[4];
} larder_incr_options;

typedef struct {
    uint64_t pid, uptime_ms, workers, entries, bytes, memory_limit;
    uint64_t unused[58];
} larder_stats;

typedef struct {
    int op;
    const void *key;
    size_t key_len;
    const void *value;
    size_t value_len;
    const larder_set_options *set_options;
    const larder_incr_options *incr_options;
    uint64_t version;
    int64_t ttl_ms, delta;
    const char *const *tags;
    size_t tag_count;
    void *context;
    uint64_t reserved[3];
} larder_write;

typedef struct {
    void *context;
    int64_t value;
    larder_status status;
    uint64_t reserved[2];
} larder_completion;

typedef struct {
    const void *key;
    size_t key_len;
    int64_t monotonic_deadline_ms;
    const void *stale;
    size_t stale_len;
    int64_t stale_age_ms, ttl_ms;
} larder_load;

typedef struct {
    const char *ns;
    int64_t ttl_ms;
    void *loader, *arg, *batch_loader;
    int policy;
    uint32_t flags;
    int64_t stale_while_revalidate_ms, stale_if_error_ms;
    void *ttl_of;
    uint32_t jitter_percent;
    int64_t not_found_ttl_ms;
    void *caches_not_found;
    const char *const *tags;
    size_t tag_count;
    int64_t timeout_ms, lease_ms, error_ttl_ms;
    uint32_t threads;
    const void *layers;
    size_t layer_count;
    void *hook, *prewarm;
    int64_t prewarm_interval_ms;
    uint32_t prewarm_concurrency;
    uint64_t reserved[12];
} larder_fetcher_config;

typedef struct {
    void *loader, *arg, *release;
    int64_t ttl_ms, timeout_ms;
    const char *const *tags;
    size_t tag_count;
    int policy;
    uint32_t flags, concurrency;
    uint64_t reserved[6];
} larder_fetch_options;

typedef struct {
    void *buf;
    size_t buf_size;
    larder_status status;
    void *value;
    size_t value_len;
    int layer, stale, not_found;
    int64_t age_ms;
    int type;
    uint64_t reserved[3];
} larder_result;

typedef struct {
    uint64_t limit;
    int64_t period_ms;
    int algorithm;
    uint64_t burst;
    uint64_t reserved[2];
} larder_rate;

typedef struct {
    uint64_t cost;
    const void *idempotency_key;
    size_t idempotency_key_len;
    uint64_t batch;
    int on_outage;
    uint64_t reserved[3];
} larder_limit_options;

typedef struct {
    int admitted, outage;
    uint64_t limit, remaining;
    int64_t reset_ms, retry_ms, reset_s, retry_s;
    uint64_t reserved[2];
} larder_decision;

const char *larder_errmsg(const larder *);
const char *larder_version(void);
larder_status larder_open(const char *, const larder_options *, larder **);
void larder_close(larder *);
const char *larder_directory(const larder *);
larder_type larder_string_type(const void *, size_t);

larder_status larder_dict_open(const char *, const larder_dict_options *, larder_dict **);
larder_status larder_dict_open_again(const larder_dict *, larder_dict **);
void larder_dict_close(larder_dict *);
larder *larder_dict_cache(larder_dict *);
larder_status larder_dict_get(larder_dict *, const void *, size_t, larder_dict_call *);
larder_status larder_dict_change(larder_dict *, larder_dict_op, const void *, size_t, const void *,
                                 size_t, larder_dict_call *);

larder_status larder_get_info(larder *, const void *, size_t, void *, size_t, larder_info *);
larder_status larder_ttl(larder *, const void *, size_t, int64_t *);
larder_status larder_set(larder *, const void *, size_t, const void *, size_t,
                         const larder_set_options *);
larder_status larder_add(larder *, const void *, size_t, const void *, size_t,
                         const larder_set_options *);
larder_status larder_replace(larder *, const void *, size_t, const void *, size_t,
                             const larder_set_options *);
larder_status larder_cas(larder *, const void *, size_t, const void *, size_t, uint64_t,
                         const larder_set_options *);
larder_status larder_touch(larder *, const void *, size_t, int64_t);
larder_status larder_delete(larder *, const void *, size_t);
larder_status larder_flush(larder *);
larder_status larder_incr(larder *, const void *, size_t, int64_t, const larder_incr_options *,
                          int64_t *);
larder_status larder_invalidate(larder *, const char *const *, size_t, uint64_t *);

larder_status larder_cursor_open(larder *, const larder_cursor_options *, larder_cursor **);
larder_status larder_cursor_next(larder_cursor *, const void **, size_t *, larder_info *);
void larder_cursor_close(larder_cursor *);
larder_status larder_get_stats(larder *, larder_stats *);

larder_status larder_submit(larder *, const larder_write *, size_t, uint32_t, size_t *);
larder_status larder_poll(larder *, larder_completion *, size_t, size_t *);

larder_status larder_fetcher_open(larder *, const larder_fetcher_config *, larder_fetcher **);
void larder_fetcher_close(larder_fetcher *);
larder_status larder_fetcher_get(larder_fetcher *, const void *, size_t, larder_result *);
larder_status larder_fetch_begin(larder_fetcher *, const void *, size_t,
                                 const larder_fetch_options *, larder_result *, larder_load **);
larder_status larder_fetch_commit(larder_load *, larder_result *);
void larder_fetch_abort(larder_load *);
void larder_load_typed_value(larder_load *, const void *, size_t, larder_type);
void larder_load_not_found(larder_load *);
void larder_load_fail(larder_load *, const char *, ...);
void larder_load_skip(larder_load *);
larder_status larder_load_tag(larder_load *, const char *);
void larder_meter_add(larder *, larder_meter, uint64_t);

larder_status larder_parse_rate(const char *, larder_rate *);
larder_status larder_limit_validate(larder *, const larder_rate *, const larder_limit_options *);
larder_status larder_limit(larder *, const void *, size_t, const larder_rate *,
                           const larder_limit_options *, larder_decision *);
larder_status larder_limit_peek(larder *, const void *, size_t, const larder_rate *,
                                const larder_limit_options *, larder_decision *);
larder_status larder_limit_reset(larder *, const void *, size_t, const larder_rate *);

/* Under a name of its own, as other modules declare it too. */
void larder_lua_free(void *) __asm__("free");
]]

local SONAME = "liblarder.so.1"

local function find_library()
    for _, directory in ipairs(require "resty.larder.location") do
        local file = io.open(directory .. "/" .. SONAME)
        if file then
            file:close()
            return directory .. "/" .. SONAME
        end
    end
    return SONAME
end

-- Each constant is the headers' LARDER_ one.
return {
    lib = ffi.load(find_library()),

    OK = 0,
    MISS = 1,
    SHORT_BUFFER = 2,
    EXISTS = 3,
    CHANGED = 4,
    WRONG_TYPE = 5,
    OVERFLOW = 6,
    TOO_LARGE = 7,
    INVALID = 8,
    NO_PRIMARY = 9,
    TIMEOUT = 10,
    UNCERTAIN = 11,
    BUSY = 12,
    DENIED = 14,
    NO_MEMORY = 17,
    LOAD_FAILED = 19,
    RATE_LIMITED = 21,
    LOADING = 23,
    FULL = 24,

    MAX_KEY_LEN = 65535,
    MAX_NAMESPACE_LEN = 255,
    MAX_TAG_LEN = 1024,
    MAX_TAGS = 255,
    MAX_DURATION_MS = 365 * 24 * 60 * 60 * 1000,
    NEVER = 0x7fffffffffffffffLL,

    NO_DISK = 1,
    SET_KEEP_EXPIRY = 4,
    SET_NO_EVICT = 8,
    INCR_IF_PRESENT = 16,
    OPEN_WITHDRAW_ON_TIMEOUT = 2,
    OPEN_CHECK_OWNER = 16,
    CURSOR_EXPIRED = 0x100,
    WRITES_SOCKET = 0,
    WRITES_BUFFERED = 1,
    OP_INVALIDATE = 7,
    SUBMIT_NONBLOCK = 1,

    TYPE_NONE = 0,
    TYPE_INTEGER = 3,
    TYPE_FLOAT = 4,
    TYPE_BOOLEAN = 5,

    DICT_PERSIST = 1,
    DICT_AS_USER = 2,
    DICT_LIST = 254,
    DICT_SAFE = 2,
    DICT_CREATE = 4,
    DICT_TAGS = 8,
    DICT_NUMBER = 16,

    DICT_SET = 0,
    DICT_ADD = 1,
    DICT_REPLACE = 2,
    DICT_CAS = 3,
    DICT_INCR = 4,
    DICT_EXPIRE = 5,
    DICT_DELETE = 6,
    DICT_PUSH_FIRST = 7,
    DICT_PUSH_LAST = 8,
    DICT_POP_FIRST = 9,
    DICT_POP_LAST = 10,
    DICT_EXPIRE_ALL = 11,
    DICT_REAP = 12,
    DICT_FREE_SPACE = 13,

    POLICY_MAX_AGE = 2,
    POLICY_STALE_WHILE_REVALIDATE = 3,
    FETCHER_CACHE_NOT_FOUND = 0x100,

    METER_HITS = 0,

    FIXED_WINDOW = 0,
    SLIDING_WINDOW = 1,
    GCRA = 2,
}
