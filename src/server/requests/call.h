/* One request being served. */
#ifndef SERVER_REQUESTS_CALL_H
#define SERVER_REQUESTS_CALL_H

#include "server/server.h"

struct call {
    struct server *server;
    struct store *store;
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

/* ---- flying.c ------------------------------------------------------------------------------- */

larder_status serve_flight_begin(struct call *call);
larder_status serve_flight_wait(struct call *call);
larder_status serve_flight_seal(struct call *call);
larder_status serve_flight_end(struct call *call);
larder_status serve_flight_bar(struct call *call);
larder_status serve_flight_ask(struct call *call);

/* ---- admin.c -------------------------------------------------------------------------------- */

larder_status serve_stats(struct call *call);
larder_status serve_stop(struct call *call);
larder_status serve_snapshot(struct call *call);
larder_status serve_check(struct call *call);
larder_status serve_note(struct call *call);

#endif
