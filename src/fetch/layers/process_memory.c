/* The private layer, in one process's own memory: a tree for finding, and a list for evicting. */
#include <bsd/sys/queue.h>
#include <bsd/sys/tree.h>
#include <stdlib.h>
#include <string.h>

#include <larder/layer.h>

#include "base/checks.h"
#include "fetch/process_lock.h"
#include "fetch/wipe.h"

struct copy {
    RB_ENTRY(copy) by_name;
    TAILQ_ENTRY(copy) by_use;
    larder_place place; /* points into `bytes` */
    larder_metadata metadata;
    const char *value;
    size_t size;
    char bytes[];
};

struct private_layer {
    larder_layer layer;
    RB_HEAD(copies, copy) names;
    TAILQ_HEAD(, copy) uses; /* least recent first */
    size_t size;
    size_t limit;
};

static int compare(const struct copy *a, const struct copy *b)
{
    if (a->place.key_len != b->place.key_len)
        return a->place.key_len < b->place.key_len ? -1 : 1;
    int order = memcmp(a->place.key, b->place.key, a->place.key_len);
    return order != 0 ? order : strcmp(a->place.ns, b->place.ns);
}

RB_GENERATE_INTERNAL(copies, copy, by_name, compare, __attribute__((unused)) static)

static struct copy *find(const larder_place *place)
{
    struct copy wanted = {.place = *place};
    return RB_FIND(copies, &((struct private_layer *)place->self)->names, &wanted);
}

static void discard(struct private_layer *layer, struct copy *copy)
{
    RB_REMOVE(copies, &layer->names, copy);
    TAILQ_REMOVE(&layer->uses, copy, by_use);
    layer->size -= copy->size;
    wipe_and_free(copy, copy->size);
}

static larder_status read_copy(const larder_place *place, larder_metadata *metadata, void **value)
{
    struct private_layer *layer = place->self;
    process_lock();
    struct copy *copy = find(place);
    larder_status status = copy != NULL ? LARDER_OK : LARDER_MISS;
    if (copy != NULL)
        *metadata = copy->metadata;
    if (copy != NULL && value != NULL) {
        TAILQ_REMOVE(&layer->uses, copy, by_use);
        TAILQ_INSERT_TAIL(&layer->uses, copy, by_use);
        if ((*value = malloc(metadata->value_len + 1)) == NULL)
            status = LARDER_NO_MEMORY;
        else
            memcpy(*value, copy->value, metadata->value_len);
    }
    process_unlock();
    return status;
}

static larder_status probe_copy(const larder_place *place, larder_metadata *metadata)
{
    return read_copy(place, metadata, NULL);
}

static larder_status remove_copy(const larder_place *place)
{
    process_lock();
    struct copy *copy = find(place);
    if (copy != NULL)
        discard(place->self, copy);
    process_unlock();
    return copy != NULL ? LARDER_OK : LARDER_MISS;
}

static larder_status write_copy(const larder_place *place, const larder_metadata *metadata,
                                const void *value)
{
    struct private_layer *layer = place->self;
    size_t ns_size = strlen(place->ns) + 1;
    size_t size = sizeof(struct copy) + ns_size + place->key_len + metadata->value_len;
    if (size > layer->limit) {
        remove_copy(place);
        return LARDER_OK;
    }
    struct copy *copy = malloc(size);
    if (copy == NULL)
        return LARDER_NO_MEMORY;
    char *key = mempcpy(copy->bytes, place->ns, ns_size);
    copy->value = memcpy(mempcpy(key, place->key, place->key_len), value, metadata->value_len);
    copy->place = (larder_place){layer, copy->bytes, key, place->key_len};
    copy->metadata = *metadata;
    copy->metadata.tags = NULL;
    copy->metadata.tag_count = 0;
    copy->size = size;

    process_lock();
    struct copy *old = find(place);
    if (old != NULL)
        discard(layer, old);
    struct copy *next;
    TAILQ_FOREACH_SAFE (old, &layer->uses, by_use, next) {
        if (layer->size + size <= layer->limit)
            break;
        discard(layer, old);
    }
    RB_INSERT(copies, &layer->names, copy);
    TAILQ_INSERT_TAIL(&layer->uses, copy, by_use);
    layer->size += size;
    process_unlock();
    return LARDER_OK;
}

/* With no namespace, all of them. */
static larder_status clear_copies(const larder_place *place)
{
    struct private_layer *layer = place->self;
    struct copy *copy;
    struct copy *next;
    process_lock();
    TAILQ_FOREACH_SAFE (copy, &layer->uses, by_use, next) {
        if (place->ns == NULL || strcmp(copy->place.ns, place->ns) == 0)
            discard(layer, copy);
    }
    process_unlock();
    return LARDER_OK;
}

static void close_private(void *self)
{
    clear_copies(&(larder_place){self});
    free(self);
}

larder_status larder_layer_open_private(size_t memory, larder_layer **layer)
{
    if (layer == NULL || memory == 0)
        return larder_fail(NULL, LARDER_INVALID,
                           "the place for the layer is NULL, or its memory is 0");
    struct private_layer *fresh = calloc(1, sizeof *fresh);
    *layer = (larder_layer *)fresh;
    if (fresh == NULL)
        return fail_memory(NULL);
    fresh->layer = (larder_layer){"private",
                                  fresh,
                                  probe_copy,
                                  read_copy,
                                  write_copy,
                                  remove_copy,
                                  clear_copies,
                                  .flags = LARDER_LAYER_FOLLOWS,
                                  .close = close_private};
    fresh->limit = memory;
    TAILQ_INIT(&fresh->uses);
    return LARDER_OK;
}
