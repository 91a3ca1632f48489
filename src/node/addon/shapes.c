#include "shapes.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>

#define CREDIT_TO_BE_COMMON 16
#define MOST_CREDIT 64
#define MOST_EXACT_DIGITS 15

/* What stands for a leaf in a shape. lib/shapes.ts has the same list. */
enum {
    MARK_NUMBER = 1,
    MARK_STRING = 2,
    MARK_BOOLEAN = 3
};

#define EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

/* Where the first quote, backslash, control character or byte beyond ASCII is among eight; or 8. */
static size_t count_plain(const char *text)
{
    uint64_t word;
    memcpy(&word, text, sizeof word);
    word = le64toh(word);
    /* A subtraction borrows only from the bytes after one that has set its top bit. */
    uint64_t tops = word | (word - EACH_BYTE(' ')) | ((word ^ EACH_BYTE('"')) - EACH_BYTE(1)) |
                    ((word ^ EACH_BYTE('\\')) - EACH_BYTE(1));
    tops &= EACH_BYTE(0x80);
    return tops != 0 ? (size_t)__builtin_ctzll(tops) / 8 : sizeof word;
}

/* Each of these functions gives where its token ends, or NULL if the fast path cannot take it. */
static const char *scan_string(const char *at, const char *end)
{
    size_t plain = 8;
    for (at++; plain == 8 && end - at >= 8; at += plain)
        plain = count_plain(at);
    for (; at < end; at++) {
        if (*at == '"')
            return at + 1;
        if ((signed char)*at < ' ' || *at == '\\')
            break;
    }
    return NULL;
}

static const char *scan_digits(const char *at, const char *end, uint64_t *digits)
{
    for (; at < end && *at >= '0' && *at <= '9'; at++)
        *digits = *digits * 10 + (uint64_t)(*at - '0');
    return at;
}

/* The digits and the power of ten are both exact as doubles, so the quotient is rounded rightly. */
static const char *scan_number(const char *at, const char *end, double *number)
{
    static const double powers[] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                    1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
    bool is_negative = *at == '-';
    const char *first = at + is_negative;
    uint64_t digits = 0;
    at = scan_digits(first, end, &digits);
    ptrdiff_t whole = at - first;
    ptrdiff_t places = 0;
    if (whole == 0 || (whole > 1 && *first == '0'))
        return NULL;
    if (at < end && *at == '.') {
        const char *fraction = at + 1;
        at = scan_digits(fraction, end, &digits);
        if ((places = at - fraction) == 0)
            return NULL;
    }
    if (whole + places > MOST_EXACT_DIGITS)
        return NULL;
    *number = places > 0 ? (double)(int64_t)digits / powers[places] : (double)(int64_t)digits;
    if (is_negative)
        *number = -*number;
    return at;
}

static const char *scan_word(const char *at, const char *end, const char *word)
{
    size_t len = strlen(word);
    return (size_t)(end - at) >= len && memcmp(at, word, len) == 0 ? at + len : NULL;
}

/* Writes the shape, which is no longer than the text, and gives its length or 0. */
static size_t scan(const char *json, const char *end, char *shape, double *leaves)
{
    const double *last_leaf = leaves + MOST_LEAF_NUMBERS - 2;
    char *out = shape;
    for (const char *at = json, *next; at < end; at = next) {
        char mark = 0;
        switch (*at) {
        case '{':
        case '}':
        case '[':
        case ']':
        case ',':
        case ':':
            *out++ = *at;
            next = at + 1;
            continue;
        case '"':
            next = scan_string(at, end);
            if (next == NULL || (next < end && *next == ':'))
                break;
            mark = MARK_STRING;
            *leaves++ = (double)(at + 1 - json);
            *leaves++ = (double)(next - 1 - json);
            break;
        case 'n':
            next = scan_word(at, end, "null");
            break;
        case 't':
        case 'f':
            mark = MARK_BOOLEAN;
            next = *at == 't' ? scan_word(at, end, "true") : scan_word(at, end, "false");
            *leaves++ = *at == 't';
            break;
        default:
            mark = MARK_NUMBER;
            next = scan_number(at, end, leaves++);
        }
        if (next == NULL || leaves > last_leaf)
            return 0;
        if (mark != 0)
            *out++ = mark;
        else if (next - at <= 16 && end - at >= 16)
            out = (char *)memcpy(out, at, 16) + (next - at);
        else
            out = mempcpy(out, at, (size_t)(next - at));
    }
    return (size_t)(out - shape);
}

/* It reads up to seven bytes beyond `len`, which are zeros. */
static size_t place_of(const char *shape, size_t len)
{
    uint64_t hash = len;
    for (size_t i = 0; i < len; i += sizeof hash) {
        uint64_t word;
        memcpy(&word, shape + i, sizeof word);
        hash = (hash ^ word) * UINT64_C(0x9e3779b97f4a7c15);
        hash ^= hash >> 32;
    }
    return (hash >> 40) % SHAPE_COUNT;
}

static void contest(struct shape *place, const char *text, size_t len)
{
    if (place->credit > 0) {
        place->credit--;
        return;
    }
    char *copy = realloc(place->text, len);
    if (copy != NULL)
        *place = (struct shape){memcpy(copy, text, len), len, .credit = 1};
}

int shapes_match(struct shapes *shapes, const char *json, size_t len, double *leaves)
{
    char text[LONGEST_SHAPED_TEXT + sizeof(uint64_t)];
    size_t text_len = len <= LONGEST_SHAPED_TEXT ? scan(json, json + len, text, leaves) : 0;
    if (text_len == 0)
        return 0;
    memset(text + text_len, 0, sizeof(uint64_t));
    size_t index = place_of(text, text_len);
    struct shape *shape = &shapes->table[index];
    if (shape->len != text_len || memcmp(shape->text, text, text_len) != 0) {
        contest(shape, text, text_len);
        return 0;
    }
    shape->credit += shape->credit < MOST_CREDIT;
    if (shape->is_known)
        return (int)index + 1;
    return shape->credit >= CREDIT_TO_BE_COMMON ? -((int)index + 1) : 0;
}

void shapes_free(struct shapes *shapes)
{
    for (size_t i = 0; i < SHAPE_COUNT; i++)
        free(shapes->table[i].text);
}
