#include "replay/lru.h"

#include <err.h>
#include <stdbool.h>
#include <stdlib.h>

/* One for each key. Cached keys form a ring through one more node, the anchor. */
struct node {
    uint32_t newer;
    uint32_t older;
    bool cached;
};

static void take_out(struct node *nodes, uint32_t key)
{
    nodes[nodes[key].newer].older = nodes[key].older;
    nodes[nodes[key].older].newer = nodes[key].newer;
    nodes[key].cached = false;
}

static void put_in_as_newest(struct node *nodes, uint32_t anchor, uint32_t key)
{
    nodes[key] = (struct node){.newer = anchor, .older = nodes[anchor].older, .cached = true};
    nodes[nodes[anchor].older].newer = key;
    nodes[anchor].older = key;
}

size_t lru_hits(const struct trace *trace, uint64_t capacity)
{
    uint32_t anchor = trace->key_count;
    struct node *nodes = calloc((size_t)anchor + 1, sizeof *nodes);
    if (nodes == NULL)
        err(1, "calloc");
    nodes[anchor] = (struct node){.newer = anchor, .older = anchor};

    size_t hits = 0;
    uint64_t held = 0;
    for (size_t i = 0; i < trace->request_count; i++) {
        uint32_t key = trace->requests[i];
        if (nodes[key].cached) {
            hits++;
            take_out(nodes, key);
        } else if (held == capacity) {
            take_out(nodes, nodes[anchor].newer);
        } else {
            held++;
        }
        put_in_as_newest(nodes, anchor, key);
    }
    free(nodes);
    return hits;
}
