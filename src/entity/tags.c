#include "entity/tags.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/checks.h"
#include "entity/keys.h"

void tags_add(larder_tag_list *tags, const char *key)
{
    if (tags->status != LARDER_OK)
        return;
    if (tags->count == tags->capacity) {
        size_t capacity = 2 * tags->capacity + 16;
        char **items = reallocarray(tags->items, capacity, sizeof *items);
        if (items != NULL) {
            tags->items = items;
            tags->capacity = capacity;
        }
    }
    char *copy = tags->count < tags->capacity ? strdup(key) : NULL;
    if (copy != NULL)
        tags->items[tags->count++] = copy;
    else
        tags->status = fail_memory(tags->cache);
}

void tags_add_text(larder_tag_list *tags, const char *text)
{
    char key[LARDER_MAX_TAG_LEN + 1];
    size_t len = text != NULL ? strlen(text) : 0;
    if (len == 0) {
        tags->status = REFUSE(tags->cache, LARDER_INVALID, "a tag is NULL or empty");
        return;
    }
    key_of_tag(key, tags->prefix, text);
    tags_add(tags, key);
    /*
     * larder_load_tag() and larder_set() store a tag as it is. One that looks like a key is left
     * alone, or a tenant's text could invalidate another tenant.
     */
    if (tags->is_for_invalidation && len <= LARDER_MAX_TAG_LEN &&
        key_kind(tags->prefix, text, len) == LARDER_KEY_OTHER)
        tags_add(tags, text);
}

larder_status larder_tag_list_add(larder_tag_list *tags, const char *format, ...)
{
    if (tags == NULL)
        return REFUSE(NULL, LARDER_INVALID, "the list of tags is NULL");
    char *text;
    va_list args;
    va_start(args, format);
    int len = vasprintf(&text, format, args);
    va_end(args);
    if (len < 0)
        return tags->status = fail_memory(tags->cache);
    tags_add_text(tags, text);
    free(text);
    return tags->status;
}

static int compare_tags(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

larder_status tags_finish(larder_tag_list *tags)
{
    size_t kept = 0;
    if (tags->count > 0)
        qsort(tags->items, tags->count, sizeof *tags->items, compare_tags);
    for (size_t i = 0; i < tags->count; i++) {
        if (kept > 0 && strcmp(tags->items[kept - 1], tags->items[i]) == 0)
            free(tags->items[i]);
        else
            tags->items[kept++] = tags->items[i];
    }
    tags->count = kept;
    return tags->status;
}

void tags_free(larder_tag_list *tags)
{
    for (size_t i = 0; i < tags->count; i++)
        free(tags->items[i]);
    free(tags->items);
}
