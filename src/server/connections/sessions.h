/*
 * Who holds each session in the region.
 *
 * A session remembers the last change applied for one handle, across its connections, so that a
 * retry is answered without being applied again. One that no connection holds is kept until it is
 * the longest-idle and its place is needed.
 *
 * The first max-workers places are for anyone, and the rest for operators alone.
 */
#ifndef SERVER_CONNECTIONS_SESSIONS_H
#define SERVER_CONNECTIONS_SESSIONS_H

#include "store/layout.h"

struct sessions {
    struct session *shared;
    struct bell *bells;
    struct holding {
        uint64_t connections;
        uint64_t released;         /* when, counted in releases */
        struct connection *latest; /* or NULL; it takes the session's letters */
    } * holdings;
    uint64_t count;
    uint64_t worker_places;
    uint64_t releases;
};

/* False without memory. */
bool sessions_init(struct sessions *sessions, const struct region *region);
void sessions_free(struct sessions *sessions);

/* The session with that id, or a fresh one and *known false. NO_SESSION if there is no place. */
uint32_t sessions_hold(struct sessions *sessions, uint64_t id, bool is_operator, bool *known);
/* Holds a held session once more. */
void sessions_retain(struct sessions *sessions, uint32_t session);
void sessions_release(struct sessions *sessions, uint32_t session);

/* True if the request has been dealt with already, with what is known of its outcome. */
bool sessions_recall(const struct sessions *sessions, uint32_t session, uint64_t request,
                     struct outcome *outcome);

#endif
