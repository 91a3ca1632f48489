/* What the primary does for each request. Nothing in a request is trusted. */
#ifndef SERVER_REQUESTS_REQUESTS_H
#define SERVER_REQUESTS_REQUESTS_H

#include <larder/companion.h>

#include "server/connections/parking.h"
#include "server/connections/replies.h"
#include "server/connections/sessions.h"
#include "server/ending.h"
#include "server/requests/statistics.h"

/* The most requests that requests_prefetch() takes. */
#define GROUP_SIZE 16

struct requests {
    struct contents *contents;
    struct sessions *sessions;
    struct flights *flights;
    struct parking *parking;
    struct replies *replies;
    enum ending *ending;
    const larder_companion *companion; /* or NULL */
    struct statistics statistics;

    /* Whose invalidation the store is counting. */
    uint32_t kill_count_session;
    uint64_t kill_count_request;
};

/* Serves any request but a hello, appending the reply to connection->out. */
enum served requests_serve(struct requests *requests, struct connection *connection,
                           const struct request *request);

/* Starts fetching from memory what serving these will need. */
void requests_prefetch(const struct requests *requests, const struct request *group, size_t count);

/* Ends the count of an invalidation if it is complete. */
void requests_settle_kill_count(struct requests *requests);

#endif
