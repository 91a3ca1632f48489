/*
 * What one thread at a time uses to reach a cache: a view of the region, a session, and at most one
 * connection. A handle is a link and a namespace.
 */
#ifndef CLIENT_LINK_H
#define CLIENT_LINK_H

#include "client/poll_set.h"
#include "client/queue.h"
#include "client/settings.h"
#include "client/starter.h"
#include "client/view.h"
#include "disk/lookup.h"
#include "wire/poller.h"

enum link_state {
    LINK_DOWN,
    LINK_GREETING,
    LINK_UP
};

/* Kept by connection.c. */
struct connection_state {
    enum link_state state;
    struct private_fd socket;
    bool is_verified; /* the socket is still ours, as none of the program's code has run since */
    int64_t session;
    uint64_t place; /* of the session in the region */
    int64_t retry_at_us;
    struct buffer in;
    struct error trouble; /* why there is no connection, or why requests were given up */
    struct starter starter;
};

/* Kept by exchange.c: the time budget of the oldest request. */
struct budget {
    int64_t deadline_us;
    int64_t resend_at_us;
    int64_t looked_us; /* when it began, or the pump last ran */
    uint32_t attempt;
    larder_status absence; /* what to report if it runs out with no connection */
};

/* Kept by follow.c. */
struct following {
    uint64_t id; /* the control page's region_id at the last attempt to follow it */
    int64_t retry_at_us;
    bool waited; /* a read has had its one wait for the greeting under way */
};

/* Kept by read.c: what a read lends to its caller. */
struct read_buffers {
    struct buffer tag_bytes;
    const char *tags[LARDER_MAX_TAGS];
    struct lookup lookup;
};

struct link {
    struct view view;
    struct settings *settings;
    LIST_HEAD(, larder) handles;
    struct error error;
    /* Set if it is a thread's own link of a shared handle, which connects only when it has to. */
    struct pool *pool;
    uint64_t thread_serial;
    unsigned last_place; /* in the pool */
    bool is_covered;     /* the primary counts this worker by one of that pool's connections */

    /* It has every thread's flights, so an interrupted call still waits briefly for its reply. */
    bool lingers;
    bool was_interrupted; /* but got its reply */

    struct connection_state connection;
    struct queue queue;
    struct budget budget;
    struct following following;
    struct read_buffers reads;
    struct buffer joined; /* a request's tags */
    struct buffer notice;
    struct poller poller;
    struct pace pace;
    int64_t look_at; /* the cache time at which a buffered write next looks for a dead primary */
    struct limiters *limiters; /* one allocation, which limit/ makes; or NULL */
    struct poll_set poll;
    struct buffer sleepers; /* the jobs that nowait/ takes up again later */
    int64_t wake_at_us;     /* when it does so for the first of them */
};

/* Not attached yet. NULL without memory. */
struct link *link_new(struct settings *settings);

/* Frees its handles too, but not its settings. */
void link_free(struct link *link);

/* Leaves the session behind, with its descriptors, requests and ring: they are another's. */
void link_adopt(struct link *link);

/* Takes over that use of the attachment. */
void link_switch(struct link *link, struct attachment *attachment);

#define FAIL_NULL(link, what) FAIL(&(link)->error, LARDER_INVALID, "%s is NULL", what)
#define NO_PRIMARY_SENTENCE "no primary is running in %s; start one with `larder serve`"

/* ---- Handles -------------------------------------------------------------------------------- */

#define DEFAULT_NAMESPACE "default"

struct larder {
    struct link *link; /* NULL if it is shared */
    bool is_plain;     /* not shared, and on the default namespace */
    struct bytes ns;   /* empty for the default */
    uint64_t ns_seed;
    struct hash_secret ns_secret;  /* of ns_seed */
    struct meter_line *meter_line; /* or NULL; good while the view has this token */
    uint64_t meter_token;
    struct shared_handle *shared; /* or NULL */
    uint64_t thread_serial;       /* of the thread that uses it for a shared handle */
    _Atomic bool is_abandoned;    /* that shared handle has been closed */
    LIST_ENTRY(larder) sibling;
    char ns_text[LARDER_MAX_NAMESPACE_LEN + 1];
};

static inline struct bytes namespace_bytes(const char *ns)
{
    return (struct bytes){ns, strcmp(ns, DEFAULT_NAMESPACE) == 0 ? 0 : strlen(ns)};
}

/* `ns` has passed its checks, and `link` may be NULL. NULL without memory. */
larder *handle_new(struct link *link, const char *ns);

/* One that has a link, which stays. */
void handle_free(larder *cache);

/* Every change begins with this: in a forked child it leaves the parent's session behind. */
static inline struct link *link_of(larder *cache)
{
    if (UNLIKELY(cache->link->view.epoch != fork_epoch))
        link_adopt(cache->link);
    cache->link->connection.is_verified = false;
    return cache->link;
}

#endif
