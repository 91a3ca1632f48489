/*
 * msgpack arrays that hold only integers and strings of bytes: every request, reply and record.
 *
 * Going through msgpack-c's callbacks and object tree took a third of a pipelined write. Packing
 * here is still its code, instantiated on a bare pointer; unpacking reads in place, in one pass,
 * and so has nothing to allocate for a count that a header claims.
 */
#ifndef BASE_FLAT_H
#define BASE_FLAT_H

#include <endian.h>
#include <msgpack.h>

#include "base/util.h"

/* The most that an integer, or the header of an array or of bytes, can take. */
#define FLAT_ELEMENT_SIZE 9

/* Defines flat_pack_array(), flat_pack_int64(), flat_pack_bin() and the like, which advance *to. */
#define msgpack_pack_user uint8_t **
#define msgpack_pack_append_buffer(to, bytes, len) return *(to) = mempcpy(*(to), bytes, len), 0
#define msgpack_pack_inline_func(name) static inline int flat_pack##name
#define msgpack_pack_inline_func_cint(name) static inline int flat_pack##name
#define msgpack_pack_inline_func_fixint(name) static inline int flat_pack_fix##name
/* The template packs a timestamp by calling this name, whatever it is instantiated as. */
#define msgpack_pack_ext flat_pack_ext
#include <msgpack/pack_template.h>
#undef msgpack_pack_ext

static inline void flat_pack_bytes(uint8_t **to, struct bytes bytes)
{
    flat_pack_bin(to, bytes.len);
    *to = bytes_copy(*to, bytes);
}

/* Once anything is malformed, `sound` is false and every further read gives zero or nothing. */
struct flat {
    const uint8_t *at;
    const uint8_t *end;
    bool sound;
};

ALWAYS_INLINE uint64_t flat_fail(struct flat *flat)
{
    flat->sound = false;
    flat->at = flat->end;
    return 0;
}

/* A big-endian number of 1, 2, 4 or 8 bytes. */
ALWAYS_INLINE uint64_t flat_number(struct flat *flat, unsigned size)
{
    uint64_t number = 0;
    if (UNLIKELY((size_t)(flat->end - flat->at) < size))
        return flat_fail(flat);
    if (size == sizeof number) {
        memcpy(&number, flat->at, sizeof number);
        flat->at += size;
        return be64toh(number);
    }
    while (size-- > 0)
        number = number << 8 | *flat->at++;
    return number;
}

/* Starts on `bytes`, and returns the number of elements that its array claims. */
ALWAYS_INLINE uint64_t flat_open(struct flat *flat, struct bytes bytes)
{
    const uint8_t *start = bytes.len > 0 ? bytes.data : (const void *)"";
    *flat = (struct flat){start, start + bytes.len, true};
    uint64_t type = flat_number(flat, 1);
    if (type >= 0x90 && type <= 0x9f)
        return type & 0x0f;
    return type == 0xdc || type == 0xdd ? flat_number(flat, 2U << (type - 0xdc)) : flat_fail(flat);
}

ALWAYS_INLINE int64_t flat_int(struct flat *flat)
{
    uint64_t type = flat_number(flat, 1);
    if (type <= 0x7f || type >= 0xe0)
        return type <= 0x7f ? (int64_t)type : (int64_t)type - 0x100;
    if (type < 0xcc || type > 0xd3)
        return (int64_t)flat_fail(flat);

    static const uint8_t sizes[] = {1, 2, 4, 8, 1, 2, 4, 8};
    unsigned size = sizes[type - 0xcc];
    uint64_t number = flat_number(flat, size);
    if (type <= 0xcf)
        return (int64_t)(number <= INT64_MAX ? number : flat_fail(flat));
    uint64_t sign = UINT64_C(1) << (8 * size - 1) % 64;
    return (int64_t)((number ^ sign) - sign);
}

/* A bin or a str, borrowed. */
ALWAYS_INLINE struct bytes flat_bytes(struct flat *flat)
{
    uint64_t type = flat_number(flat, 1);
    uint64_t len;
    if (type >= 0xc4 && type <= 0xc6)
        len = flat_number(flat, 1U << (type - 0xc4));
    else if (type >= 0xd9 && type <= 0xdb)
        len = flat_number(flat, 1U << (type - 0xd9));
    else
        len = type >= 0xa0 && type <= 0xbf ? type & 0x1f : flat_fail(flat);
    if (UNLIKELY(len > (uint64_t)(flat->end - flat->at)))
        len = flat_fail(flat);
    flat->at += len;
    return (struct bytes){flat->at - len, len};
}

/* Whether all that was read was sound, and nothing is left. */
ALWAYS_INLINE bool flat_close(const struct flat *flat)
{
    return flat->sound && flat->at == flat->end;
}

#endif
