#include "base/pack.h"

#include <larder/object.h>

/* What follows a type byte: a big-endian count, then that many things, and some fixed bytes. */
struct form {
    uint8_t count_size;
    uint8_t children_each; /* 0 if the count is of bytes */
    uint8_t fixed;
};

#define FIRST_FORM 0xc0
#define NEVER_USED 0xc1

static const struct form forms[] = {
    {0, 0, 0}, {0, 0, 0}, {0, 0, 0}, {0, 0, 0},             /* nil, never used, false, true */
    {1, 0, 0}, {2, 0, 0}, {4, 0, 0},                        /* bin */
    {1, 0, 1}, {2, 0, 1}, {4, 0, 1},                        /* ext */
    {0, 0, 4}, {0, 0, 8},                                   /* float */
    {0, 0, 1}, {0, 0, 2}, {0, 0, 4}, {0, 0, 8},             /* unsigned */
    {0, 0, 1}, {0, 0, 2}, {0, 0, 4}, {0, 0, 8},             /* signed */
    {0, 0, 2}, {0, 0, 3}, {0, 0, 5}, {0, 0, 9}, {0, 0, 17}, /* fixext */
    {1, 0, 0}, {2, 0, 0}, {4, 0, 0},                        /* str */
    {2, 1, 0}, {4, 1, 0},                                   /* array */
    {2, 2, 0}, {4, 2, 0},                                   /* map */
};

/* Steps over one element's own bytes, and says how many elements it contains. */
static bool skip_element(const uint8_t **at, const uint8_t *end, uint64_t *children)
{
    if (*at == end || **at == NEVER_USED)
        return false;
    uint8_t type = *(*at)++;
    uint64_t payload = 0;
    *children = 0;

    if (type >= 0x80 && type < 0xa0) {
        *children = (type & 0x0fU) << (type < 0x90);
    } else if (type >= 0xa0 && type < FIRST_FORM) {
        payload = type & 0x1fU;
    } else if (type >= FIRST_FORM && type < FIRST_FORM + COUNT_OF(forms)) {
        const struct form *form = &forms[type - FIRST_FORM];
        if (form->count_size > end - *at)
            return false;
        uint64_t count = 0;
        for (unsigned i = 0; i < form->count_size; i++)
            count = count << 8 | *(*at)++;
        *children = count * form->children_each;
        payload = form->fixed + (form->children_each == 0 ? count : 0);
    }
    if (payload > (uint64_t)(end - *at))
        return false;
    *at += payload;
    return true;
}

bool pack_is_bounded(struct bytes bytes, size_t most)
{
    if (bytes.len == 0)
        return false;
    const uint8_t *at = bytes.data;
    const uint8_t *end = at + bytes.len;
    uint64_t owed[LARDER_MAX_DEPTH + 1];
    size_t depth = 0;
    owed[0] = 1;

    for (size_t seen = 0; seen < most; seen++) {
        uint64_t children;
        if (!skip_element(&at, end, &children))
            return false;
        owed[depth]--;
        if (children > 0) {
            if (depth == LARDER_MAX_DEPTH)
                return false;
            owed[++depth] = children;
        }
        while (owed[depth] == 0) {
            if (depth-- == 0)
                return at == end;
        }
    }
    return false;
}

larder_status unpack_bounded(struct bytes bytes, size_t most, msgpack_zone *zone,
                             msgpack_object *object)
{
    if (!pack_is_bounded(bytes, most))
        return LARDER_CORRUPT;
    size_t offset = 0;
    msgpack_unpack_return result = msgpack_unpack(bytes.data, bytes.len, &offset, zone, object);
    if (result == MSGPACK_UNPACK_SUCCESS)
        return LARDER_OK;
    return result == MSGPACK_UNPACK_NOMEM_ERROR ? LARDER_NO_MEMORY : LARDER_CORRUPT;
}
