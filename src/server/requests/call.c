#include "server/requests/call.h"

larder_status call_entry(struct call *call, struct entry *entry)
{
    const struct request *request = call->request;
    int64_t known =
        LARDER_NO_DISK | (request->op == OP_SET ? LARDER_SET_KEEP_EXPIRY | LARDER_SET_NO_EVICT : 0);
    if ((request->flags & ~known) || (uint64_t)request->user_flags > UINT32_MAX ||
        (uint64_t)request->type > UINT8_MAX)
        return FAIL(call->error, LARDER_INVALID, "the flags are not known");
    *entry = (struct entry){
        .name = call->name,
        .value = request->value,
        .tags = request->tags,
        .tag_count = call->tag_count,
        .user_flags = (uint32_t)request->user_flags,
        .type = (larder_type)request->type,
        .no_disk = request->flags & LARDER_NO_DISK,
        .version = (uint64_t)request->version,
    };
    return LARDER_OK;
}
