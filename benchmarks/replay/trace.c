#include "replay/trace.h"

#include <err.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <larder/larder.h>

#define CHUNK (1U << 20)
#define UTF8_MARK "\xef\xbb\xbf"

/* Finds a key's index. A slot holds the index plus one, and the table is never over half full. */
struct dictionary {
    uint32_t *slots;
    size_t size;
};

static void *allocated(void *memory)
{
    if (memory == NULL)
        err(1, "cannot hold the trace in memory");
    return memory;
}

/* Sets trace->text, with a newline added, and returns its length. */
static size_t read_text(struct trace *trace, const char *path)
{
    gzFile file = gzopen(path, "rb");
    if (file == NULL)
        err(2, "%s", path);

    size_t len = 0;
    size_t capacity = 0;
    int got;
    do {
        if (capacity - len <= CHUNK) {
            capacity = 2 * (capacity + CHUNK);
            trace->text = allocated(realloc(trace->text, capacity));
        }
        got = gzread(file, trace->text + len, CHUNK);
        len += got > 0 ? (size_t)got : 0;
    } while (got > 0);

    /* To gzread() a truncated stream is just the end of the file. */
    int code;
    const char *message = gzerror(file, &code);
    if (code != Z_OK)
        errx(2, "%s%s", message, code == Z_ERRNO ? "" : "; the gzip file is truncated or damaged");
    gzclose(file);

    trace->text[len] = '\n';
    return len + 1;
}

static bool begins_with(const char *text, size_t len, const char *prefix)
{
    return len >= strlen(prefix) && memcmp(text, prefix, strlen(prefix)) == 0;
}

static bool is_blank(char c)
{
    return c == ' ' || c == '\t';
}

static bool ends_line(char c)
{
    return c == '\n' || c == '\r';
}

static struct trace_key trimmed(const char *line, size_t len)
{
    const char *end = line + len;
    if (begins_with(line, len, UTF8_MARK))
        line += strlen(UTF8_MARK);
    while (line < end && is_blank(line[0]))
        line++;
    while (line < end && is_blank(end[-1]))
        end--;
    return (struct trace_key){line, (size_t)(end - line)};
}

static void check_key(struct trace_key key, const char *path, size_t line)
{
    for (size_t i = 0; i < key.len; i++) {
        unsigned char c = (unsigned char)key.bytes[i];
        if (c < ' ' && c != '\t')
            errx(2, "%s:%zu: byte 0x%02x is not text%s; a trace is UTF-8, plain or gzipped", path,
                 line, c, c == 0 ? " (is the file UTF-16?)" : "");
    }
    if (key.len > LARDER_MAX_KEY_LEN)
        errx(2, "%s:%zu: the key is %zu bytes; the limit is %d", path, line, key.len,
             LARDER_MAX_KEY_LEN);
}

static uint32_t intern(struct trace *trace, struct dictionary *dictionary, struct trace_key key)
{
    size_t at = XXH3_64bits(key.bytes, key.len) % dictionary->size;
    for (; dictionary->slots[at] != 0; at = (at + 1) % dictionary->size) {
        uint32_t index = dictionary->slots[at] - 1;
        const struct trace_key *known = &trace->keys[index];
        if (known->len == key.len && memcmp(known->bytes, key.bytes, key.len) == 0)
            return index;
    }
    trace->keys[trace->key_count] = key;
    dictionary->slots[at] = ++trace->key_count;
    return trace->key_count - 1;
}

static void parse(struct trace *trace, size_t len, const char *path)
{
    const char *text = trace->text;
    size_t most = 1;
    for (size_t i = 1; i < len; i++)
        most += ends_line(text[i]) && !ends_line(text[i - 1]);
    if (most >= UINT32_MAX)
        errx(2, "%s has %zu lines; the limit is %u", path, most - 1, UINT32_MAX - 2);

    trace->requests = allocated(calloc(most, sizeof *trace->requests));
    trace->keys = allocated(calloc(most, sizeof *trace->keys));
    struct dictionary dictionary = {allocated(calloc(2 * most, sizeof(uint32_t))), 2 * most};

    for (size_t start = 0, end = 0, line = 1; start < len; start = ++end, line++) {
        while (!ends_line(text[end]))
            end++;
        struct trace_key key = trimmed(text + start, end - start);
        check_key(key, path, line);
        if (key.len > 0)
            trace->requests[trace->request_count++] = intern(trace, &dictionary, key);
        if (text[end] == '\r' && text[end + 1] == '\n')
            end++;
    }
    free(dictionary.slots);
}

void trace_read(struct trace *trace, const char *path)
{
    *trace = (struct trace){0};
    size_t len = read_text(trace, path);
    if (begins_with(trace->text, len, "\xff\xfe") || begins_with(trace->text, len, "\xfe\xff"))
        errx(2, "%s is UTF-16; convert it with: iconv -f UTF-16 -t UTF-8", path);
    parse(trace, len, path);
    if (trace->request_count == 0)
        errx(2, "%s has no keys", path);
}

void trace_free(struct trace *trace)
{
    free(trace->requests);
    free(trace->keys);
    free(trace->text);
}
