/* One worker's connection, and the list of them all. */
#ifndef SERVER_CONNECTIONS_CONNECTION_H
#define SERVER_CONNECTIONS_CONNECTION_H

#include <bsd/sys/queue.h>

#include "server/requests/flight_table.h"
#include "store/check.h"
#include "store/store.h"
#include "wire/message.h"

/* What a connection's next request is waiting for. See parking.h. */
enum wait {
    NOT_PARKED,
    AWAITS_WORK,   /* a sweep, the disk or other background work */
    AWAITS_FLIGHT, /* its member sleeps */
    AWAITS_INPUT   /* a reservation for the rest of its frame */
};

struct connection {
    int fd;
    uint32_t events;  /* what epoll watches it for */
    uint32_t session; /* NO_SESSION until its hello */
    int64_t opened_us;
    struct buffer in;  /* requests not yet served, and part of one */
    uint64_t reserved; /* for the long frame at the front of `in` */
    int64_t reserved_us;
    int64_t heard_us; /* while it has a reservation */
    struct buffer out;
    struct bytes shared; /* the end of the last reply, which follows `out` and is not ours */
    uint64_t buffered;   /* its part of buffers.unreserved */
    struct reply run;    /* bare successes that are not in `out` yet */
    struct reply quiet;  /* the latest answer that only the bell gave */
    int64_t served_id;   /* the greatest so far */
    uint64_t to_ring;    /* once the changes so far are safe; or 0 */
    bool deaf;           /* the worker has gone; what it sent is still served */
    bool stopper;        /* it asked for the stop, and is answered last of all */
    bool withdraws;      /* its changes, when they time out */
    enum wait parked;
    int64_t parked_id;
    struct flight_member member;
    /* What that request is waiting for, by its own reckoning. All zero at first. */
    struct ticket {
        uint64_t count;
        uint64_t version;
        uint64_t drain;
        unsigned tries;
        struct audit audit;
    } ticket;
    TAILQ_ENTRY(connection) link;
    TAILQ_ENTRY(connection) parked_link;
    TAILQ_ENTRY(connection) queue_link; /* among those awaiting work, or input */
};

TAILQ_HEAD(connection_list, connection);

struct connections {
    struct connection_list all;
    uint64_t count;
    uint64_t greeted_count;
    uint64_t ever_accepted;
};

/* What came of serving a request. */
enum served {
    SERVED,
    PARKED, /* nothing was sent; serve it again later */
    ASLEEP, /* likewise, once its member is woken */
    BROKEN  /* close the connection */
};

#endif
