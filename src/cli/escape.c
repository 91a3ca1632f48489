/*
 * vis(3) and iswprint(3) do not serve here: both depend on the locale, which is often unset in a
 * container, and both pass the characters that reorder text on the screen.
 */
#include "escape.h"

#include <stdint.h>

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
    {0xd800, 0xdfff},   /* surrogates */
    {0xfeff, 0xfeff},   /* byte-order mark */
    {0xfff9, 0xfffb},   /* annotation marks */
    {0xfffe, 0xffff},   /* non-characters */
    {0xe0000, 0xe007f}, /* invisible tag letters */
};

static bool is_printable(uint32_t code)
{
    for (size_t i = 0; i < sizeof unprintable / sizeof unprintable[0]; i++) {
        if (code < unprintable[i].first)
            return true;
        if (code <= unprintable[i].last)
            return false;
    }
    return code <= 0x10ffff;
}

/* The length of the printable character at `text`, or 0 if there is none. */
static size_t printable_length(const unsigned char *text, size_t available)
{
    static const uint32_t least_code[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};

    if (text[0] < 0x80)
        return is_printable(text[0]) ? 1 : 0;
    if (text[0] < 0xc0 || text[0] >= 0xf8)
        return 0;
    size_t len = 2 + (size_t)(text[0] >= 0xe0) + (size_t)(text[0] >= 0xf0);
    if (len > available)
        return 0;

    uint32_t code = text[0] & (0x7fU >> len);
    for (size_t i = 1; i < len; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (text[i] & 0x3fU);
    }
    return code >= least_code[len] && is_printable(code) ? len : 0;
}

static const char *named_escape(unsigned char byte, enum escape_style style)
{
    switch (byte) {
    case '\n':
        return "\\n";
    case '\r':
        return "\\r";
    case '\t':
        return "\\t";
    case '\\':
        return style == ESCAPE_MESSAGE ? NULL : "\\\\";
    case '"':
        return style == ESCAPE_QUOTED ? "\\\"" : NULL;
    default:
        return NULL;
    }
}

bool escape_write(FILE *stream, const void *data, size_t len, enum escape_style style)
{
    const unsigned char *text = data;
    bool written = true;

    for (size_t at = 0; at < len && written;) {
        const char *name = named_escape(text[at], style);
        size_t printable = printable_length(text + at, len - at);
        if (name != NULL)
            written = fputs(name, stream) >= 0;
        else if (printable == 0)
            written = fprintf(stream, "\\x%02x", text[at]) >= 0;
        else
            written = fwrite(text + at, 1, printable, stream) == printable;
        at += printable == 0 ? 1 : printable;
    }
    return written;
}
