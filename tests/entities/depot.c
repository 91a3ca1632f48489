#include "entities/depot.h"

#include <stdio.h>
#include <stdlib.h>

#include "support/fixture.h"

#define SHELVES 32
#define MOST_TAGS 12
#define MOST_TEXT 96

struct shelf {
    char key[MOST_TEXT]; /* empty when free */
    char value[MOST_TEXT];
    char tags[MOST_TAGS][MOST_TEXT];
    const char *tag_list[MOST_TAGS];
    larder_metadata metadata;
};

struct depot {
    larder_layer layer;
    struct shelf shelves[SHELVES];
};

static struct shelf *find(struct depot *depot, const void *key, size_t key_len)
{
    for (struct shelf *shelf = depot->shelves; shelf < depot->shelves + SHELVES; shelf++) {
        if (strlen(shelf->key) == key_len && memcmp(shelf->key, key, key_len) == 0)
            return shelf;
    }
    return NULL;
}

static larder_status depot_read(const larder_place *place, larder_metadata *metadata, void **value)
{
    const struct shelf *shelf = find(place->self, place->key, place->key_len);
    if (shelf == NULL)
        return LARDER_MISS;
    *metadata = shelf->metadata;
    if (value != NULL)
        *value = strdup(shelf->value);
    return LARDER_OK;
}

static larder_status depot_probe(const larder_place *place, larder_metadata *metadata)
{
    return depot_read(place, metadata, NULL);
}

static larder_status depot_remove(const larder_place *place)
{
    struct shelf *shelf = find(place->self, place->key, place->key_len);
    if (shelf != NULL)
        shelf->key[0] = '\0';
    return LARDER_OK;
}

static larder_status depot_write(const larder_place *place, const larder_metadata *metadata,
                                 const void *value)
{
    depot_remove(place);
    struct shelf *shelf = find(place->self, "", 0);
    require(shelf != NULL && metadata->tag_count <= MOST_TAGS);
    snprintf(shelf->key, MOST_TEXT, "%.*s", (int)place->key_len, (const char *)place->key);
    snprintf(shelf->value, MOST_TEXT, "%.*s", (int)metadata->value_len, (const char *)value);
    for (size_t i = 0; i < metadata->tag_count; i++) {
        snprintf(shelf->tags[i], MOST_TEXT, "%s", metadata->tags[i]);
        shelf->tag_list[i] = shelf->tags[i];
    }
    shelf->metadata = *metadata;
    shelf->metadata.tags = shelf->tag_list;
    return LARDER_OK;
}

static larder_status depot_clear(const larder_place *place)
{
    struct depot *depot = place->self;
    memset(depot->shelves, 0, sizeof depot->shelves);
    return LARDER_OK;
}

static bool has_any(const struct shelf *shelf, const char *const *tags, size_t tag_count)
{
    for (size_t i = 0; i < shelf->metadata.tag_count * tag_count; i++) {
        if (strcmp(shelf->tags[i / tag_count], tags[i % tag_count]) == 0)
            return true;
    }
    return false;
}

static larder_status depot_invalidate(const larder_place *place, const char *const *tags,
                                      size_t tag_count, uint64_t *killed)
{
    struct depot *depot = place->self;
    for (struct shelf *shelf = depot->shelves; shelf < depot->shelves + SHELVES; shelf++) {
        if (shelf->key[0] == '\0' || !has_any(shelf, tags, tag_count))
            continue;
        shelf->key[0] = '\0';
        if (killed != NULL)
            ++*killed;
    }
    return LARDER_OK;
}

const larder_layer *depot_make(void)
{
    struct depot *depot = shared_memory(sizeof *depot);
    depot->layer = (larder_layer){"depot",     depot,        depot_probe, depot_read,
                                  depot_write, depot_remove, depot_clear, depot_invalidate};
    return &depot->layer;
}
