/*
 * Layers: the places where a fetcher keeps values. Three are provided here and one in
 * <larder/redis.h>, and a program can add its own by filling in a larder_layer.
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

#define LARDER_MAX_LAYERS 8 /* of one fetcher */

/* A layer keeps all of this with the value, and gives it back as it was. */
typedef struct larder_metadata {
    size_t value_len;
    int64_t stored_at_ms;
    int64_t expires_at_ms; /* or LARDER_NEVER; the layer may free by it, and need not check it */
    uint64_t version;      /* needed only with LARDER_LAYER_FOLLOWS */
    uint32_t traits;       /* the fetcher's own */
    /* Needed only with `invalidate`. From a layer, valid until this thread's next call to it. */
    const char *const *tags;
    size_t tag_count;
    larder_type type;
    uint64_t reserved[3];
} larder_metadata;

/*
 * An entry counts only while the shared cache still has that key at its `version`. Whatever kills
 * the key there, by any worker, so reaches this layer too, and it needs no `invalidate`.
 */
#define LARDER_LAYER_FOLLOWS 1U

/* Its failures in reading, and in storing a load, are skipped: see
 * LARDER_FETCHER_SKIP_FAILED_LAYERS. */
#define LARDER_LAYER_OPTIONAL 2U

/* What a layer's `begin` wants to be told again when that load is stored. */
typedef struct larder_ticket {
    uint64_t words[4];
} larder_ticket;

/* Which key a call is about. A layer that wraps another copies it, and changes `self`. */
typedef struct larder_place {
    void *self;
    const char *ns;
    const void *key; /* NULL for `clear` and `invalidate` */
    size_t key_len;
    larder *cache; /* the calling thread's handle, on `ns`; NULL if it has none */
    /*
     * NULL when the program is setting or removing something. Otherwise the fetcher is only keeping
     * the layer in step, and this is the load's ticket, or all zero.
     */
    const larder_ticket *ticket;
    uint64_t reserved[4];
} larder_place;

/*
 * Each function returns LARDER_OK, LARDER_MISS for an absent key, or a failure; with LARDER_IO,
 * errno gives the cause, and with LARDER_UNREACHABLE, larder_fail() on the place's handle does.
 * LARDER_CORRUPT from `probe` or `read` is a miss, and is counted. A fetcher that has threads calls
 * them from several at once.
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
    /* Optional. Unless `removed` is NULL, it may count there the distinct entries that died. */
    larder_status (*invalidate)(const larder_place *place, const char *const *tags,
                                size_t tag_count, uint64_t *removed);
    /* Optional: a C string from malloc() that stands for the value, such as a path. */
    larder_status (*view)(const larder_place *place, char **view);
    uint32_t flags;
    /*
     * Optional, both or neither: for a layer that other hosts change too, of which a fetcher may
     * have one, and then only the shared cache and layers that follow it besides. `begin` comes
     * before a loader runs. If the key, or one of the value's tags, is changed after that, `write`
     * refuses the ticket with LARDER_CHANGED, and the value is stored nowhere. With a `lock_ms`
     * other than 0, `begin` also locks the key for at most that long, or until `end`, and is
     * LARDER_LOADING while another has it. A NULL key is the turn to prewarm.
     */
    larder_status (*begin)(const larder_place *place, int64_t lock_ms, larder_ticket *ticket);
    void (*end)(const larder_place *place);
    void (*close)(void *self); /* optional: for larder_layer_close() */
    uint64_t reserved[12];
} larder_layer;

/* "shared": stands in a list for the shared cache and its disk tier. Its functions are NULL. */
LARDER_API const larder_layer *larder_layer_shared(void);

/*
 * Up to `memory` bytes in this process, "private": least recently used out first, and wiped when
 * freed. For secrets, make it the only layer; the shared cache then holds an empty marker for each
 * key. A value still passes through the primary's private memory to workers that wait for its load.
 */
LARDER_API larder_status larder_layer_open_private(size_t memory, larder_layer **layer);

/*
 * A file for each value, of any size, "directory". Its view is that file's path, which holds the
 * value and nothing else. Files are named by SHA-256, so no key can leave `path`, which is created
 * with mode 0700 if need be. It has no tags. An expired file is removed when its key is read, or by
 * a later write of any key. Nothing is synced, so clear it after a crash of the machine.
 */
LARDER_API larder_status larder_layer_open_directory(const char *path, larder_layer **layer);

/*
 * The same, where a write that takes all namespaces together over `max_bytes` removes the entries
 * that were stored first. An entry counts as whole 4 KiB blocks, and one more; one that is over the
 * limit by itself is not kept. The limit is at least 64 KiB, or 0 for none.
 */
LARDER_API larder_status larder_layer_open_bounded_directory(const char *path, uint64_t max_bytes,
                                                             larder_layer **layer);

/* Calls its `close`, which frees any of those. Close its fetchers first. NULL is ignored. */
LARDER_API void larder_layer_close(larder_layer *layer);

#ifdef __cplusplus
}
#endif

#endif
