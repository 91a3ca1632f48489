/* Collecting the tags of an entry, or of an invalidation. */
#ifndef ENTITY_TAGS_H
#define ENTITY_TAGS_H

#include <stdbool.h>

#include <larder/entity.h>

struct larder_tag_list {
    larder *cache;
    const char *prefix;
    bool is_for_invalidation;
    char **items;
    size_t count;
    size_t capacity;
    larder_status status; /* the first failure; its sentence is the handle's */
};

/* Adds a key that keys.c has made. */
void tags_add(larder_tag_list *tags, const char *key);

/* Adds the key of a tag of the program's. */
void tags_add_text(larder_tag_list *tags, const char *text);

/* Removes repeats, and returns the status. */
larder_status tags_finish(larder_tag_list *tags);
void tags_free(larder_tag_list *tags);

#endif
