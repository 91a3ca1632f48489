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
#ifndef ENTITY_KEYS_H
#define ENTITY_KEYS_H

#include <string.h>

#include "entity/params.h"

#define MAX_PREFIX 128

/* These write a C string of at most the limit, and return its length. */
size_t key_head(char *head, const char *prefix, const struct entity_type *type, const char *name);

/* The most that key_of_entry() can write, with its NUL. */
static inline size_t key_room(size_t head_len, const struct entity_type *type,
                              const struct values *values)
{
    size_t room = head_len + 1;
    for (unsigned i = 0; i < type->param_count; i++) {
        if (values->of[i].len > LARDER_MAX_KEY_LEN)
            return LARDER_MAX_KEY_LEN + 1;
        room += strlen(":=") + type->params[i].len + strlen("%XX") * values->of[i].len;
    }
    return room;
}

size_t key_of_entry(char *key, struct slice head, const struct entity_type *type,
                    const struct values *values);

/* With `is_wildcard`, the one that stands for every value of the unique keys. */
size_t key_of_dependency(char tag[LARDER_MAX_TAG_LEN + 1], const char *prefix,
                         const struct entity_type *type, const struct values *values, param_mask by,
                         bool is_wildcard);

/* The tag that only the entity's own entries with exactly these values have. */
size_t key_of_self(char tag[LARDER_MAX_TAG_LEN + 1], const char *prefix,
                   const struct entity_type *type, const struct values *values);

size_t key_of_tag(char tag[LARDER_MAX_TAG_LEN + 1], const char *prefix, const char *text);

larder_key_kind key_kind(const char *prefix, const void *key, size_t key_len);

#endif
