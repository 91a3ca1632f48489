#include "io/msgpack_check.h"

#include <stdint.h>

/* What follows a first byte: a count, then bytes or objects in proportion to it. */
struct form {
    uint8_t count_size;
    uint8_t fixed_size;
    uint8_t objects_each; /* 0: the count is of bytes */
    uint8_t count;        /* if the first byte holds it */
};

static struct form form_of(uint8_t first)
{
    /* clang-format off */
    static const struct form from_0xc0[] = {
        {0}, {0}, {0}, {0},                      /* nil, unused, false, true */
        {1}, {2}, {4},                           /* binary */
        {1, 1}, {2, 1}, {4, 1},                  /* extensions */
        {0, 4}, {0, 8},                          /* floats */
        {0, 1}, {0, 2}, {0, 4}, {0, 8},          /* unsigned integers */
        {0, 1}, {0, 2}, {0, 4}, {0, 8},          /* signed integers */
        {0, 2}, {0, 3}, {0, 5}, {0, 9}, {0, 17}, /* extensions of a fixed size */
        {1}, {2}, {4},                           /* strings */
        {2, 0, 1}, {4, 0, 1},                    /* arrays */
        {2, 0, 2}, {4, 0, 2},                    /* maps */
    };
    /* clang-format on */
    if (first < 0x80 || first >= 0xe0)
        return (struct form){0};
    if (first < 0xa0)
        return (struct form){.objects_each = first < 0x90 ? 2 : 1, .count = first & 0x0f};
    return first < 0xc0 ? (struct form){.count = first & 0x1f} : from_0xc0[first - 0xc0];
}

bool is_one_msgpack_object(const void *data, size_t len)
{
    const uint8_t *bytes = data;
    uint64_t at = 0;
    for (uint64_t pending = 1; pending > 0; pending--) {
        if (at + pending > len || bytes[at] == 0xc1)
            return false;
        struct form form = form_of(bytes[at++]);
        if (at + form.count_size > len)
            return false;
        uint64_t count = form.count;
        for (uint8_t i = 0; i < form.count_size; i++)
            count = count << 8 | bytes[at++];
        at += form.fixed_size + (form.objects_each == 0 ? count : 0);
        pending += count * form.objects_each;
    }
    return at == len;
}
