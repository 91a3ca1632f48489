/*
 * Writes that do not wait for the primary.
 *
 *     larder_write set = {.op = LARDER_OP_SET, .key = "k", .key_len = 1,
 *                         .value = "v", .value_len = 1};
 *     larder_submit(cache, &set, 1, 0, NULL);
 *     larder_sync(cache, NULL);
 *
 * A handle's changes, waiting or not, are applied in the order they were made, each once. A no-wait
 * write is visible to readers, its own handle included, only when it has completed. Writes that are
 * pending at a fork belong to the parent. A handle that starts daemons (larder_options.start)
 * does so in the background for these calls, unless its configuration has callbacks.
 *
 * With LARDER_WRITES_BUFFERED, a write that can be buffered completes within larder_submit(), and
 * larder_poll() reports it as any other. Once one has taken the socket, those after it do too,
 * until all are answered.
 */
#ifndef LARDER_NOWAIT_H
#define LARDER_NOWAIT_H

#include <larder/flight.h>
#include <larder/limit.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum larder_op {
    LARDER_OP_SET = 0,           /* key, value, set_options */
    LARDER_OP_ADD = 1,           /* key, value, set_options */
    LARDER_OP_REPLACE = 2,       /* key, value, set_options */
    LARDER_OP_CAS = 3,           /* key, value, set_options, version */
    LARDER_OP_TOUCH = 4,         /* key, ttl_ms */
    LARDER_OP_DELETE = 5,        /* key */
    LARDER_OP_INCR = 6,          /* key, delta, incr_options */
    LARDER_OP_INVALIDATE = 7,    /* tags */
    LARDER_OP_FLUSH = 8,         /* key: the prefix, which may be empty */
    LARDER_OP_LIMIT = 9,         /* key, call: rate, limit_options, decision */
    LARDER_OP_FLIGHT_BEGIN = 10, /* key, call: flight_options, flight */
    /*
     * ttl_ms: the timeout; call: flight; results: value, value_len, type. It holds up no later
     * write, and completes when the flight ends. The flight is one that this thread joined by
     * LARDER_OP_FLIGHT_BEGIN.
     */
    LARDER_OP_FLIGHT_WAIT = 11,
    LARDER_OP_FLIGHT_END = 12 /* call: flight, ending; its completion's value is the version */
} larder_op;

/*
 * More arguments, for limiters and flights. Results go here, so it has to last until the write
 * completes, and so does the write's key. What it points to is copied. Such a write needs a
 * context.
 */
typedef struct larder_call {
    const larder_rate *rate;
    const larder_limit_options *limit_options;
    const larder_flight_options *flight_options;
    const larder_ending *ending;
    larder_flight flight;     /* result of a beginning, with the write's key; else an argument */
    larder_decision decision; /* result */
    void *value;              /* result: for free(), after LARDER_OK or LARDER_LOAD_FAILED */
    size_t value_len;         /* result; a NUL follows the value, or the failure's message */
    larder_type type;         /* result */
    uint64_t reserved[4];
} larder_call;

/* The arguments of the waiting call of the same name. */
typedef struct larder_write {
    larder_op op;
    const void *key;
    size_t key_len;
    const void *value;
    size_t value_len;
    const larder_set_options *set_options;
    const larder_incr_options *incr_options;
    uint64_t version;
    int64_t ttl_ms;
    int64_t delta;
    const char *const *tags;
    size_t tag_count;
    void *context; /* if not NULL, larder_poll() reports this write's outcome */
    larder_call *call;
    uint64_t reserved[2];
} larder_write;

/* For larder_submit(): return LARDER_BUSY where the call would wait. */
#define LARDER_SUBMIT_NONBLOCK 1U
/*
 * For larder_submit(): the caller calls larder_poll() next, without waiting for the descriptor. A
 * write that is buffered then costs no system call.
 */
#define LARDER_SUBMIT_WILL_POLL 2U

/*
 * Copies the writes and sends them together, so a batch costs far less than its writes one by one.
 * While 4,096 writes or 1 MiB are unanswered, it waits for the primary to catch up. What the socket
 * cannot take at once goes out during later changes, larder_poll() or larder_sync().
 *
 * It stops at the first write that is malformed or finds no room, and returns the reason; *accepted
 * (optional) counts the writes before it, which go ahead. With 65,536 completions owed or waiting
 * for larder_poll(), a write that has a context is LARDER_BUSY.
 */
LARDER_API larder_status larder_submit(larder *cache, const larder_write *writes, size_t count,
                                       uint32_t flags, size_t *accepted);

/*
 * Waits until every submitted write has completed. If any has failed since the last sync, returns
 * the status of the first, whose key and cause are in larder_errmsg(); *failed (optional) counts
 * them. Deleting an absent key is no failure.
 */
LARDER_API larder_status larder_sync(larder *cache, size_t *failed);

typedef struct larder_completion {
    void *context;
    int64_t value; /* of an increment */
    larder_status status;
    uint64_t reserved[2];
} larder_completion;

/*
 * Sends, receives and retries as far as it can without waiting, then hands over up to `capacity`
 * completions, in the order of their writes, but for a flight's wait and a limiter's refusal.
 * *count may be 0.
 */
LARDER_API larder_status larder_poll(larder *cache, larder_completion *completions, size_t capacity,
                                     size_t *count);

/*
 * A descriptor that is readable whenever larder_poll() has something to do. It belongs to the
 * handle and stays the same across reconnections. A forked child asks for its own.
 */
LARDER_API larder_status larder_poll_fd(larder *cache, int *fd);

#ifdef __cplusplus
}
#endif

#endif
