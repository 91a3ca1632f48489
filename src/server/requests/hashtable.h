/* A chained hash table whose nodes are parts of the things that it holds. Several may hash alike.
 */
#ifndef SERVER_REQUESTS_HASHTABLE_H
#define SERVER_REQUESTS_HASHTABLE_H

#include <bsd/sys/queue.h>

#include "base/buffer.h"

#define HASHTABLE_LEAST 256

/* The most that a table grows by for one node, in bytes. */
#define HASHTABLE_GROWTH (2 * sizeof(void *))

/* All zero is a node that is in no table. */
struct hash_node {
    uint64_t hash;
    void *owner; /* NULL unless it is in a table */
    LIST_ENTRY(hash_node) link;
};

LIST_HEAD(hash_chain, hash_node);

/* All zero is an empty table, and an empty table has nothing to free. */
struct hashtable {
    size_t count;
    size_t grown_size;
    struct hash_chain *grown; /* or NULL, while `least` is in use */
    struct hash_chain least[HASHTABLE_LEAST];
};

/* It cannot fail: without memory, the chains get longer. */
void hashtable_add(struct hashtable *table, struct hash_node *node, uint64_t hash, void *owner);

/* Does nothing to a node that is in no table. */
void hashtable_remove(struct hashtable *table, struct hash_node *node);

/* The nodes with one hash, and then NULL. Removing a node does not reorder the others. */
struct hash_node *hashtable_first(struct hashtable *table, uint64_t hash);
struct hash_node *hashtable_next(const struct hash_node *node);

/* Appends every node's owner, as a pointer. False without memory. */
bool hashtable_list(const struct hashtable *table, struct buffer *owners);

#endif
