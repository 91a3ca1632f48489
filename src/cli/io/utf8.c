#include "io/utf8.h"

/* The joiners U+200C and U+200D are left out: emoji and several scripts are written with them. */
static const struct {
    uint32_t first;
    uint32_t last;
} unprintable[] = {
    {0x0000, 0x001f},   /* C0 controls */
    {0x007f, 0x009f},   /* delete and C1 controls */
    {0x061c, 0x061c},   /* Arabic letter mark */
    {0x200b, 0x200b},   /* zero-width space */
    {0x200e, 0x200f},   /* direction marks */
    {0x2028, 0x202e},   /* line separators and direction overrides */
    {0x2060, 0x206f},   /* invisible operators and direction isolates */
    {0xfeff, 0xfeff},   /* byte-order mark */
    {0xfff9, 0xfffb},   /* annotation marks */
    {0xfffe, 0xffff},   /* non-characters */
    {0xe0000, 0xe007f}, /* invisible tag letters */
};

bool utf8_is_printable(uint32_t code)
{
    for (size_t i = 0; i < sizeof unprintable / sizeof unprintable[0]; i++) {
        if (code < unprintable[i].first)
            return true;
        if (code <= unprintable[i].last)
            return false;
    }
    return true;
}

size_t utf8_decode(const void *data, size_t available, uint32_t *code)
{
    static const uint32_t least_code[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    const unsigned char *text = data;

    *code = text[0];
    if (text[0] < 0x80)
        return 1;
    if (text[0] < 0xc0 || text[0] >= 0xf8)
        return 0;
    size_t len = 2 + (size_t)(text[0] >= 0xe0) + (size_t)(text[0] >= 0xf0);
    if (len > available)
        return 0;

    *code &= 0x7fU >> len;
    for (size_t i = 1; i < len; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        *code = *code << 6 | (text[i] & 0x3fU);
    }
    bool surrogate = *code >= 0xd800 && *code <= 0xdfff;
    return *code >= least_code[len] && *code <= 0x10ffff && !surrogate ? len : 0;
}

bool utf8_is_valid(const void *data, size_t len)
{
    const unsigned char *text = data;
    uint32_t code;

    for (size_t at = 0, step; at < len; at += step) {
        step = text[at] < 0x80 ? 1 : utf8_decode(text + at, len - at, &code);
        if (step == 0)
            return false;
    }
    return true;
}
