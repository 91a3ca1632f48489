/* The primary: one epoll loop that never waits for a worker. */
#ifndef SERVER_SERVER_H
#define SERVER_SERVER_H

#include <bsd/sys/queue.h>

#include "disk/tier.h"
#include "server/companion.h"
#include "server/connections/sessions.h"
#include "server/memory.h"
#include "server/owner.h"
#include "server/requests/flight_table.h"
#include "store/store.h"
#include "wire/message.h"
#include "wire/poller.h"
#include "wire/transport.h"

/* What a connection's next request is waiting for. See parking.h. */
enum parking {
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
    uint64_t buffered;   /* its part of server.buffered */
    struct reply run;    /* bare successes that are not in `out` yet */
    struct reply quiet;  /* the latest answer that only the bell gave */
    int64_t served_id;   /* the greatest so far */
    uint64_t to_ring;    /* once the changes so far are safe; or 0 */
    bool deaf;           /* the worker has gone; what it sent is still served */
    bool stopper;        /* it asked for the stop, and is answered last of all */
    bool withdraws;      /* its changes, when they time out */
    enum parking parked;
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

TAILQ_HEAD(connections, connection);

enum ending {
    RUNNING,
    STOPPING,
    DISCARDING,
    DISPLACED /* the directory is no longer ours */
};

struct server {
    struct cache_dir cache_dir;
    struct memory memory;
    struct store store;
    struct tier *tier; /* NULL if the disk tier is off */
    struct sessions sessions;
    struct flights flights;
    struct logger logger;
    int log_fd;
    struct companion companion;

    int epoll_fd;
    int spare_fd; /* given up to refuse a worker when descriptors have run out */
    bool accepting;
    struct poller poller;
    bool always_polls; /* poll_us was given, so it needs no tight loop */
    struct connections connections;
    struct connections parked;
    struct connections awaiting_work; /* these two are parts of `parked` */
    struct connections awaiting_input;
    uint64_t reserved_input; /* for long frames that are half received */
    uint64_t buffered;       /* in connections' buffers, other than for those */
    uint64_t connection_count;
    uint64_t greeted_count;
    uint8_t *input; /* shared by all connections */

    bool heard_tight;   /* a request has come from a worker in a tight loop */
    bool heard_apart;   /* a letter has come from another core */
    bool acknowledges;  /* a change has been answered since replies were last sent */
    bool stirred;       /* a parked request may have made more work */
    bool was_working;   /* the last slice of background work left more to do */
    bool owes_pass;     /* over those awaiting work, at next_pass_us */
    bool sweep_awaited; /* by a parked request */

    /* Whose invalidation the store is counting. */
    uint32_t kill_count_session;
    uint64_t kill_count_request;

    int64_t started_us;
    int64_t next_tick_us;
    int64_t next_sweep_us;
    int64_t next_reap_us;
    int64_t next_tidy_us;
    int64_t next_pass_us;
    int64_t sweep_spent_us; /* on the pass under way */
    int64_t next_complaint_us;
    pid_t master; /* stop when this is no longer the parent; or 0 */
    struct owner owner;
    int64_t idle_stop_ms;  /* 0 for never */
    int64_t idle_since_ms; /* 0 until a tick finds no worker */
    bool is_transient;
    bool ends_process;
    enum ending ending;
};

enum served {
    SERVED,
    PARKED, /* nothing was sent; serve it again later */
    ASLEEP, /* likewise, once its member is woken */
    BROKEN  /* close the connection */
};

#define GROUP_SIZE 16
#define INPUT_SIZE (128 * KIB)

/* ---- lifecycle.c ---------------------------------------------------------------------------- */

struct launch {
    const char *dir;
    const larder_config *config; /* or NULL */
    int patience_ms;             /* see cache_dir_enter() */
    bool log_to_file;            /* unless the config has a log function */
    bool on_thread;
    larder_progress_fn *progress; /* stands in for the config's, if that has one; or NULL */
    pid_t master;
    const char *why_forked; /* for the log, if larder-primary was found and would not run */
};

larder_status server_open(const struct launch *launch, struct server **server, struct error *error);

/*
 * Starts the companion. `ready` is called once it is ready, on its thread, or at once if there is
 * none. On failure, `ready` is not called and the server is closed.
 */
larder_status server_announce(struct server *server, ready_fn *ready, void *arg,
                              struct error *error);

/* Shuts down as server->ending says, and frees `server`. */
larder_status server_close(struct server *server, struct error *error);

/* ---- loop.c --------------------------------------------------------------------------------- */

/* Serves until asked to stop or until `stop_fd` is readable, then calls server_close(). */
larder_status server_run(struct server *server, int stop_fd, struct error *error);

/* Logs a worker's misbehaviour, at most once a second. */
void server_complain(struct server *server, const char *text);

/* ---- greeting.c ----------------------------------------------------------------------------- */

/* False if accepting fails in a way that trying again at once would not mend. */
bool handshake_accept(struct server *server);

/* Serves a connection's first request. */
enum served handshake_answer(struct server *server, struct connection *connection,
                             const struct request *hello);

/* ---- connection.c --------------------------------------------------------------------------- */

/* Closes those that have not said hello in time, or sit on half a frame while others wait. */
void connections_expire(struct server *server, int64_t now_us);

/* Serves what is in the mailboxes, which may free connections. Returns whether there was any. */
bool connections_open_letters(struct server *server);

/* Each of these may free the connection. */
void connection_ready(struct server *server, struct connection *connection, uint32_t events);
void connection_resume(struct server *server, struct connection *connection);
void connection_close(struct server *server, struct connection *connection);

/* ---- replies.c: the first three are false without memory ------------------------------------ */

bool replies_add(struct connection *connection, const struct reply *reply, bool quiet);

/* The detail is not copied: it has to last until it is sent, and nothing may be added till then. */
bool replies_add_shared(struct connection *connection, const struct reply *reply);

/* A worker has stopped watching its bell: sends the answer, if it has only been rung. */
bool replies_wake(struct connection *connection, int64_t id);

bool replies_are_unsent(const struct connection *connection);

/* Rings the bell and sends what the socket will take. */
void replies_send(struct server *server, struct connection *connection);

/* Answers the parked request. */
void replies_tell(struct server *server, struct connection *connection, struct reply reply);

/* Tells each worker with a parked request that it has not been forgotten. */
void replies_reassure(struct server *server);

/* ---- requests.c ----------------------------------------------------------------------------- */

/* Serves any request but a hello, appending the reply to connection->out. */
enum served request_serve(struct server *server, struct connection *connection,
                          const struct request *request);

/* Starts fetching from memory what serving these will need. */
void requests_prefetch(const struct server *server, const struct request *requests, size_t count);

/* Ends the count of an invalidation if it is complete. */
void requests_settle_kill_count(struct server *server);

/* ---- statistics.c --------------------------------------------------------------------------- */

/* Frees the worker counters of processes that have gone, and counts the workers that have no
 * connection. */
uint64_t statistics_reap(struct server *server);

void statistics_gather(struct server *server, larder_stats *stats);

#endif
