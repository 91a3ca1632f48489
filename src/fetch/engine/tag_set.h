/* Copies of tags, without repeats. */
#ifndef FETCH_ENGINE_TAG_SET_H
#define FETCH_ENGINE_TAG_SET_H

#include <stdbool.h>

#include <larder/larder.h>

/* All zero is empty. */
struct tag_set {
    char **items;
    size_t count;
};

/* A failure's sentence goes to `cache`. */
larder_status tag_set_add(struct tag_set *set, larder *cache, const char *const *tags,
                          size_t count);
bool tag_set_has(const struct tag_set *set, const char *tag);
void tag_set_free(struct tag_set *set);

#endif
