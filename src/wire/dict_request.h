/* OP_DICT: a change to a dict, as a request's fields carry it. */
#ifndef WIRE_DICT_REQUEST_H
#define WIRE_DICT_REQUEST_H

#include "store/dict_effect.h"
#include "wire/message.h"

/* Whether the operation names a key. The others go as OP_DICT_WHOLE. */
static inline bool dict_op_has_key(int64_t op)
{
    return op >= 0 && op < LARDER_DICT_EXPIRE_ALL;
}

static inline struct dict_change dict_change_of(const struct request *request,
                                                const struct name *name)
{
    struct dict_change change = {
        .op = (larder_dict_op)request->condition,
        .flags = (uint32_t)request->flags,
        .now = request->time_ms,
        .entry = {.name = *name,
                  .value = request->value,
                  .tags = request->tags,
                  .user_flags = (uint32_t)request->user_flags,
                  .type = (larder_type)request->type,
                  .no_disk = request->flags & LARDER_NO_DISK,
                  .version = (uint64_t)request->version,
                  .expires = request->expires},
        .step = double_of_bits(request->delta),
        .initial = double_of_bits(request->initial),
    };
    struct bytes tag;
    for (struct bytes rest = request->tags; tags_next(&rest, &tag);)
        change.entry.tag_count++;
    return change;
}

#endif
