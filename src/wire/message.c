#include "wire/message.h"

#include <endian.h>

#define QUIET_BIT 0x40 /* of the operation's number */
#define MOST_FIELDS 10
/* Leaves room for fields that a later version adds to its hello. */
#define MOST_ELEMENTS 32

struct field {
    uint8_t offset; /* in struct request; 0 ends the list */
    bool is_bytes;
};

/* clang-format off */
#define BYTES(name) {offsetof(struct request, name), true}
#define INT(name) {offsetof(struct request, name), false}

static const struct field fields_of[OP_COUNT][MOST_FIELDS] = {
    [OP_HELLO] = {INT(protocol), INT(session)},
    [OP_SET] = {BYTES(ns), BYTES(key), BYTES(value), BYTES(tags), INT(ttl_ms), INT(user_flags),
                INT(flags), INT(condition), INT(version)},
    [OP_TOUCH] = {BYTES(ns), BYTES(key), INT(ttl_ms)},
    [OP_DELETE] = {BYTES(ns), BYTES(key)},
    [OP_INCR] = {BYTES(ns), BYTES(key), INT(delta), INT(ttl_ms), BYTES(idempotency_key)},
    [OP_INVALIDATE] = {BYTES(ns), BYTES(tags), INT(flags)},
    [OP_RECORD_TIME] = {BYTES(ns), BYTES(tags), INT(time_ms)},
    [OP_FLUSH] = {BYTES(ns), BYTES(key)},
    [OP_STOP] = {INT(flags)},
    [OP_PROMOTE] = {INT(hash)},
};
/* clang-format on */

static size_t field_count(enum op op)
{
    size_t count = 0;
    while (fields_of[op][count].offset != 0)
        count++;
    return count;
}

static void frame_begin(struct packer *packer, struct buffer *out, size_t elements)
{
    packer_begin(packer, out);
    packer_write(packer, "\0\0\0", FRAME_HEADER);
    msgpack_pack_array(&packer->to, elements);
}

static bool frame_end(struct packer *packer)
{
    if (!packer_end(packer))
        return false;
    uint32_t len = htole32((uint32_t)(buffer_len(packer->buffer) - packer->start - FRAME_HEADER));
    memcpy((uint8_t *)buffer_front(packer->buffer) + packer->start, &len, sizeof len);
    return true;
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

/* The elements last until the zone's next use. */
static bool unpack_array(struct bytes body, msgpack_zone *zone, msgpack_object_array *array)
{
    msgpack_object object;
    msgpack_zone_clear(zone);
    if (unpack_bounded(body, MOST_ELEMENTS, zone, &object) != LARDER_OK ||
        object.type != MSGPACK_OBJECT_ARRAY)
        return false;
    *array = object.via.array;
    return true;
}

bool request_encode(struct buffer *out, const struct request *request)
{
    size_t count = field_count(request->op);
    struct packer packer;
    frame_begin(&packer, out, 2 + count);
    msgpack_pack_int64(&packer.to, request->op | (request->quiet ? QUIET_BIT : 0));
    msgpack_pack_int64(&packer.to, request->id);
    for (size_t i = 0; i < count; i++) {
        struct field field = fields_of[request->op][i];
        const void *member = (const uint8_t *)request + field.offset;
        if (field.is_bytes)
            pack_bytes(&packer, *(const struct bytes *)member);
        else
            msgpack_pack_int64(&packer.to, *(const int64_t *)member);
    }
    return frame_end(&packer);
}

bool request_decode(struct bytes body, msgpack_zone *zone, struct request *request)
{
    msgpack_object_array array;
    int64_t op;
    *request = (struct request){0};
    if (!unpack_array(body, zone, &array) || array.size < 2 || !unpack_int(&array.ptr[0], &op) ||
        op < 0 || (op & ~QUIET_BIT) >= OP_COUNT || !unpack_int(&array.ptr[1], &request->id))
        return false;
    request->quiet = op & QUIET_BIT;
    op &= ~QUIET_BIT;
    request->op = (enum op)op;

    /* Of a hello in another version, only the version can be understood. */
    if (op == OP_HELLO && array.size > 2 && unpack_int(&array.ptr[2], &request->protocol) &&
        request->protocol != PROTOCOL_VERSION)
        return true;

    size_t count = field_count(request->op);
    if (array.size != 2 + count)
        return false;
    for (size_t i = 0; i < count; i++) {
        struct field field = fields_of[op][i];
        void *member = (uint8_t *)request + field.offset;
        const msgpack_object *element = &array.ptr[2 + i];
        if (!(field.is_bytes ? unpack_bytes(element, member) : unpack_int(element, member)))
            return false;
    }
    return true;
}

bool reply_encode(struct buffer *out, const struct reply *reply)
{
    struct packer packer;
    frame_begin(&packer, out, 4);
    msgpack_pack_int64(&packer.to, reply->id);
    msgpack_pack_int64(&packer.to, reply->status);
    msgpack_pack_int64(&packer.to, reply->value);
    pack_bytes(&packer, reply->detail);
    return frame_end(&packer);
}

bool reply_decode(struct bytes body, msgpack_zone *zone, struct reply *reply)
{
    msgpack_object_array array;
    return unpack_array(body, zone, &array) && array.size == 4 &&
           unpack_int(&array.ptr[0], &reply->id) && unpack_int(&array.ptr[1], &reply->status) &&
           unpack_int(&array.ptr[2], &reply->value) && unpack_bytes(&array.ptr[3], &reply->detail);
}
