/* msgpack-c, made safe for bytes that anyone may have written. */
#ifndef BASE_PACK_H
#define BASE_PACK_H

#include <msgpack.h>

#include "base/buffer.h"
#include "base/error.h"

/* Appends to a buffer, and remembers if it ran out of memory. */
struct packer {
    msgpack_packer to;
    struct buffer *buffer;
    size_t start;
    bool failed;
};

static inline int packer_write(void *data, const char *bytes, size_t len)
{
    struct packer *packer = data;
    packer->failed |= !buffer_append(packer->buffer, bytes, len);
    return 0;
}

static inline void packer_begin(struct packer *packer, struct buffer *buffer)
{
    *packer = (struct packer){.buffer = buffer, .start = buffer_len(buffer)};
    msgpack_packer_init(&packer->to, packer, packer_write);
}

/* False without memory, and then the buffer is as it was at packer_begin(). */
static inline bool packer_end(struct packer *packer)
{
    if (packer->failed)
        buffer_truncate(packer->buffer, packer->start);
    return !packer->failed;
}

static inline void pack_text(struct packer *packer, const char *text)
{
    size_t len = strlen(text);
    msgpack_pack_str(&packer->to, len);
    packer_write(packer, text, len);
}

/*
 * Whether `bytes` is exactly one object, of at most `most` elements in all and LARDER_MAX_DEPTH
 * levels. msgpack-c allocates for whatever count a header claims, so this comes first.
 */
bool pack_is_bounded(struct bytes bytes, size_t most);

/* Unpacks into `zone`; strings point into `bytes`. Fails as LARDER_CORRUPT or LARDER_NO_MEMORY. */
larder_status unpack_bounded(struct bytes bytes, size_t most, msgpack_zone *zone,
                             msgpack_object *object);

#endif
