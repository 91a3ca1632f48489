#include "wire/message.h"

#include "base/flat.h"

/* Added to the operation's number. */
#define QUIET_BIT 0x40
#define TIGHT_BIT 0x80
#define MOST_FIELDS 14 /* with the one that ends a list */
#define REPLY_ELEMENTS 4

struct field {
    uint8_t offset; /* in struct request; 0 ends the list */
    bool is_bytes;
};

/* clang-format off */
#define BYTES(name) {offsetof(struct request, name), true}
#define INT(name) {offsetof(struct request, name), false}

static const struct field fields_of[OP_COUNT][MOST_FIELDS] = {
    [OP_HELLO] = {INT(protocol), INT(session), INT(flags), INT(ring)},
    [OP_SET] = {BYTES(ns), BYTES(key), BYTES(value), BYTES(tags), INT(ttl_ms), INT(user_flags),
                INT(flags), INT(condition), INT(version), INT(type)},
    [OP_TOUCH] = {BYTES(ns), BYTES(key), INT(ttl_ms)},
    [OP_DELETE] = {BYTES(ns), BYTES(key)},
    [OP_INCR] = {BYTES(ns), BYTES(key), INT(delta), INT(ttl_ms), BYTES(idempotency_key), INT(flags)},
    [OP_INVALIDATE] = {BYTES(ns), BYTES(tags), INT(flags)},
    [OP_RECORD_TIME] = {BYTES(ns), BYTES(tags), INT(time_ms)},
    [OP_FLUSH] = {BYTES(ns), BYTES(key)},
    [OP_STOP] = {INT(flags)},
    [OP_PROMOTE] = {INT(hash)},
    [OP_FLIGHT_BEGIN] = {BYTES(ns), BYTES(key), BYTES(tags), INT(ttl_ms), INT(flags), INT(version)},
    [OP_FLIGHT_WAIT] = {BYTES(ns), BYTES(key), INT(flight), INT(ttl_ms), INT(flags)},
    [OP_FLIGHT_SEAL] = {BYTES(ns), BYTES(key), INT(flight), BYTES(tags)},
    [OP_FLIGHT_END] = {BYTES(ns), BYTES(key), INT(flight), BYTES(value), BYTES(tags), INT(ttl_ms),
                       INT(user_flags), INT(flags), INT(condition), INT(effect), INT(time_ms),
                       INT(delta), INT(type)},
    [OP_FLIGHT_BAR] = {BYTES(ns), BYTES(key), INT(flags)},
    [OP_FLIGHT_ASK] = {BYTES(ns), BYTES(key), INT(flags)},
    [OP_LIMIT] = {BYTES(ns), BYTES(key), INT(condition), INT(limit), INT(ttl_ms), INT(burst),
                  INT(delta), BYTES(idempotency_key), INT(batch), INT(version)},
    [OP_DICT] = {INT(condition), BYTES(key), BYTES(value), BYTES(tags), INT(time_ms), INT(expires),
                 INT(user_flags), INT(flags), INT(version), INT(type), INT(delta), INT(initial)},
    [OP_DICT_WHOLE] = {INT(condition), INT(time_ms), INT(limit)},
};
/* clang-format on */

static size_t field_count(enum op op)
{
    size_t count = 0;
    while (fields_of[op][count].offset != 0)
        count++;
    return count;
}

/* Where to pack an array with that many bytes in its strings. NULL without memory. */
static uint8_t *frame_begin(struct buffer *out, size_t elements, size_t bytes)
{
    if (!buffer_reserve(out, FRAME_HEADER + (1 + elements) * FLAT_ELEMENT_SIZE + bytes))
        return NULL;
    uint8_t *to = out->data + out->end + FRAME_HEADER;
    flat_pack_array(&to, elements);
    return to;
}

static void frame_end(struct buffer *out, const uint8_t *end)
{
    uint8_t *frame = out->data + out->end;
    uint32_t len = htole32((uint32_t)((size_t)(end - frame) - FRAME_HEADER));
    memcpy(frame, &len, sizeof len);
    out->end = (size_t)(end - out->data);
}

enum framing frame_split(struct bytes input, size_t limit, struct bytes *body)
{
    uint32_t len;
    if (input.len < FRAME_HEADER)
        return FRAME_PARTIAL;
    memcpy(&len, input.data, sizeof len);
    *body = (struct bytes){(const uint8_t *)input.data + FRAME_HEADER, le32toh(len)};
    if (body->len > limit)
        return FRAME_OVERSIZED;
    return body->len <= input.len - FRAME_HEADER ? FRAME_WHOLE : FRAME_PARTIAL;
}

bool request_encode(struct buffer *out, const struct request *request)
{
    size_t count = field_count(request->op);
    uint8_t *to = frame_begin(out, 2 + count,
                              request->ns.len + request->key.len + request->value.len +
                                  request->tags.len + request->idempotency_key.len);
    if (to == NULL)
        return false;
    flat_pack_int64(&to, request->op | (request->quiet ? QUIET_BIT : 0) |
                             (request->tight ? TIGHT_BIT : 0));
    flat_pack_int64(&to, request->id);
    for (size_t i = 0; i < count; i++) {
        struct field field = fields_of[request->op][i];
        const void *member = (const uint8_t *)request + field.offset;
        if (field.is_bytes)
            flat_pack_bytes(&to, *(const struct bytes *)member);
        else
            flat_pack_int64(&to, *(const int64_t *)member);
    }
    frame_end(out, to);
    return true;
}

bool request_decode(struct bytes body, struct request *request)
{
    struct flat flat;
    uint64_t elements = flat_open(&flat, body);
    int64_t op = flat_int(&flat);
    *request =
        (struct request){.id = flat_int(&flat), .quiet = op & QUIET_BIT, .tight = op & TIGHT_BIT};
    op &= ~(QUIET_BIT | TIGHT_BIT);
    if (op < 0 || op >= OP_COUNT)
        return false;
    request->op = (enum op)op;

    size_t count = field_count(request->op);
    for (size_t i = 0; i < count; i++) {
        struct field field = fields_of[op][i];
        void *member = (uint8_t *)request + field.offset;
        if (field.is_bytes)
            *(struct bytes *)member = flat_bytes(&flat);
        else
            *(int64_t *)member = flat_int(&flat);
        /* Of a hello in another version, only the version can be understood. */
        if (op == OP_HELLO && request->protocol != PROTOCOL_VERSION)
            return flat.sound && elements > 2;
    }
    return flat_close(&flat) && elements == 2 + count;
}

bool reply_encode(struct buffer *out, const struct reply *reply)
{
    uint8_t *to = frame_begin(out, REPLY_ELEMENTS, reply->detail.len);
    if (to == NULL)
        return false;
    flat_pack_int64(&to, reply->id);
    flat_pack_int64(&to, reply->status);
    flat_pack_int64(&to, reply->value);
    flat_pack_bytes(&to, reply->detail);
    frame_end(out, to);
    return true;
}

bool reply_decode(struct bytes body, struct reply *reply)
{
    struct flat flat;
    uint64_t elements = flat_open(&flat, body);
    reply->id = flat_int(&flat);
    reply->status = flat_int(&flat);
    reply->value = flat_int(&flat);
    reply->detail = flat_bytes(&flat);
    return flat_close(&flat) && elements == REPLY_ELEMENTS;
}
