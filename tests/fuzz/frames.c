/* The wire's decoders, and the guard in front of msgpack-c. Each gets the input and its frames. */
#include "base/flat.h"
#include "fuzz/fuzz.h"
#include "fuzz/script.h"
#include "wire/stats.h"

static struct bytes body_of(const struct buffer *frame)
{
    struct bytes body;
    require(frame_split(buffer_bytes(frame), SIZE_MAX, &body) == FRAME_WHOLE);
    require(FRAME_HEADER + body.len == buffer_len(frame));
    return body;
}

/* What was decoded has to survive being encoded and decoded again. */
static void try_request(struct bytes body)
{
    struct request request;
    struct buffer first = {0};
    struct buffer second = {0};
    if (!request_decode(body, &request))
        return;
    require(request.op < OP_COUNT && request_encode(&first, &request));
    require(request_decode(body_of(&first), &request) && request_encode(&second, &request));
    require(bytes_equal(buffer_bytes(&first), buffer_bytes(&second)));
    buffer_free(&first);
    buffer_free(&second);
}

static void try_stats(struct bytes body)
{
    larder_stats stats[2];
    struct buffer encoded = {0};
    if (stats_decode(body, &stats[0]) != LARDER_OK)
        return;
    require(stats_encode(&encoded, &stats[0]));
    require(stats_decode(buffer_bytes(&encoded), &stats[1]) == LARDER_OK);
    require(bytes_equal((struct bytes){&stats[0], sizeof *stats},
                        (struct bytes){&stats[1], sizeof *stats}));
    buffer_free(&encoded);
}

static void try_reply(struct bytes body)
{
    struct reply reply;
    struct reply again;
    struct buffer frame = {0};
    if (!reply_decode(body, &reply))
        return;
    require(reply_encode(&frame, &reply) && reply_decode(body_of(&frame), &again));
    require(again.id == reply.id && again.status == reply.status && again.value == reply.value &&
            bytes_equal(again.detail, reply.detail));
    buffer_free(&frame);
    try_stats(reply.detail);
}

/* Our reader of flat arrays has to see in one what msgpack-c sees. */
static void compare_flat(struct bytes body, const msgpack_object_array *array)
{
    struct flat flat;
    require(flat_open(&flat, body) == array->size || !flat.sound);
    for (uint32_t i = 0; i < array->size && flat.sound; i++) {
        const msgpack_object *element = &array->ptr[i];
        struct flat as_bytes = flat;
        struct bytes bytes = flat_bytes(&as_bytes);
        int64_t number = flat_int(&flat);
        if (flat.sound) {
            require(element->type == (number < 0 ? MSGPACK_OBJECT_NEGATIVE_INTEGER
                                                 : MSGPACK_OBJECT_POSITIVE_INTEGER));
            require(number == element->via.i64);
        } else if (as_bytes.sound) {
            require(element->type == MSGPACK_OBJECT_BIN || element->type == MSGPACK_OBJECT_STR);
            require(
                bytes_equal(bytes, (struct bytes){element->via.bin.ptr, element->via.bin.size}));
            flat = as_bytes;
        }
    }
    require(!flat.sound || flat_close(&flat));
}

/* If the guard lets a false count through, libFuzzer's limit on one allocation reports it. */
static void try_object(struct bytes body, msgpack_zone *zone)
{
    msgpack_object object;
    larder_status status = unpack_bounded(body, SIZE_MAX, zone, &object);
    require(status == (pack_is_bounded(body, SIZE_MAX) ? LARDER_OK : LARDER_CORRUPT));
    if (status != LARDER_OK)
        return;
    if (object.type == MSGPACK_OBJECT_ARRAY)
        compare_flat(body, &object.via.array);

    struct buffer packed = {0};
    struct packer packer;
    packer_begin(&packer, &packed);
    require(msgpack_pack_object(&packer.to, object) == 0 && packer_end(&packer));
    require(pack_is_bounded(buffer_bytes(&packed), body.len));
    buffer_free(&packed);
}

static void try_all(struct bytes body, msgpack_zone *zone)
{
    try_request(body);
    try_reply(body);
    try_stats(body);
    try_object(body, zone);
}

void target_run(struct bytes input)
{
    msgpack_zone *zone = msgpack_zone_new(KIB);
    require(zone != NULL);
    try_all(input, zone);
    for (struct bytes body; frame_split(input, FRAME_ALLOWANCE, &body) == FRAME_WHOLE;) {
        try_all(body, zone);
        take_bytes(&input, FRAME_HEADER + body.len);
    }
    msgpack_zone_free(zone);
}

void target_seed(void)
{
    struct buffer input = {0};
    script_write(&input);
    seed_add("requests", &input);

    struct buffer stats = {0};
    require(stats_encode(&stats, &(larder_stats){.pid = 1, .bytes = GIB, .hit_rate = 0.5}));
    require(reply_encode(&input, &(struct reply){1, STATUS_RUN, 64}));
    require(reply_encode(&input, &(struct reply){65, .detail = buffer_bytes(&stats)}));
    seed_add("replies", &input);
    seed_add("statistics", &stats);

    put_bytes(&input, bytes_of("\xdd\x7f\xff\xff\xff"));
    seed_add("array-of-two-billion", &input);
    for (int depth = 0; depth < 32; depth++)
        put_bytes(&input, bytes_of("\x91"));
    put_bytes(&input, bytes_of("\xc0"));
    seed_add("deep", &input);
}
