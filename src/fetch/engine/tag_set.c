#include "fetch/engine/tag_set.h"

#include <stdlib.h>
#include <string.h>

#include "base/checks.h"

bool tag_set_has(const struct tag_set *set, const char *tag)
{
    for (size_t i = 0; i < set->count; i++) {
        if (strcmp(set->items[i], tag) == 0)
            return true;
    }
    return false;
}

static larder_status add_tag(struct tag_set *set, larder *cache, const char *tag)
{
    size_t len = tag != NULL ? strlen(tag) : 0;
    if (len == 0 || len > LARDER_MAX_TAG_LEN)
        return larder_fail(cache, len == 0 ? LARDER_INVALID : LARDER_TOO_LARGE,
                           "the tag is %zu bytes; it must be 1 to %d", len, LARDER_MAX_TAG_LEN);
    if (tag_set_has(set, tag))
        return LARDER_OK;
    if (set->count == LARDER_MAX_TAGS)
        return larder_fail(cache, LARDER_TOO_LARGE, "the entry has %d tags; the limit is %d",
                           LARDER_MAX_TAGS + 1, LARDER_MAX_TAGS);

    char **items = realloc(set->items, (set->count + 1) * sizeof *items);
    if (items == NULL)
        return fail_memory(cache);
    set->items = items;
    if ((items[set->count] = strdup(tag)) == NULL)
        return fail_memory(cache);
    set->count++;
    return LARDER_OK;
}

larder_status tag_set_add(struct tag_set *set, larder *cache, const char *const *tags, size_t count)
{
    for (size_t i = 0; i < count; i++)
        PASS(add_tag(set, cache, tags != NULL ? tags[i] : NULL));
    return LARDER_OK;
}

void tag_set_free(struct tag_set *set)
{
    for (size_t i = 0; i < set->count; i++)
        free(set->items[i]);
    free(set->items);
    *set = (struct tag_set){0};
}
