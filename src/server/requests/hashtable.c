#include "server/requests/hashtable.h"

#include <stdlib.h>

static size_t size_of(const struct hashtable *table)
{
    return table->grown != NULL ? table->grown_size : HASHTABLE_LEAST;
}

static struct hash_chain *chain_of(struct hashtable *table, uint64_t hash)
{
    return &(table->grown != NULL ? table->grown : table->least)[hash & (size_of(table) - 1)];
}

static void grow(struct hashtable *table)
{
    size_t size = 2 * size_of(table);
    struct hash_chain *chains = calloc(size, sizeof *chains);
    if (chains == NULL)
        return;
    for (size_t i = 0; i < size / 2; i++) {
        struct hash_chain *old = chain_of(table, i);
        struct hash_node *node;
        struct hash_node *next;
        LIST_FOREACH_SAFE (node, old, link, next)
            LIST_INSERT_HEAD(&chains[node->hash & (size - 1)], node, link);
        LIST_INIT(old);
    }
    free(table->grown);
    table->grown = chains;
    table->grown_size = size;
}

void hashtable_add(struct hashtable *table, struct hash_node *node, uint64_t hash, void *owner)
{
    if (++table->count > size_of(table))
        grow(table);
    struct hash_chain *chain = chain_of(table, hash);
    node->hash = hash;
    node->owner = owner;
    LIST_INSERT_HEAD(chain, node, link);
}

void hashtable_remove(struct hashtable *table, struct hash_node *node)
{
    if (node->owner == NULL)
        return;
    node->owner = NULL;
    LIST_REMOVE(node, link);
    if (--table->count == 0) {
        free(table->grown);
        table->grown = NULL;
    }
}

static struct hash_node *skip_to(struct hash_node *node, uint64_t hash)
{
    while (node != NULL && node->hash != hash)
        node = LIST_NEXT(node, link);
    return node;
}

struct hash_node *hashtable_first(struct hashtable *table, uint64_t hash)
{
    return table->count > 0 ? skip_to(LIST_FIRST(chain_of(table, hash)), hash) : NULL;
}

struct hash_node *hashtable_next(const struct hash_node *node)
{
    return skip_to(LIST_NEXT(node, link), node->hash);
}

bool hashtable_list(const struct hashtable *table, struct buffer *owners)
{
    const struct hash_chain *chains = table->grown != NULL ? table->grown : table->least;
    size_t count = table->grown != NULL ? table->grown_size : HASHTABLE_LEAST;
    for (size_t i = 0; i < count; i++) {
        const struct hash_node *node;
        LIST_FOREACH (node, &chains[i], link) {
            if (!buffer_append(owners, &node->owner, sizeof node->owner))
                return false;
        }
    }
    return true;
}
