/*
 * vis(3) and iswprint(3) do not serve here: both depend on the locale, which is often unset in a
 * container, and both pass the characters that reorder text on the screen.
 */
#include "io/escape.h"

#include "io/utf8.h"

size_t escape_printable_length(const void *data, size_t available)
{
    uint32_t code;
    size_t len = utf8_decode(data, available, &code);
    return len > 0 && utf8_is_printable(code) ? len : 0;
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
        size_t printable = escape_printable_length(text + at, len - at);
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
