/*
 * A worker's side of the cache. A handle is a namespace and a link; a link is one mapping of the
 * region, one session and at most one connection, shared by every handle opened from the first.
 */
#ifndef CLIENT_CLIENT_H
#define CLIENT_CLIENT_H

#include <bsd/sys/queue.h>
#include <limits.h>

#include <larder/flight.h>
#include <larder/meter.h>
#include <larder/nowait.h>
#include <larder/primary.h>

#include "base/fork.h"
#include "client/ring.h"
#include "disk/lookup.h"
#include "store/reader.h"
#include "wire/control.h"
#include "wire/message.h"
#include "wire/poller.h"
#include "wire/transport.h"

#define DEFAULT_NAMESPACE "default"

struct larder {
    struct link *link;
    struct bytes ns; /* empty for the default */
    uint64_t ns_seed;
    struct hash_secret ns_secret;  /* of ns_seed */
    struct meter_line *meter_line; /* or NULL; good while the view has this token */
    uint64_t meter_token;
    LIST_ENTRY(larder) sibling;
    char ns_text[LARDER_MAX_NAMESPACE_LEN + 1];
};

struct kept_file {
    bool is_kept;
    int fd;
    dev_t device;
    ino_t inode;
};

/* What a view goes by when its region's lease has lapsed, and what lets a successor find it. */
struct lease {
    struct kept_file control;
    struct kept_file region; /* never used here: a successor opens it through /proc */
    void *pin;               /* maps the control file without access, to hold its lock: see
                                server/takeover/retire.h */
    int64_t trusted_at;      /* the cache time at which the control page last named this region */
    uint64_t named_id;       /* what it named at the last look */
    bool is_orphaned;        /* it was no longer the directory's */
};

/* What a read needs. Once a link is open these always point at a region, perhaps a retired one. */
struct view {
    struct region region;
    struct worker_counters *counters;
    uint64_t token; /* the counters are ours while this is their owner */
    uint32_t epoch; /* the fork_epoch that the link's sockets and session belong to */

    struct disk_index disk_index;
    struct lease lease;
    struct own_ring ring;
    int64_t look_at; /* the cache time at which a buffered write next looks for a dead primary */
    uint64_t followed_id; /* the control page's region_id at the last attempt to follow it */
    int64_t follow_at_us;
    bool waited; /* a read has had its one wait for the greeting under way */
};

enum link_state {
    LINK_DOWN,
    LINK_GREETING,
    LINK_UP
};

/* Where a reply goes. */
enum audience {
    FOR_CALLER, /* target: struct answer */
    FOR_ITEM,   /* target: larder_status */
    FOR_LATER   /* target: a no-wait write's context, or NULL */
};

struct pending {
    int64_t id;
    size_t frame_len;
    enum op op;
    enum audience audience;
    void *target;
};

struct answer {
    larder_status status;
    int64_t value;
    struct buffer *detail; /* receives a successful reply's detail; or NULL */
};

/* The first failure among several writes, and how many there were. */
struct failures {
    size_t count;
    larder_status status;
    struct error error;
};

struct link {
    struct view view;
    LIST_HEAD(, larder) handles;
    struct error error;
    struct buffer joined;  /* a request's tags */
    struct buffer scratch; /* the tags that a read returned */
    const char *tags[LARDER_MAX_TAGS];
    struct lookup lookup;
    struct limiters *limiters; /* one allocation, which limit/ makes; or NULL */

    /* The connection. */
    enum link_state state;
    int fd;
    int passed[PASSED_COUNT];
    int64_t session;
    uint64_t place; /* of the session in the region */
    int64_t connect_at_us;
    larder_status absence; /* why there is no connection */
    struct error trouble;
    struct poller poller;
    struct pace pace;

    /* Requests that have no answer yet, oldest first. */
    int64_t last_id;
    struct buffer pending; /* of struct pending */
    struct buffer out;     /* their frames */
    size_t sent;           /* bytes of `out` sent on this connection */
    size_t exposed;        /* and on any connection */
    bool has_posted;       /* the oldest went by a mailbox, while this connection was up */
    bool is_in_doubt;      /* one was given up on while the primary was in the middle of it */
    struct buffer in;
    /* The oldest one's budget. */
    int64_t deadline_us;
    int64_t resend_at_us;
    int64_t looked_us; /* when it began, or the pump last ran */
    uint32_t attempt;

    struct failures batch_failures;
    struct failures later_failures;
    struct buffer completions; /* of larder_completion */
    size_t completions_owed;

    /* larder_poll_fd() */
    int poll_fd;
    int timer_fd;
    uint32_t poll_events;
    int64_t timer_us;

    int64_t timeout_us;
    uint32_t attempts;
    uint32_t poll_us;
    larder_start start;
    larder_writes writes;
    uint32_t flags; /* larder_options.flags */
    larder_config config;
    struct primary_thread *thread;
    char path[PATH_MAX];
};

/* ---- handle.c ------------------------------------------------------------------------------- */

void link_adopt(struct link *link);

/* Whenever the link has another region. */
static inline void handle_reseed(larder *cache)
{
    cache->ns_seed = namespace_seed(&cache->link->view.region, cache->ns);
    hash_secret_init(&cache->ns_secret, cache->ns_seed);
}

/* Every call begins with this: in a forked child it leaves the parent's session behind. */
static inline struct link *link_of(larder *cache)
{
    if (UNLIKELY(cache->link->view.epoch != fork_epoch))
        link_adopt(cache->link);
    return cache->link;
}

#define FAIL_NO_HANDLE() FAIL(error_of_thread(), LARDER_INVALID, "the handle is NULL")
#define NO_PRIMARY_SENTENCE "no primary is running in %s; start one with `larder serve`"
#define FAIL_NULL(link, what) FAIL(&(link)->error, LARDER_INVALID, "%s is NULL", what)

/* ---- view.c --------------------------------------------------------------------------------- */

/* Maps the region that came with a greeting, unless it is the one already mapped. */
larder_status view_attach(struct link *link, struct error *error);
void view_close(struct view *view);

/* Tells the primary's statistics whether this link is already counted by its connection. */
void view_note_connection(struct link *link);

ALWAYS_INLINE bool view_is_leased(const struct view *view, int64_t now)
{
    return now < LOAD_RELAXED(view->region.header->alive_until);
}

/* If so, what has just been read from the region may have been holes. */
ALWAYS_INLINE bool view_is_retired(const struct view *view)
{
    /* Pairs with the system calls in retire_free, which sets the mark before it punches. */
    atomic_thread_fence(memory_order_acquire);
    return LOAD_RELAXED(view->region.header->alive_until) == LEASE_RETIRED;
}

bool view_refresh(struct link *link);

/* False if view_refresh() has something to look into. */
ALWAYS_INLINE bool view_is_ready_at(const struct view *view, int64_t now)
{
    return LIKELY(view_is_leased(view, now)) && LIKELY(view->epoch == fork_epoch) &&
           LIKELY(LOAD_RELAXED(view->counters->owner) == view->token);
}

/* The same, and gives the cache time. */
ALWAYS_INLINE bool view_is_ready(const struct view *view, int64_t *now)
{
    *now = region_now(&view->region);
    return view_is_ready_at(view, *now);
}

/* Gives the cache time. False if there is no region that may be read. */
static inline bool view_enter(struct link *link, int64_t *now)
{
    if (LIKELY(view_is_ready(&link->view, now)))
        return true;
    bool readable = view_refresh(link);
    *now = region_now(&link->view.region);
    return readable;
}

/* For a call that cannot answer "miss" when view_enter() fails. */
larder_status view_fail_retired(struct link *link);

/* ---- lease.c -------------------------------------------------------------------------------- */

enum standing {
    REGION_CURRENT,
    REGION_IN_DOUBT, /* the control page cannot be read */
    REGION_RETIRED
};

/* Takes the descriptors that it keeps. Call lease_close() whatever the status. */
larder_status lease_open(struct lease *lease, int passed[PASSED_COUNT], struct error *error);
void lease_close(struct lease *lease);

enum standing lease_check(struct link *link);

/* Blank if it cannot be read. */
struct control lease_read_control(const struct link *link);

/* ---- attach.c ------------------------------------------------------------------------------- */

/*
 * Connects and greets as far as it can without waiting. LARDER_OK means up or still greeting.
 * LARDER_NO_PRIMARY and LARDER_TIMEOUT may pass; any failure's sentence is in link->trouble.
 */
larder_status attach_step(struct link *link);

/* Waits for the link to be up. With `may_start`, starts a primary if the options say to. */
larder_status attach_wait(struct link *link, int64_t timeout_us, bool may_start);

/* Starts a primary as the options say. LARDER_OK also if they say not to, or one is running. */
larder_status attach_start_primary(struct link *link);

void attach_hang_up(struct link *link);

/* Appends what has arrived to link->in. Returns how much, or -1 if the connection has ended. */
ssize_t attach_receive(struct link *link);

/* Sleeps until the connection needs attention, or until that time on the timer clock. */
void attach_sleep(const struct link *link, int64_t until_us);

/* ---- exchange.c ----------------------------------------------------------------------------- */

static inline size_t exchange_count(const struct link *link)
{
    return buffer_len(&link->pending) / sizeof(struct pending);
}

static inline const struct pending *exchange_oldest(const struct link *link)
{
    return buffer_front(&link->pending);
}

/* Gives the request its id and puts it in line. */
larder_status exchange_queue(struct link *link, struct request *request, enum audience audience,
                             void *target);

bool exchange_has_room(const struct link *link);

/* Sends what the socket will take. False if the connection has ended. */
bool exchange_send(struct link *link);

/* Sends, receives, retries and gives up as far as it can without waiting for a primary that runs.
 */
void exchange_pump(struct link *link, bool may_start);

/* Each returns LARDER_OK, or the reason why every unanswered request was given up. */
larder_status exchange_wait_room(struct link *link);
larder_status exchange_wait_all(struct link *link);

/* One request and its reply. */
larder_status exchange_call(struct link *link, struct request *request, struct answer *answer);

/* Sends a request that has no reply, if the socket can take it at once. */
void exchange_notify(struct link *link, const struct request *request);

/* When the pump has next to run, if nothing arrives. INT64_MAX for never. */
int64_t exchange_next_us(const struct link *link);

/* ---- outcomes.c ----------------------------------------------------------------------------- */

/* Ends the oldest request with that reply. */
void outcomes_deliver(struct link *link, const struct reply *reply);

/* Hands over the outcome of a request that was never in line. */
void outcomes_report(struct link *link, const struct request *request, enum audience audience,
                     void *target, struct outcome outcome);

/* Ends every request, with the sentence in link->trouble. Returns `status`. */
larder_status outcomes_give_up(struct link *link, larder_status status);

/* Ends the requests that a primary may have applied, when it no longer knows the session. */
void outcomes_doubt_exposed(struct link *link);

/* ---- bell.c --------------------------------------------------------------------------------- */

/* Sends the only request in line and polls for its bell. If it is still in line, the socket
 * answers. */
void bell_await(struct link *link, const struct request *request);

/* ---- write.c -------------------------------------------------------------------------------- */

/* Checks a write against the limits and makes its request, which may borrow link->joined. */
larder_status write_prepare(larder *cache, const larder_write *write, struct request *request);

/* Checks a list of tags and joins it in link->joined. */
larder_status write_join_tags(struct link *link, const char *const *tags, size_t count,
                              struct bytes *joined);

/* The same, into a request. */
larder_status write_prepare_tags(struct link *link, const char *const *tags, size_t count,
                                 struct request *request);

/* ---- nowait.c ------------------------------------------------------------------------------- */

/* Makes the poll descriptor, if there is one, reflect the link's state. */
void nowait_rearm(struct link *link);

/* ---- read.c --------------------------------------------------------------------------------- */

struct receiver {
    larder_value *value;
    larder_allocate_fn *allocate;
    void *arg;
};

/* What to copy out of an entry. */
struct reading {
    void *buf; /* for the value */
    size_t buf_size;
    bool allocates;    /* grows `buf` with realloc() */
    bool is_use;       /* wants the value, and counts for recency and statistics */
    bool is_uncounted; /* but for this: it is the library's own read */
    bool memory_only;
    const struct receiver *receiver; /* takes the value instead of `buf`; or NULL */
    bool wants_tags;                 /* in link->scratch */
    struct buffer *key;              /* receives the namespace and the key; or NULL */
    struct buffer *value;            /* receives the value, though this is no use of it; or NULL */
    struct entry entry;              /* result: its numbers and lengths, and with `key` its name */
    bool damaged;                    /* result: a miss, because the record on disk is */
    bool on_disk;                    /* result */
    int64_t now;                     /* result */
};

/*
 * The caller has entered the view and set reading->now. If the region is retired meanwhile, this
 * reads its successor's instead, or misses if there is none.
 */
larder_status read_entry(struct link *link, const struct name *name, struct reading *reading);

/* The time recorded against a tag. False if the region was retired and has no successor. */
bool read_tag_time(struct link *link, struct bytes ns, struct bytes tag, int64_t *time_ms);

/* After a reading that wanted the tags. */
void read_describe(struct link *link, const struct reading *reading, larder_info *info);

#endif
