#include "fuzz/script.h"

#include "fuzz/fuzz.h"
#include "store/entry.h"

void script_add(struct buffer *out, struct request request)
{
    static int64_t last_id;
    if (request.op == OP_HELLO)
        last_id = 0;
    else if (request.op == OP_WAKE)
        request.id = last_id;
    else if (request.op != OP_PROMOTE)
        request.id = ++last_id;
    require(request_encode(out, &request));
}

void script_write(struct buffer *out)
{
    const struct bytes tags = {"red\0blue", sizeof "red\0blue"};
    const struct bytes a = bytes_of("a");
    const struct bytes b = bytes_of("b");
    const struct bytes c = bytes_of("c");
    const struct request requests[] = {
        {OP_HELLO, .protocol = PROTOCOL_VERSION, .session = 7},
        {OP_SET, .key = a, .value = bytes_of("41"), .ttl_ms = 1000},
        {OP_SET, .key = b, .value = a, .tags = tags, .user_flags = 3, .condition = IF_ABSENT},
        {OP_SET, .ns = a, .key = b, .value = c, .flags = LARDER_NO_DISK, .quiet = true},
        {OP_WAKE},
        {OP_SET, .key = c, .value = c, .tags = tags},
        {OP_SET, .key = c, .value = b, .condition = IF_VERSION, .version = 1},
        {OP_SNAPSHOT},
        {OP_INCR, .key = a, .delta = 1, .idempotency_key = b},
        {OP_TOUCH, .key = b, .ttl_ms = LARDER_NEVER},
        {OP_LIMIT, .ns = c, .key = a, .limit = 2, .ttl_ms = 1000, .delta = 1, .idempotency_key = b},
        {OP_LIMIT, .ns = c, .key = b, .condition = 1, .limit = 99, .ttl_ms = 1000, .delta = 2},
        {OP_LIMIT, .key = a, .condition = 2, .limit = 9, .ttl_ms = 1000, .burst = 99, .delta = 1,
         .batch = 4},
        {OP_NOTE},
        {OP_PROMOTE, .hash = 1},
        {OP_RECORD_TIME, .tags = tags, .time_ms = 5},
        {OP_INVALIDATE, .tags = tags, .flags = INVALIDATE_COUNTED},
        {OP_DELETE, .key = a},
        {OP_FLUSH, .ns = a, .key = b},
        {OP_STATS},
        {OP_FLUSH_ALL},
        {OP_CHECK},
    };
    for (size_t i = 0; i < COUNT_OF(requests); i++)
        script_add(out, requests[i]);
}
