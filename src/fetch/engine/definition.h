/* A fetcher's configuration, checked and copied. It never changes, so any thread may read it. */
#ifndef FETCH_ENGINE_DEFINITION_H
#define FETCH_ENGINE_DEFINITION_H

#include "fetch/engine/layer_stack.h"
#include "fetch/engine/tag_set.h"

#define MAX_THREADS 256

struct definition {
    larder *cache; /* the callers' handle, on the namespace */
    larder_fetcher_config
        config; /* with its defaults filled in, and pointing to the copies below */
    struct layer_stack layers;
    struct tag_set tags;
    bool has_uncounted_tags; /* the program gave that list, but not its count */
    bool has_uncounted_layers;
    char ns[LARDER_MAX_NAMESPACE_LEN + 1];
};

/* Starts from all zero. Call definition_free() whatever the status. */
larder_status definition_init(struct definition *definition, larder *cache,
                              const larder_fetcher_config *given);
void definition_free(struct definition *definition);

#endif
