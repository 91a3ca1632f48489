/*
 * Layers: the places where a fetcher keeps values. Three are provided, and a program can add its
 * own by filling in a larder_layer.
 *
 * A layer without LARDER_LAYER_FOLLOWS, such as the directory, is reached only by the
 * larder_fetcher_* calls. A plain larder_delete(), or the command line, leaves its copy to be
 * served again.
 */
#ifndef LARDER_LAYER_H
#define LARDER_LAYER_H

#include <larder/larder.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A layer keeps all of this with the value, and gives it back as it was. */
typedef struct larder_metadata {
    size_t value_len;
    int64_t stored_ms;
    int64_t expires_ms; /* or LARDER_NEVER; the fetcher checks it, and the layer may free by it */
    uint64_t version;   /* needed only with LARDER_LAYER_FOLLOWS */
    uint32_t traits;    /* the fetcher's own */
    /* Needed only with `invalidate`. From a layer, valid until this thread's next call to it. */
    const char *const *tags;
    size_t tag_count;
    uint64_t reserved[4];
} larder_metadata;

/*
 * An entry counts only while the shared cache still has that key at its `version`. Whatever kills
 * the key there, by any worker, so reaches this layer too, and it needs no `invalidate`.
 */
#define LARDER_LAYER_FOLLOWS 1U

/* Which key a call is about. */
typedef struct larder_place {
    void *self;
    const char *ns;
    const void *key; /* NULL for `clear` and `invalidate` */
    size_t key_len;
} larder_place;

/*
 * Each function returns LARDER_OK, LARDER_MISS for an absent key, or a failure; with LARDER_IO,
 * errno gives the cause. A fetcher that has threads calls them from several at once.
 */
typedef struct larder_layer {
    const char *name;
    void *self;
    larder_status (*probe)(const larder_place *place, larder_metadata *metadata);
    /* *value is from malloc(), with room for one more byte. */
    larder_status (*read)(const larder_place *place, larder_metadata *metadata, void **value);
    larder_status (*write)(const larder_place *place, const larder_metadata *metadata,
                           const void *value);
    larder_status (*remove)(const larder_place *place);
    larder_status (*clear)(const larder_place *place); /* the namespace */
    /* Optional. Unless `killed` is NULL, it may count there the distinct entries that died. */
    larder_status (*invalidate)(const larder_place *place, const char *const *tags,
                                size_t tag_count, uint64_t *killed);
    /* Optional: a C string from malloc() that stands for the value, such as a path. */
    larder_status (*view)(const larder_place *place, char **view);
    uint32_t flags;
    uint64_t reserved[6];
} larder_layer;

/* The shared cache and its disk tier, "shared". It stands for them in a list; its functions are
 * NULL. */
LARDER_API const larder_layer *larder_layer_shared(void);

/*
 * Up to `memory` bytes in this process, "private": least recently used out first, and wiped when
 * freed. For secrets, make it the only layer; the shared cache then holds an empty marker for each
 * key. A value still passes through the primary's private memory to workers that wait for its load.
 */
LARDER_API larder_status larder_layer_private(size_t memory, larder_layer **layer);

/*
 * A file for each value, of any size, "directory". Its view is that file's path, which holds the
 * value and nothing else. Files are named by SHA-256, so no key can leave `path`, which is created
 * with mode 0700 if need be. It has no size limit and no tags; an expired file stays until its key
 * is stored or deleted, or the namespace is cleared. Nothing is synced, so clear it after a crash
 * of the machine.
 */
LARDER_API larder_status larder_layer_directory(const char *path, larder_layer **layer);

/* For those two, after the fetchers that use them. NULL is ignored. */
LARDER_API void larder_layer_close(larder_layer *layer);

#ifdef __cplusplus
}
#endif

#endif
