/* Jansson would pass C1 controls through, and has no integers above INT64_MAX. */
#include "io/emit_json.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "io/base64.h"
#include "io/output.h"
#include "io/utf8.h"

static size_t depth;
static bool comma_is_due;

static void put(const char *text)
{
    output_bytes(text, strlen(text));
}

static void begin_value(const char *name, const char *suffix)
{
    if (comma_is_due)
        put(", ");
    comma_is_due = false;
    if (name != NULL) {
        put("\"");
        put(name);
        put(suffix);
        put("\": ");
    }
}

static void end_value(void)
{
    comma_is_due = depth > 0;
    if (depth == 0)
        put("\n");
}

void emit_open(const char *name, char bracket)
{
    begin_value(name, "");
    output_bytes(&bracket, 1);
    depth++;
}

void emit_close(char bracket)
{
    output_bytes(&bracket, 1);
    depth--;
    end_value();
}

static void put_escape(uint32_t code)
{
    static const char *const named[] = {
        ['\t'] = "\\t", ['\n'] = "\\n", ['\r'] = "\\r", ['"'] = "\\\"", ['\\'] = "\\\\"};

    if (code < sizeof named / sizeof named[0] && named[code] != NULL)
        put(named[code]);
    else if (code < 0x10000)
        output_format("\\u%04" PRIx32, code);
    else
        output_format("\\u%04" PRIx32 "\\u%04" PRIx32, 0xd800 + ((code - 0x10000) >> 10),
                      0xdc00 + (code & 0x3ff));
}

static void put_string(const char *text, size_t len)
{
    size_t written = 0;

    put("\"");
    for (size_t at = 0; at < len;) {
        uint32_t code;
        size_t step = utf8_decode(text + at, len - at, &code);
        if (step == 0 || code == '"' || code == '\\' || !utf8_is_printable(code)) {
            output_bytes(text + written, at - written);
            put_escape(step == 0 ? 0xfffd : code);
            step += step == 0;
            written = at + step;
        }
        at += step;
    }
    if (written < len)
        output_bytes(text + written, len - written);
    put("\"");
}

static void put_base64(const char *data, size_t len)
{
    enum {
        GROUPS = 1024
    };
    char text[4 * GROUPS];

    put("\"");
    for (size_t at = 0; at < len; at += 3 * GROUPS) {
        size_t piece = len - at < 3 * GROUPS ? len - at : 3 * GROUPS;
        output_bytes(text, base64_encode(text, data + at, piece));
    }
    put("\"");
}

void emit_name(const char *text, size_t len)
{
    begin_value(NULL, "");
    put_string(text, len);
    put(": ");
}

void emit_string(const char *name, const char *text, size_t len)
{
    begin_value(name, "");
    put_string(text, len);
    end_value();
}

void emit_base64(const char *name, const char *data, size_t len)
{
    begin_value(name, "_base64");
    put_base64(data, len);
    end_value();
}

void emit_bytes(const char *name, const void *data, size_t len)
{
    (utf8_is_valid(data, len) ? emit_string : emit_base64)(name, data, len);
}

void emit_text(const char *name, const char *text)
{
    emit_bytes(name, text, strlen(text));
}

void emit_texts(const char *name, const char *const *texts, size_t count)
{
    bool valid = true;
    for (size_t i = 0; i < count; i++)
        valid &= utf8_is_valid(texts[i], strlen(texts[i]));

    begin_value(name, valid ? "" : "_base64");
    emit_open(NULL, '[');
    for (size_t i = 0; i < count; i++)
        (valid ? emit_string : emit_base64)(NULL, texts[i], strlen(texts[i]));
    emit_close(']');
}

static void emit_literal(const char *name, const char *text)
{
    begin_value(name, "");
    put(text);
    end_value();
}

void emit_null(const char *name)
{
    emit_literal(name, "null");
}

void emit_bool(const char *name, bool value)
{
    emit_literal(name, value ? "true" : "false");
}

void emit_int(const char *name, int64_t value)
{
    begin_value(name, "");
    output_format("%" PRId64, value);
    end_value();
}

void emit_uint(const char *name, uint64_t value)
{
    begin_value(name, "");
    output_format("%" PRIu64, value);
    end_value();
}

void format_real(char text[32], double value)
{
    for (int digits = 15; digits <= 17; digits++) {
        int len = snprintf(text, 32, "%.*g", digits, value);
        if (strpbrk(text, ".en") == NULL)
            memcpy(text + len, ".0", sizeof ".0");
        if (strtod(text, NULL) == value)
            break;
    }
}

void emit_real(const char *name, double value)
{
    char text[32];
    format_real(text, value);
    emit_literal(name, text);
}

void emit_document(const char *text, size_t len)
{
    bool in_string = false;
    bool is_escaped = false;

    begin_value(NULL, "");
    for (size_t at = 0, step; at < len; at += step) {
        uint32_t code;
        step = utf8_decode(text + at, len - at, &code);
        if (!in_string && (code == ',' || code == ':'))
            put(code == ',' ? ", " : ": ");
        else if (in_string && !utf8_is_printable(code))
            put_escape(code);
        else if (in_string || code > ' ')
            output_bytes(text + at, step);
        in_string ^= code == '"' && !is_escaped;
        is_escaped = code == '\\' && !is_escaped;
    }
    end_value();
}

void emit_ms(const char *name, int64_t ms)
{
    if (ms == LARDER_NEVER)
        emit_null(name);
    else
        emit_int(name, ms);
}
