#include <larder/dict.h>

#include "base/util.h"

#define TOP_BITS UINT64_C(0x8080808080808080)

/* Of the character at `text`, which is not ASCII; 0 if it is malformed. */
static size_t character_len(const uint8_t *text, size_t available)
{
    size_t len = 2 + (size_t)(text[0] >= 0xe0) + (size_t)(text[0] >= 0xf0);
    if (text[0] < 0xc2 || text[0] > 0xf4 || len > available)
        return 0;
    /* These bounds rule out overlong forms, surrogates, and what lies beyond U+10FFFF. */
    uint8_t least = text[0] == 0xe0 ? 0xa0 : text[0] == 0xf0 ? 0x90 : 0x80;
    uint8_t most = text[0] == 0xed ? 0x9f : text[0] == 0xf4 ? 0x8f : 0xbf;
    for (size_t i = 1; i < len; i++) {
        if (text[i] < least || text[i] > most)
            return 0;
        least = 0x80;
        most = 0xbf;
    }
    return len;
}

static bool is_ascii_block(const uint8_t *text)
{
    uint64_t words[2];
    memcpy(words, text, sizeof words);
    return ((words[0] | words[1]) & TOP_BITS) == 0;
}

larder_type larder_string_type(const void *data, size_t len)
{
    const size_t block = 2 * sizeof(uint64_t);
    const uint8_t *text = data;
    for (size_t at = 0, step; at < len; at += step) {
        /* The last block may overlap what has been seen. */
        if (len >= block && is_ascii_block(text + min_u64(at, len - block)))
            step = block;
        else if ((step = text[at] < 0x80 ? 1 : character_len(text + at, len - at)) == 0)
            return LARDER_TYPE_BYTES;
    }
    return LARDER_TYPE_TEXT;
}
