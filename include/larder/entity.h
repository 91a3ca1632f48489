/*
 * Entities: declare the data model once, and get keys and cascading invalidation from it.
 *
 *     larder_param account = {"accountId", .text = "7"};
 *     larder_param product = {"productId", .text = "42"};
 *     larder_entity_fetch(products, LARDER_PARAMS(account, product), NULL, &result);
 *     larder_entity_invalidate(service, "Account", LARDER_PARAMS(account), 0, NULL);
 *
 * A *registry* says what exists: scopes, and entities in them. A *service* says how some of those
 * entities are cached and what they depend on. Each entry carries tags for everything that it
 * depends on, directly or not, so invalidating needs only the registry, takes one atomic step, and
 * costs the same however many entries die.
 *
 * Names are 1 to 64 letters, digits, "_", "-" and ".". Tables are copied, but for their `arg`s. A
 * built registry may be shared by threads; a service, by as many at once as its handle may.
 * Both survive fork(). docs/entities.md has an example and the rules.
 */
#ifndef LARDER_ENTITY_H
#define LARDER_ENTITY_H

#include <larder/fetch.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The sizes of the arrays below. A list that fills its array has no NULL at its end. */
#define LARDER_MAX_PARAMS 8 /* of an entity, with those of its scope */
#define LARDER_MAX_DEPENDENCIES 16

/* ---- Parameters and tags -------------------------------------------------------------------- */

/* {"id", .text = "42"}, or for any bytes {"id", .bytes = id, .len = 16}. */
typedef struct larder_param {
    const char *name;
    const char *text;
    const void *bytes;
    size_t len;
} larder_param;

/* In any order. Those that the entity does not declare reach functions, but never a key. */
typedef struct larder_params {
    const larder_param *items;
    size_t count;
} larder_params;

/* For C; it lasts to the end of the enclosing block. For none, write (larder_params){0}. */
#define LARDER_PARAMS(...)                                \
    ((larder_params){(const larder_param[]){__VA_ARGS__}, \
                     sizeof((const larder_param[]){__VA_ARGS__}) / sizeof(larder_param)})

/*
 * The value, and its length in *len (optional); NULL if there is no such parameter. In the
 * parameters that the library passes to a function, a NUL follows every value.
 */
LARDER_API const char *larder_param_value(larder_params params, const char *name, size_t *len);

typedef struct larder_tag_list larder_tag_list;

/* Lists tags with larder_tag_list_add(). It must not use the service. */
typedef void larder_tags_fn(larder_tag_list *tags, larder_params params, void *arg);

/* A tag of any length from 1. A failure here also fails the call that asked for the tags. */
LARDER_API larder_status larder_tag_list_add(larder_tag_list *tags, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* ---- The registry: larder_errmsg(NULL) explains its failures -------------------------------- */

typedef struct larder_registry larder_registry;

/* Scopes form a chain in the order they are added. Each inherits the parameters of those before. */
typedef struct larder_scope {
    const char *name;
    const char *params[LARDER_MAX_PARAMS];
    uint64_t reserved[3];
} larder_scope;

/* One that is named after a scope must have that scope's own parameters. */
typedef struct larder_entity {
    const char *name;
    const char *scope;
    const char *unique_keys[LARDER_MAX_PARAMS];
    larder_tags_fn *extra_tags; /* optional: what to invalidate along with it */
    void *arg;
    uint64_t reserved[4];
} larder_entity;

LARDER_API larder_status larder_registry_open(larder_registry **registry);

/* Each adds all of its rows or none. An entity may be added before its scope. */
LARDER_API larder_status larder_registry_add_scopes(larder_registry *registry,
                                                    const larder_scope *scopes, size_t count);
LARDER_API larder_status larder_registry_add_entities(larder_registry *registry,
                                                      const larder_entity *entities, size_t count);

/* Checks the whole and freezes it. After a failure, what is missing can still be added. */
LARDER_API larder_status larder_registry_build(larder_registry *registry);

/*
 * By name, or from index 0 in the order they were added; NULL if there is none. The rows are the
 * registry's own, and last until it is added to or closed. In a built one, a scope's `params`
 * include those that it inherits.
 */
LARDER_API const larder_scope *larder_registry_scope(const larder_registry *registry,
                                                     const char *name);
LARDER_API const larder_entity *larder_registry_entity(const larder_registry *registry,
                                                       const char *name);
LARDER_API const larder_scope *larder_registry_scope_at(const larder_registry *registry,
                                                        size_t index);
LARDER_API const larder_entity *larder_registry_entity_at(const larder_registry *registry,
                                                          size_t index);

/* After its services. NULL is ignored. */
LARDER_API void larder_registry_close(larder_registry *registry);

/* ---- Services: larder_errmsg() of their handle explains their failures ---------------------- */

typedef struct larder_service larder_service;
typedef struct larder_entity_cache larder_entity_cache; /* one configuration of a service */

/* For larder_dependency.flags: any invalidation of that entity counts, whatever its parameters. */
#define LARDER_DEPEND_BY_NO_PARAMS 1U

typedef struct larder_dependency {
    const char *entity;
    const char *by[LARDER_MAX_PARAMS]; /* default: all the parameters that both have */
    uint32_t flags;
    uint64_t reserved[2];
} larder_dependency;

/* Answers as a larder_loader does. */
typedef void larder_entity_loader(larder_load *load, larder_params params, void *arg);

typedef struct larder_entity_config {
    const char *entity;
    int64_t ttl_ms; /* required */
    larder_entity_loader *loader;
    void *arg; /* for `loader` and `tags` */

    const char *name;         /* required if the entity has several configurations */
    int64_t grace_ms;         /* after the TTL, serve stale if the load fails; or LARDER_NO_TIME */
    int64_t timeout_ms;       /* of a load; default 1,000 */
    int64_t not_found_ttl_ms; /* for how long to store a not-found; default not at all */
    larder_tags_fn *tags;
    /* It also depends on each entity that is named, in any letter case, after a scope it is in. */
    larder_dependency depends_on[LARDER_MAX_DEPENDENCIES];
    uint64_t reserved[8];
} larder_entity_config;

typedef struct larder_service_options {
    const larder_entity_config *configs; /* none is needed to invalidate */
    size_t config_count;
    const char *prefix; /* up to 128 bytes that begin every key and tag */
    int64_t grace_ms;   /* for the configurations that give none */
    /*
     * The rest are as in larder_fetcher_config. Only with `threads`, which each configuration gets,
     * does a timeout return before its loader has. Every layer must be able to invalidate tags. In
     * place of LARDER_FETCHER_CACHE_NOT_FOUND, give a configuration a `not_found_ttl_ms`.
     */
    uint32_t threads;
    uint32_t flags;
    const larder_layer *const *layers;
    size_t layer_count;
    /* In place of a registry: the tables of one that the service builds and owns. */
    const larder_scope *scopes;
    size_t scope_count;
    const larder_entity *entities;
    size_t entity_count;
    uint64_t reserved[4];
} larder_service_options;

/* For C: sets all three tables of larder_service_options, and their counts, from arrays. */
#define LARDER_TABLES(scope_array, entity_array, config_array)                                 \
    .scopes = (scope_array), .scope_count = sizeof(scope_array) / sizeof *(scope_array),       \
    .entities = (entity_array), .entity_count = sizeof(entity_array) / sizeof *(entity_array), \
    .configs = (config_array), .config_count = sizeof(config_array) / sizeof *(config_array)

/*
 * Checks the configurations, and refuses a cycle. Entries go to the handle's namespace. With a NULL
 * `cache`, the service makes keys and answers questions about its graph, but no more. `registry`
 * is NULL if the options have its tables.
 */
LARDER_API larder_status larder_service_open(larder *cache, const larder_registry *registry,
                                             const larder_service_options *options,
                                             larder_service **service);

/* Waits for loaders that are running. NULL is ignored. */
LARDER_API void larder_service_close(larder_service *service);

/* The one that it was given, or its own, which lasts as long as the service. NULL for NULL. */
LARDER_API const larder_registry *larder_service_registry(const larder_service *service);

/* As larder_fetcher_set_logger(), for every configuration. */
LARDER_API void larder_service_set_logger(larder_service *service,
                                          void (*log)(const char *line, void *arg), void *arg);

/* `name` is NULL for a configuration that has none. *found lasts as long as the service. */
LARDER_API larder_status larder_service_find(larder_service *service, const char *entity,
                                             const char *name, larder_entity_cache **found);

/* ---- Reading and writing -------------------------------------------------------------------- */

/*
 * Get-or-set, as larder_fetch() with the max-age policy. A fresh hit in the shared cache, into the
 * result's `buf`, allocates nothing unless its parameters take hundreds of bytes. The options'
 * loader stands in for the configuration's.
 */
LARDER_API larder_status larder_entity_fetch(larder_entity_cache *cache, larder_params params,
                                             const larder_fetch_options *options,
                                             larder_result *result);

/* What is fresh or within grace. It never loads. */
LARDER_API larder_status larder_entity_get(larder_entity_cache *cache, larder_params params,
                                           larder_result *result);

/* As larder_fetcher_set() and larder_fetcher_delete(). They do not cascade. */
LARDER_API larder_status larder_entity_set(larder_entity_cache *cache, larder_params params,
                                           const void *value, size_t value_len,
                                           const larder_fetch_options *options);
LARDER_API larder_status larder_entity_delete(larder_entity_cache *cache, larder_params params);

/* ---- Invalidating --------------------------------------------------------------------------- */

/* Only the entry that has exactly these parameters goes, in each of the entity's configurations. */
#define LARDER_ENTITY_NO_CASCADE 1U

/*
 * Kills the entity's entries in the same scope instance, whatever depends on the entity with these
 * parameters, and whatever has its extra tags; in both tiers, every layer and loads under way. With
 * none of its unique keys given, it stands for all of them. *removed is as in
 * larder_fetcher_invalidate().
 */
LARDER_API larder_status larder_entity_invalidate(larder_service *service, const char *entity,
                                                  larder_params params, uint32_t flags,
                                                  uint64_t *removed);

/* An entity, as above, or else a tag. */
typedef struct larder_invalidation {
    const char *entity;
    larder_params params;
    uint32_t flags;
    const char *tag;
    uint64_t reserved[3];
} larder_invalidation;

/* All of them in one atomic step, or after a malformed one, none. */
LARDER_API larder_status larder_entity_invalidate_many(larder_service *service,
                                                       const larder_invalidation *invalidations,
                                                       size_t count, uint64_t *removed);

/* ---- Keys: each is a C string that the caller passes to free() ------------------------------ */

/* "entry:Product/card:accountId=7:productId=42". `name` is the configuration's, or NULL. */
LARDER_API larder_status larder_service_entry_key(const larder_service *service, const char *entity,
                                                  const char *name, larder_params params,
                                                  char **key);

/* "dep:Product:accountId=7": the tag of what depends on the entity by the parameters given. */
LARDER_API larder_status larder_service_dependency_key(const larder_service *service,
                                                       const char *entity, larder_params params,
                                                       char **key);

/* "tag:sale": the tag of the entries that a larder_tags_fn gave that tag. */
LARDER_API larder_status larder_service_tag_key(const larder_service *service, const char *tag,
                                                char **key);

typedef enum larder_key_kind {
    LARDER_KEY_OTHER = 0,
    LARDER_KEY_ENTRY = 1,
    LARDER_KEY_DEPENDENCY = 2,
    LARDER_KEY_TAG = 3
} larder_key_kind;

LARDER_API larder_key_kind larder_service_key_kind(const larder_service *service, const void *key,
                                                   size_t key_len);

/* ---- The graph ------------------------------------------------------------------------------ */

/* Also those that are reached through others. */
#define LARDER_GRAPH_TRANSITIVE 1U

/*
 * The entities that depend on `entity`, and those that it depends on, in any configuration or by
 * their scopes. Fills in up to `capacity`, in the registry's order, and gives their full number.
 */
LARDER_API larder_status larder_service_dependents(const larder_service *service,
                                                   const char *entity, uint32_t flags,
                                                   const larder_entity **found, size_t capacity,
                                                   size_t *count);
LARDER_API larder_status larder_service_dependencies(const larder_service *service,
                                                     const char *entity, uint32_t flags,
                                                     const larder_entity **found, size_t capacity,
                                                     size_t *count);

/* Text for people, and for Graphviz. The caller passes it to free(). */
LARDER_API larder_status larder_service_summary(const larder_service *service, char **text);
LARDER_API larder_status larder_service_graphviz(const larder_service *service, char **text);

#ifdef __cplusplus
}
#endif

#endif
