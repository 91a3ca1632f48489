/* Requests and replies, and their frames. docs/protocol.md describes them. */
#ifndef WIRE_MESSAGE_H
#define WIRE_MESSAGE_H

#include "base/buffer.h"

#define PROTOCOL_VERSION 2

enum op {
    OP_HELLO = 0,
    OP_SET = 1,
    OP_TOUCH = 2,
    OP_DELETE = 3,
    OP_INCR = 4,
    OP_INVALIDATE = 5,
    OP_RECORD_TIME = 6,
    OP_FLUSH = 7,
    OP_FLUSH_ALL = 8,
    OP_STATS = 9,
    OP_STOP = 10,
    OP_WAKE = 11,
    OP_PROMOTE = 12,
    OP_SNAPSHOT = 13,
    OP_CHECK = 14,
    OP_FLIGHT_BEGIN = 15,
    OP_FLIGHT_WAIT = 16,
    OP_FLIGHT_SEAL = 17,
    OP_FLIGHT_END = 18,
    OP_FLIGHT_BAR = 19,
    OP_FLIGHT_ASK = 20,
    OP_LIMIT = 21,
    OP_NOTE = 22,
    OP_DRAIN = 23,
    OP_DICT = 24,
    OP_DICT_WHOLE = 25,
    OP_COUNT
};

/* A change is applied once, however often it arrives. */
static inline bool op_is_change(enum op op)
{
    return (op >= OP_SET && op <= OP_FLUSH_ALL) || op == OP_FLIGHT_END || op == OP_LIMIT ||
           op == OP_DICT || op == OP_DICT_WHOLE;
}

/* A notice has no id, and gets no reply. */
static inline bool op_is_notice(enum op op)
{
    return op == OP_PROMOTE || op == OP_DRAIN;
}

/* Flights and notes end with their primary, so these do not wait for the next one. */
static inline bool op_ends_with_primary(enum op op)
{
    return (op >= OP_FLIGHT_BEGIN && op <= OP_FLIGHT_ASK) || op == OP_NOTE;
}

/* The value of a hello's reply: bit 0 if the session is known, its place, and 1 + its ring. */
#define WELCOME_RING_SHIFT 32

/* request.ring of a worker that has no ring, and wants one. */
#define RING_WANTED 1

/* request.flags of OP_FLIGHT_BAR */
#define BAR_NAMESPACE 1

/* request.flags of OP_FLIGHT_ASK */
#define ASK_RUNNING 1
#define ASK_ERROR 2
#define ASK_FORGET 4
#define ASK_NAMESPACE 8 /* forgets all of it, whatever the key */

/* request.flags of OP_FLIGHT_WAIT: answer LARDER_LOADING instead of waiting, and stay a waiter. */
#define WAIT_PEEK 1

/* request.flags of OP_INVALIDATE */
#define INVALIDATE_COUNTED 1

/* Each operation uses the fields that the table in message.c lists for it. */
struct request {
    enum op op;
    int64_t id; /* rises within a session; 0 for OP_HELLO and for notices */
    bool quiet; /* its sender is watching the session's bell, and needs no reply on the socket */
    bool tight; /* its sender is in a tight loop, so the next is worth polling for */
    struct bytes ns;
    struct bytes key;
    struct bytes value;
    struct bytes tags;
    struct bytes idempotency_key;
    int64_t ttl_ms;
    int64_t user_flags;
    int64_t type;
    int64_t flags;
    int64_t condition;
    int64_t version;
    int64_t delta;
    int64_t time_ms;
    int64_t hash;
    int64_t flight;
    int64_t effect;
    int64_t limit;
    int64_t burst;
    int64_t batch;
    int64_t expires;
    int64_t initial;
    int64_t protocol;
    int64_t session;
    int64_t ring; /* 0, RING_WANTED, or the id of the region in which the worker has one */
};

/* As a reply's status: the request is taking long, and its reply is still to come. */
#define STATUS_WORKING (-1)
/* As a reply's status: `value` requests in a row, from `id` on, ended with LARDER_OK and 0. */
#define STATUS_RUN (-2)

struct reply {
    int64_t id;
    int64_t status;
    int64_t value;
    struct bytes detail; /* a sentence on failure; the statistics for OP_STATS */
};

/* Each appends one frame. False without memory. */
bool request_encode(struct buffer *out, const struct request *request);
bool reply_encode(struct buffer *out, const struct reply *reply);

/* Both borrow from `body`. False if it is malformed. */
bool request_decode(struct bytes body, struct request *request);
bool reply_decode(struct bytes body, struct reply *reply);

#define FRAME_HEADER sizeof(uint32_t)

/* A frame may be this much longer than the record limit. */
#define FRAME_ALLOWANCE (160 * KIB)

enum framing {
    FRAME_WHOLE,
    FRAME_PARTIAL,
    FRAME_OVERSIZED
};

/* Finds the body of the first frame in `input`. */
enum framing frame_split(struct bytes input, size_t limit, struct bytes *body);

#endif
