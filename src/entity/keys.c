/*
 * Keys, which are stored and so never change between releases. After the service's prefix:
 *
 *     entry:ENTITY[/CONFIG][:PARAM=VALUE]...     an entry
 *     entry:ENTITY[:PARAM=VALUE]...              as a tag: those entries, in every configuration
 *     dep:ENTITY[/any][:PARAM=VALUE]...          what depends on the entity by those parameters
 *     tag:TEXT                                   a tag of the program's
 *
 * In a value, "%", ":", "#", spaces and control characters are written %XX, and in a tag all but
 * ":". Names have none of them, so no two things have one key. If a key would be over its limit,
 * what follows the head is replaced by "#" and the first 128 bits of its SHA-256, in hex. Tenants
 * choose values, so the hash has to resist a search for collisions.
 */
#include <sha2.h>
#include <stdlib.h>
#include <string.h>

#include "entity/entities.h"

#define HASH_DIGITS 32

/* No key whose values are this short can be over the limit. */
#define MOST_PLAIN_VALUE (LARDER_MAX_KEY_LEN / LARDER_MAX_PARAMS / 2)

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

static size_t write_params(char *key, size_t head_len, size_t limit, const struct kind *kind,
                           const struct values *values, param_mask mask)
{
    struct writer writer;
    begin(&writer, key, head_len, limit);
    for (unsigned i = 0; i < kind->param_count; i++) {
        if (!(mask >> i & 1))
            continue;
        write_bytes(&writer, ":", 1);
        write_bytes(&writer, kind->params[i].data, kind->params[i].len);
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

size_t key_head(char *head, const char *prefix, const struct kind *kind, const char *name)
{
    return write_head(head, prefix, "entry:", kind->row.name, name);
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
static size_t write_plainly(char *key, size_t head_len, const struct kind *kind,
                            const struct values *values)
{
    char *at = key + head_len;
    for (unsigned i = 0; i < kind->param_count; i++) {
        struct slice value = values->of[i];
        if (value.len > MOST_PLAIN_VALUE)
            return 0;
        *at++ = ':';
        at = copy_piece(at, kind->params[i]);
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

size_t key_of_entry(char key[LARDER_MAX_KEY_LEN + 1], struct slice head, const struct kind *kind,
                    const struct values *values)
{
    if (head.data != key)
        copy_piece(key, head);
    size_t len = write_plainly(key, head.len, kind, values);
    return len > 0
               ? len
               : write_params(key, head.len, LARDER_MAX_KEY_LEN, kind, values, all_params(kind));
}

size_t key_of_dependency(char tag[LARDER_MAX_TAG_LEN + 1], const char *prefix,
                         const struct kind *kind, const struct values *values, param_mask by,
                         bool is_wide)
{
    size_t head_len = write_head(tag, prefix, "dep:", kind->row.name, is_wide ? "any" : NULL);
    return write_params(tag, head_len, LARDER_MAX_TAG_LEN, kind, values, by);
}

size_t key_of_self(char tag[LARDER_MAX_TAG_LEN + 1], const char *prefix, const struct kind *kind,
                   const struct values *values)
{
    return write_params(tag, key_head(tag, prefix, kind, NULL), LARDER_MAX_TAG_LEN, kind, values,
                        all_params(kind));
}

size_t key_of_tag(char tag[LARDER_MAX_TAG_LEN + 1], const char *prefix, const char *text)
{
    struct writer writer;
    begin(&writer, tag, write_head(tag, prefix, "tag:", "", NULL), LARDER_MAX_TAG_LEN);
    write_escaped(&writer, (struct slice){text, strlen(text)}, true);
    return finish(&writer, tag);
}

/* ---- For programs --------------------------------------------------------------------------- */

/* Leaves *key with room for a key of that limit. */
static larder_status allocate(const larder_service *service, size_t limit, char **key)
{
    if (key != NULL)
        *key = NULL;
    if (service == NULL || key == NULL)
        return REFUSE(service != NULL ? service->cache : NULL, LARDER_INVALID,
                      "the service or the place for the key is NULL");
    *key = malloc(limit + 1);
    return *key != NULL ? LARDER_OK : fail_memory(service->cache);
}

static larder_status hand_over(larder_status status, char **key)
{
    char *fitted = status == LARDER_OK ? realloc(*key, strlen(*key) + 1) : NULL;
    if (status != LARDER_OK)
        free(*key);
    if (status != LARDER_OK || fitted != NULL)
        *key = fitted;
    return status;
}

static larder_status make_entry_key(const larder_service *service, const char *entity,
                                    const char *name, larder_params params, char *key)
{
    const struct kind *kind;
    struct values values;
    PASS(kind_find(service->registry, service->cache, entity, &kind));
    if (name != NULL)
        PASS(check_name(service->cache, "a configuration", name));
    PASS(values_bind(service->cache, kind, params, all_params(kind), &values));
    key_of_entry(key, (struct slice){key, key_head(key, service->prefix, kind, name)}, kind,
                 &values);
    return LARDER_OK;
}

larder_status larder_service_entry_key(const larder_service *service, const char *entity,
                                       const char *name, larder_params params, char **key)
{
    PASS(allocate(service, LARDER_MAX_KEY_LEN, key));
    return hand_over(make_entry_key(service, entity, name, params, *key), key);
}

static larder_status make_dependency_key(const larder_service *service, const char *entity,
                                         larder_params params, char *key)
{
    const struct kind *kind;
    struct values values;
    PASS(kind_find(service->registry, service->cache, entity, &kind));
    PASS(values_bind(service->cache, kind, params, 0, &values));
    key_of_dependency(key, service->prefix, kind, &values, values.given, false);
    return LARDER_OK;
}

larder_status larder_service_dependency_key(const larder_service *service, const char *entity,
                                            larder_params params, char **key)
{
    PASS(allocate(service, LARDER_MAX_TAG_LEN, key));
    return hand_over(make_dependency_key(service, entity, params, *key), key);
}

larder_status larder_service_tag_key(const larder_service *service, const char *tag, char **key)
{
    PASS(allocate(service, LARDER_MAX_TAG_LEN, key));
    if (tag == NULL || tag[0] == '\0')
        return hand_over(REFUSE(service->cache, LARDER_INVALID, "the tag is NULL or empty"), key);
    key_of_tag(*key, service->prefix, tag);
    return hand_over(LARDER_OK, key);
}

larder_key_kind larder_service_key_kind(const larder_service *service, const void *key,
                                        size_t key_len)
{
    static const char *const words[] = {
        [LARDER_KEY_ENTRY] = "entry:", [LARDER_KEY_DEPENDENCY] = "dep:", [LARDER_KEY_TAG] = "tag:"};
    for (larder_key_kind kind = LARDER_KEY_ENTRY; service != NULL && kind <= LARDER_KEY_TAG;
         kind++) {
        char head[MOST_PREFIX + sizeof "entry:"];
        size_t len = write_head(head, service->prefix, words[kind], "", NULL);
        if (key != NULL && key_len > len && memcmp(key, head, len) == 0)
            return kind;
    }
    return LARDER_KEY_OTHER;
}
