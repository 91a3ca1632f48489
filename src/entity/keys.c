#include "entity/keys.h"

#include <sha2.h>
#include <stdlib.h>
#include <string.h>

#define HASH_DIGITS 32

/* No key whose values are this short can be over the limit. */
#define MAX_PLAIN_VALUE (LARDER_MAX_KEY_LEN / LARDER_MAX_PARAMS / 2)

/* Writes up to `end`, and from there on only hashes. */
struct writer {
    char *body; /* where the head ends */
    char *at;
    char *end;
    bool has_overflowed;
    SHA2_CTX hash;
};

__attribute__((noinline)) static void overflow(struct writer *writer, const char *bytes, size_t len)
{
    if (!writer->has_overflowed) {
        SHA256Init(&writer->hash);
        SHA256Update(&writer->hash, (uint8_t *)writer->body, (size_t)(writer->at - writer->body));
        writer->has_overflowed = true;
        writer->at = writer->end;
    }
    SHA256Update(&writer->hash, (const uint8_t *)bytes, len);
}

static inline void write_bytes(struct writer *writer, const char *bytes, size_t len)
{
    if (len <= (size_t)(writer->end - writer->at))
        writer->at = mempcpy(writer->at, bytes, len);
    else
        overflow(writer, bytes, len);
}

static inline bool needs_escape(unsigned char byte, bool keeps_colons)
{
    static const bool escaped[256] = {['%'] = true, ['#'] = true, [':'] = true, [0x7f] = true};
    return byte <= ' ' || (escaped[byte] && !(keeps_colons && byte == ':'));
}

static inline void write_escaped(struct writer *writer, struct slice text, bool keeps_colons)
{
    static const char digits[] = "0123456789ABCDEF";
    size_t start = 0;
    for (size_t i = 0; i < text.len; i++) {
        unsigned char byte = (unsigned char)text.data[i];
        if (!needs_escape(byte, keeps_colons))
            continue;
        write_bytes(writer, text.data + start, i - start);
        write_bytes(writer, (char[]){'%', digits[byte >> 4], digits[byte & 15]}, 3);
        start = i + 1;
    }
    write_bytes(writer, text.data + start, text.len - start);
}

static inline void begin(struct writer *writer, char *key, size_t head_len, size_t limit)
{
    writer->body = writer->at = key + head_len;
    writer->end = key + limit;
    writer->has_overflowed = false;
}

static size_t finish(struct writer *writer, const char *key)
{
    if (writer->has_overflowed) {
        char hex[SHA256_DIGEST_STRING_LENGTH];
        SHA256End(&writer->hash, hex);
        writer->body[0] = '#';
        writer->at = mempcpy(writer->body + 1, hex, HASH_DIGITS);
    }
    *writer->at = '\0';
    return (size_t)(writer->at - key);
}

static size_t write_params(char *key, size_t head_len, size_t limit, const struct entity_type *type,
                           const struct values *values, param_mask mask)
{
    struct writer writer;
    begin(&writer, key, head_len, limit);
    for (unsigned i = 0; i < type->param_count; i++) {
        if (!(mask >> i & 1))
            continue;
        write_bytes(&writer, ":", 1);
        write_bytes(&writer, type->params[i].data, type->params[i].len);
        write_bytes(&writer, "=", 1);
        write_escaped(&writer, values->of[i], false);
    }
    return finish(&writer, key);
}

static size_t write_head(char *head, const char *prefix, const char *word, const char *entity,
                         const char *variant)
{
    char *end = stpcpy(stpcpy(stpcpy(head, prefix), word), entity);
    if (variant != NULL)
        end = stpcpy(stpcpy(end, "/"), variant);
    return (size_t)(end - head);
}

size_t key_head(char *head, const char *prefix, const struct entity_type *type, const char *name)
{
    return write_head(head, prefix, "entry:", type->row.name, name);
}

/* The pieces of a key are mostly too short to be worth a call to memcpy(). */
static inline char *copy_piece(char *to, struct slice piece)
{
    const size_t word = 8;
    if (piece.len >= word) {
        for (size_t at = 0; at + word < piece.len; at += word)
            memcpy(to + at, piece.data + at, word);
        memcpy(to + piece.len - word, piece.data + piece.len - word, word);
    } else {
        for (size_t at = 0; at < piece.len; at++)
            to[at] = piece.data[at];
    }
    return to + piece.len;
}

/* What write_params() would, for values that are short and need no escape. Otherwise 0. */
static size_t write_unescaped(char *key, size_t head_len, const struct entity_type *type,
                              const struct values *values)
{
    char *at = key + head_len;
    for (unsigned i = 0; i < type->param_count; i++) {
        struct slice value = values->of[i];
        if (value.len > MAX_PLAIN_VALUE)
            return 0;
        *at++ = ':';
        at = copy_piece(at, type->params[i]);
        *at++ = '=';
        for (size_t j = 0; j < value.len; j++) {
            char byte = value.data[j];
            if (needs_escape((unsigned char)byte, false))
                return 0;
            *at++ = byte;
        }
    }
    *at = '\0';
    return (size_t)(at - key);
}

size_t key_of_entry(char *key, struct slice head, const struct entity_type *type,
                    const struct values *values)
{
    if (head.data != key)
        copy_piece(key, head);
    size_t len = write_unescaped(key, head.len, type, values);
    if (len > 0)
        return len;
    size_t most = key_room(head.len, type, values) - 1;
    return write_params(key, head.len, most < LARDER_MAX_KEY_LEN ? most : LARDER_MAX_KEY_LEN, type,
                        values, all_params(type));
}

size_t key_of_dependency(char tag[LARDER_MAX_TAG_LEN + 1], const char *prefix,
                         const struct entity_type *type, const struct values *values, param_mask by,
                         bool is_wildcard)
{
    size_t head_len = write_head(tag, prefix, "dep:", type->row.name, is_wildcard ? "any" : NULL);
    return write_params(tag, head_len, LARDER_MAX_TAG_LEN, type, values, by);
}

size_t key_of_self(char tag[LARDER_MAX_TAG_LEN + 1], const char *prefix,
                   const struct entity_type *type, const struct values *values)
{
    return write_params(tag, key_head(tag, prefix, type, NULL), LARDER_MAX_TAG_LEN, type, values,
                        all_params(type));
}

size_t key_of_tag(char tag[LARDER_MAX_TAG_LEN + 1], const char *prefix, const char *text)
{
    struct writer writer;
    begin(&writer, tag, write_head(tag, prefix, "tag:", "", NULL), LARDER_MAX_TAG_LEN);
    write_escaped(&writer, (struct slice){text, strlen(text)}, true);
    return finish(&writer, tag);
}

larder_key_kind key_kind(const char *prefix, const void *key, size_t key_len)
{
    static const char *const words[] = {
        [LARDER_KEY_ENTRY] = "entry:", [LARDER_KEY_DEPENDENCY] = "dep:", [LARDER_KEY_TAG] = "tag:"};
    for (larder_key_kind kind = LARDER_KEY_ENTRY; kind <= LARDER_KEY_TAG; kind++) {
        char head[MAX_PREFIX + sizeof "entry:"];
        size_t len = write_head(head, prefix, words[kind], "", NULL);
        if (key != NULL && key_len > len && memcmp(key, head, len) == 0)
            return kind;
    }
    return LARDER_KEY_OTHER;
}
