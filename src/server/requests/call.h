/* One request being served. */
#ifndef SERVER_REQUESTS_CALL_H
#define SERVER_REQUESTS_CALL_H

#include "server/requests/requests.h"

struct call {
    struct requests *requests;
    struct store *store;
    struct tier *tier; /* NULL if the disk tier is off */
    struct flights *flights;
    struct connection *connection;
    const struct request *request;
    struct name name;           /* of a keyed request */
    const struct held *current; /* its live entry, or NULL */
    uint32_t tag_count;
    bool parked;
    bool sleeps;   /* on a flight, while it is parked */
    int64_t value; /* of the reply, for a request that is no change */
    struct buffer *detail;
    struct bytes shared; /* instead of `detail`, bytes that outlast the reply */
    struct error *error;
};

/* The request has changed nothing, or is waiting for its outcome; it will be served again. */
static inline larder_status park(struct call *call)
{
    call->parked = true;
    return LARDER_OK;
}

/* The entry that a request to store describes, unchecked against the limits. */
larder_status call_entry(struct call *call, struct entry *entry);

#endif
