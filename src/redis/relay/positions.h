/*
 * The namespaces that a host follows, and how far it has got in each.
 *
 * A position is saved only after its change has been made in the cache, so a saved one can be
 * behind but never ahead. Making a change a second time costs a miss.
 */
#ifndef REDIS_RELAY_POSITIONS_H
#define REDIS_RELAY_POSITIONS_H

#include <bsd/sys/queue.h>
#include <stdbool.h>

#include <larder/larder.h>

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
    unsigned slot;
    bool is_synced; /* since Redis was last reached */
    bool is_listed; /* in Redis's list of namespaces */
    /* Unless 0: until when this host's workers may have used a master that has been deposed. */
    int64_t deposed_until_ms;
    SLIST_ENTRY(follower) of_positions;
};

/* All zero is empty. Followers never move, and one may be added during a walk. */
struct positions {
    SLIST_HEAD(, follower) followers;
    bool is_dirty;
    bool has_saved;
};

/* NOLINTBEGIN(bugprone-macro-parentheses): `follower` is a name to declare */
#define FOR_EACH_FOLLOWER(follower, positions)                                               \
    for (struct follower *follower = SLIST_FIRST(&(positions)->followers); follower != NULL; \
         follower = SLIST_NEXT(follower, of_positions))
/* NOLINTEND(bugprone-macro-parentheses) */

/* "EPOCH-NUMBER". */
bool position_parse(const char *text, struct position *position);

/* Adds the namespace unless it is there. NULL without memory. */
struct follower *positions_add(struct positions *positions, const char *ns,
                               struct position position);

void positions_clear(struct positions *positions);

/* False if there is a file, and it cannot be read in full. */
bool positions_load(struct positions *positions, const char *path);

/* False, with errno, on failure. */
bool positions_save(struct positions *positions, const char *path);

#endif
