/*
 * The namespaces that a host follows, and how far it has got in each.
 *
 * A position is saved only after its change has been made in the cache, so a saved one can be
 * behind but never ahead. Making a change a second time costs a miss.
 */
#ifndef REDIS_POSITIONS_H
#define REDIS_POSITIONS_H

#include "redis/settings.h"

/* A change's id in its stream. */
struct position {
    uint64_t epoch;
    uint64_t number;
};

/* As an epoch: none of the namespace's stream has been read yet. */
#define EPOCH_NEW 0
/* As an epoch: changes may have been missed that no stream has any more. */
#define EPOCH_LOST 1

struct follower {
    char ns[LARDER_MAX_NAMESPACE_LEN + 1];
    struct position position;
    bool is_synced; /* since Redis was last reached */
};

struct positions {
    struct follower *items;
    size_t count;
    bool is_dirty;
    bool has_saved;
};

/* "EPOCH-NUMBER". */
bool position_parse(const char *text, struct position *position);

struct follower *positions_find(const struct positions *positions, const char *ns);

/* Adds the namespace unless it is there. It moves the others. False without memory. */
bool positions_add(struct positions *positions, const char *ns, struct position position);

/* False if there is a file, and it cannot be read in full. */
bool positions_load(struct positions *positions, const char *path);

/* False, with errno, on failure. */
bool positions_save(struct positions *positions, const char *path);

#endif
