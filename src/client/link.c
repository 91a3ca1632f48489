#include "client/link.h"

#include <stdlib.h>

struct link *link_new(struct settings *settings)
{
    struct link *link = calloc(1, sizeof *link);
    if (link == NULL)
        return NULL;
    view_init(&link->view);
    link->settings = settings;
    link->queue.error = &link->error;
    link->poller = poller_make(settings->options.poll_us);
    link_adopt(link);
    return link;
}

/* No system call and no allocation, since a read may be a child's first call. */
NOINLINE void link_adopt(struct link *link)
{
    struct connection_state *connection = &link->connection;
    connection->state = LINK_DOWN;
    connection->socket = NO_PRIVATE_FD;
    connection->session = connection->retry_at_us = 0;
    connection->starter.background = NULL;
    buffer_clear(&connection->in);
    queue_forget(&link->queue);
    link->poll = NO_POLL_SET;
    buffer_clear(&link->sleepers);
    link->wake_at_us = INT64_MAX;
    link->is_covered = link->view.is_connected = false;
    link->view.epoch = fork_epoch;
    link->view.token = UINT64_MAX;
    link->view.ring = (struct own_ring){0};
}

void link_free(struct link *link)
{
    if (link->view.epoch != fork_epoch)
        link_adopt(link);
    for (larder *cache = LIST_FIRST(&link->handles), *next; cache != NULL; cache = next) {
        next = LIST_NEXT(cache, sibling);
        free(cache);
    }
    poll_set_close(&link->poll);
    private_fd_close(&link->connection.socket);
    view_close(&link->view);
    lookup_close(&link->reads.lookup);
    starter_close(&link->connection.starter);
    queue_free(&link->queue);
    struct buffer *buffers[] = {&link->joined, &link->notice, &link->reads.tag_bytes,
                                &link->connection.in, &link->sleepers};
    for (size_t i = 0; i < COUNT_OF(buffers); i++)
        buffer_free(buffers[i]);
    free(link->limiters);
    free(link);
}

static void reseed(larder *cache)
{
    cache->ns_seed = namespace_seed(&cache->link->view.region, cache->ns);
    hash_secret_init(&cache->ns_secret, cache->ns_seed);
    cache->meter_line = NULL;
}

void link_switch(struct link *link, struct attachment *attachment)
{
    view_switch(&link->view, attachment);
    link->following = (struct following){0};
    link->look_at = 0;
    larder *cache;
    LIST_FOREACH (cache, &link->handles, sibling)
        reseed(cache);
}

void handle_free(larder *cache)
{
    LIST_REMOVE(cache, sibling);
    free(cache);
}

static void free_abandoned(struct link *link)
{
    for (larder *cache = LIST_FIRST(&link->handles), *next; cache != NULL; cache = next) {
        next = LIST_NEXT(cache, sibling);
        if (cache->is_abandoned)
            handle_free(cache);
    }
}

larder *handle_new(struct link *link, const char *ns)
{
    larder *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL)
        return NULL;
    bytes_copy(fresh->ns_text, bytes_of(ns));
    fresh->ns = namespace_bytes(fresh->ns_text);
    if (link == NULL)
        return fresh;
    fresh->link = link;
    fresh->is_plain = fresh->ns.len == 0;
    reseed(fresh);
    if (link->settings->options.flags & LARDER_OPEN_SHARED)
        free_abandoned(link);
    LIST_INSERT_HEAD(&link->handles, fresh, sibling);
    return fresh;
}
