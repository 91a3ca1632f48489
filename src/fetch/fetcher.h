/*
 * Fetch-through caching, on the public API alone.
 *
 * The shared cache is the authority on every key, whether or not it is one of the layers: flights
 * are on its keys, and a key that is kept elsewhere has an empty *marker* in it. A layer either
 * *follows* it, and is valid only while its entry has the same version, or is *outside*, and is
 * written under a sealed flight and cleaned by this code.
 */
#ifndef FETCH_FETCHER_H
#define FETCH_FETCHER_H

#include <bsd/sys/queue.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

#include <larder/fetch.h>
#include <larder/flight.h>
#include <larder/meter.h>

#include "fetch/checks.h"

#define MESSAGE_SIZE 400
#define MOST_THREADS 256

/* Copies of tags, without repeats. All zero is empty. */
struct tag_set {
    char **items;
    size_t count;
};

/* A call's own loader, shared by the tasks that may run it. */
struct grant {
    larder_loader *loader;
    void *arg;
    void (*release)(void *arg);
    atomic_uint holders;
};

enum answer {
    ANSWER_NONE,
    ANSWER_VALUE,
    ANSWER_NOT_FOUND,
    ANSWER_FAILURE
};

/* One key being fetched. Whoever runs its load owns everything from `cache` on. */
struct task {
    larder_load load; /* first, so that a loader's pointer is the task's */
    larder_fetcher *fetcher;
    struct grant *grant; /* or NULL */
    larder_policy policy;
    int64_t ttl_ms;     /* the call's */
    int64_t timeout_ms; /* or LARDER_NEVER */
    bool wants_view;
    uint32_t flags;
    int64_t began_us;

    atomic_uint holders;
    bool is_background;     /* no caller needs its value */
    bool is_deferred;       /* nor is anyone waiting for it */
    bool has_started;       /* its timeout is running, and goes on if it has to look again */
    atomic_bool has_failed; /* set before it is over, since a hook may take long */

    /* Under the lock. */
    bool is_queued;
    bool is_over;
    bool is_handed_back; /* by a thread that the primary had no room for */
    TAILQ_ENTRY(task) link;

    larder *cache; /* or NULL, on a thread that could not attach */
    struct tag_set tags;
    uint64_t seen_version; /* of the key in the shared cache, before any layer was looked at */
    unsigned stale_layer;  /* where load.stale is from */
    int64_t stale_stored_ms;
    bool revalidates;        /* within the call: a value could be served, so it waits for no one */
    bool is_being_refreshed; /* by someone else, as such a task has found */
    bool is_kept;            /* the outcome was stored, by this task or its leader */
    larder_flight flight;    /* with id 0, there is none, and nothing may be stored */
    larder_ticket ticket;
    bool awaits_turn;          /* it leads, but another host is loading */
    bool has_turn;             /* and has to give it back */
    int64_t awaited_stored_ms; /* of what the fleet's layer had when the wait began */
    bool is_change;            /* the answer is the program's set, and no loader's */
    bool has_loaded;
    enum answer answer;
    bool skips;
    bool is_spoilt; /* a failure that no later answer undoes */
    void *value;
    size_t value_len;
    larder_status status; /* LARDER_CHANGED: look again */
    char message[MESSAGE_SIZE];
    char key[];
};

TAILQ_HEAD(tasks, task);

struct pool {
    unsigned epoch; /* the fork_count() that all this belongs to */
    struct tasks queued;
    struct tasks running;
    size_t deferred_count;
    pthread_cond_t work;
    pthread_cond_t done;
    pthread_t *threads;
    size_t thread_count;
    bool has_prewarmer;
    pthread_t prewarmer;
    bool closing;
};

/* A bit for each layer. */
typedef unsigned layer_mask;

struct larder_fetcher {
    larder *cache;
    larder_fetcher_config definition; /* its pointers are to the copies below */
    bool is_plain;        /* a fresh entry in the shared cache is all that a hit needs */
    int64_t quick_age_ms; /* a hit younger than this needs no more than counting; or 0 */
    unsigned prewarm_epoch;
    void (*log)(const char *line, void *arg);
    void *log_arg;

    const larder_layer *layers[LARDER_MAX_LAYERS];
    layer_mask shared;
    layer_mask following;
    layer_mask outside;
    layer_mask fleet;         /* the one of those that other hosts share, if any */
    const char *refuses_tags; /* the name of a layer that cannot invalidate them, or NULL */
    struct tag_set tags;
    struct pool pool;
    char ns[LARDER_MAX_NAMESPACE_LEN + 1];
};

#define FOR_EACH_LAYER(index, mask)                              \
    for (unsigned(index) = 0; (mask) >> (index) != 0; (index)++) \
        if ((mask) >> (index)&1)

/* ---- define.c: each failure's sentence goes to `cache` -------------------------------------- */

/* Refuses any tags at all if a layer could not invalidate them. */
larder_status check_tags(const larder_fetcher *fetcher, larder *cache, size_t count);

larder_status tag_set_copy(struct tag_set *set, larder *cache, const char *const *tags,
                           size_t count);

/* Both of those. */
larder_status tag_set_add(struct tag_set *set, const larder_fetcher *fetcher, larder *cache,
                          const char *const *tags, size_t count);
bool tag_set_has(const struct tag_set *set, const char *tag);
void tag_set_free(struct tag_set *set);

/* ---- freshness.c ---------------------------------------------------------------------------- */

/*
 * An entry's traits are its user flags in the shared cache. With 0, as for an entry that was stored
 * without a fetcher, it is a value that is fresh for the reading definition's TTL.
 */
#define TRAIT_OURS (1U << 31)
#define TRAIT_NOT_FOUND (1U << 30)
#define TRAIT_MARKER (1U << 29)

static inline bool has_trait(uint32_t traits, uint32_t trait)
{
    return (traits & TRAIT_OURS) && (traits & trait);
}

/* From worst to best. */
enum standing {
    STANDING_ABSENT,
    STANDING_TOO_OLD,
    STANDING_IN_GRACE,
    STANDING_REVALIDATE,
    STANDING_FRESH
};

enum standing standing_of(const larder_fetcher *fetcher, larder_policy policy, uint32_t traits,
                          int64_t age_ms);

/* For how long an entry with those traits is fresh. */
int64_t fresh_for(const larder_fetcher *fetcher, larder_policy policy, uint32_t traits);

bool is_stale(const larder_fetcher *fetcher, larder_policy policy, uint32_t traits, int64_t age_ms);
bool is_in_grace(const larder_fetcher *fetcher, larder_policy policy, uint32_t traits,
                 int64_t age_ms);

/* Works out the metadata of a task's answer, and its lifetime, with 0 for the cache's default. */
larder_status describe_answer(const struct task *task, larder_metadata *metadata,
                              int64_t *lifetime_ms);

/* ---- task.c --------------------------------------------------------------------------------- */

int64_t timer_us(void);

/* Values may be secrets. */
void wipe_and_free(void *bytes, size_t len);

void release_arg(const larder_fetch_options *options);

/* If the options have no loader, or there is no memory, *grant is NULL and `arg` is released. */
larder_status grant_make(larder *cache, const larder_fetch_options *options, struct grant **grant);
void grant_drop(struct grant *grant);

/* *task is NULL on failure. */
larder_status task_make(larder_fetcher *fetcher, larder *cache, larder_key key,
                        const larder_fetch_options *options, struct grant *grant,
                        struct task **task);
void task_drop(struct task *task);

bool task_has_loader(const struct task *task);

/* Whether no stored value will do. */
bool task_must_load(const struct task *task);

void task_forget_stale(struct task *task);

/* Whether its loader may run after the call has returned. */
bool task_may_outlive_call(const struct task *task);

void task_fail(struct task *task, larder_status status, const char *message);

/* Sets the deadline from now. */
void task_start_clock(struct task *task);

/* What is left until the deadline, or LARDER_NEVER. */
int64_t task_time_left(const struct task *task);

/* ---- look.c --------------------------------------------------------------------------------- */

struct found {
    enum standing standing;
    unsigned layer;
    larder_metadata metadata; /* without its tags */
    int64_t age_ms;
    void *value; /* from malloc(); NULL for a not-found, or if it was not wanted */
    uint64_t seen_version;
};

enum want {
    WANT_SERVABLE, /* the first that the policy serves, with refills; else the newest stale one */
    WANT_VIEW,     /* the same, but one in the first layer is not read */
    WANT_FALLBACK  /* the same as the first, counting one in grace too, and with no refills */
};

/* On the fetcher's own handle. It reads only the parts of `task` that never change. */
larder_status look(const struct task *task, enum want want, struct found *found);

larder_metadata metadata_of(const larder_info *info);

/* From its stored time to its expiry, or LARDER_NEVER. */
int64_t lifetime_of(const larder_metadata *metadata);

/* With a ticket that is all zero. */
larder_place place_of(const larder_fetcher *fetcher, larder *cache, unsigned layer, const void *key,
                      size_t key_len);

/* A layer's failure as the call's, or LARDER_MISS if such failures are skipped. */
larder_status layer_failed(const larder_fetcher *fetcher, larder *cache, unsigned layer,
                           larder_status status, bool may_skip);

/* ---- keep.c --------------------------------------------------------------------------------- */

struct keeping {
    larder *cache;
    const larder_flight *flight;
    layer_mask layers; /* to write */
    bool no_disk;
    larder_metadata metadata;
    int64_t lifetime_ms;
    const void *value;
    bool keeps_entry; /* what the shared cache has for the key will do as its marker */
    bool is_change;   /* the program's set */
    larder_ticket ticket;
};

/* Stores a value and ends its flight. LARDER_CHANGED if it was overtaken, and is stored nowhere. */
larder_status keep(const larder_fetcher *fetcher, struct keeping *keeping);

/* Writes to those of the layers that follow the shared cache. */
larder_status keep_following(const larder_fetcher *fetcher, const struct keeping *keeping);

larder_status remove_from(const larder_fetcher *fetcher, larder *cache, layer_mask layers,
                          const void *key, size_t key_len);

void abandon(larder *cache, const larder_flight *flight);

/* ---- fleet.c: for a task that leads --------------------------------------------------------- */

enum turn {
    TURN_LOAD,
    TURN_WAIT, /* call fleet_wait() */
    TURN_OVER  /* the flight has ended, and the outcome is in the task */
};

enum turn fleet_enter(struct task *task, bool waits);
enum turn fleet_wait(struct task *task);
void fleet_leave(struct task *task);

/* Takes the fleet's turn for one interval, if the definition asks for turns. */
bool fleet_may_prewarm(const larder_fetcher *fetcher, larder *cache, int64_t interval_ms);

/* ---- load.c: each leaves the outcome in the task -------------------------------------------- */

/* True if the task now leads or has joined a flight, or is to load without one. */
bool load_begin(struct task *task, bool joins);

void load_wait(struct task *task);

/* Stores the answer and ends the flight. Returns whether that took effect. */
bool load_settle(struct task *task);

/* The same after a loader has run, which is counted. */
void load_finish(struct task *task, int64_t took_us);

/* Runs the batch loader for tasks that lead, and finishes each. */
void load_in_batch(larder_load *const *loads, size_t count);

/* For a task that leads: waits for its turn if it must, and runs its loader unless that is over. */
void load_lead(struct task *task);

/* The whole of a load, on task->cache. */
void load_run(struct task *task);

/* ---- pool.c --------------------------------------------------------------------------------- */

/* One lock for every pool and private layer. It is held across fork(). */
void fetch_lock(void);
void fetch_unlock(void);

/* Differs in a child from what it was in the parent, and is never 0. */
unsigned fork_count(void);

/* Queues a refresh, unless the key has one. It takes its own hold. */
void pool_defer(struct task *task);

/* Runs the tasks' loads, `limit` at once, on the pool if it may and else on `cache`. */
struct batch {
    struct task **tasks;
    /* LARDER_OK if the task is over; else LARDER_TIMEOUT or LARDER_CANCELLED. */
    larder_status *fates;
    size_t count;
    size_t limit;
    bool stops_on_error;
    larder *cache;
};

/* Returns whether it stopped early, or would have. */
bool pool_run(larder_fetcher *fetcher, const struct batch *batch);

/* With no threads: runs what is queued, and returns how many loaded. */
size_t pool_drain(larder_fetcher *fetcher);

/* Starts a thread on `run`, which ends when pool_rest() is false. Returns whether there is one. */
bool pool_start_prewarmer(larder_fetcher *fetcher, void *(*run)(void *));
bool pool_rest(larder_fetcher *fetcher, int64_t ms);

void pool_close(larder_fetcher *fetcher);

/* ---- prewarm.c ------------------------------------------------------------------------------ */

/* With threads: sees that this process has one to prewarm. */
void prewarm_arrange(larder_fetcher *fetcher);

/* ---- fetch.c -------------------------------------------------------------------------------- */

larder_status check_options(larder_fetcher *fetcher, const larder_fetch_options *options);

/* The same, and makes the result a miss or that failure. */
larder_status check_call(larder_fetcher *fetcher, const larder_fetch_options *options,
                         larder_result *result);

/* A task on the fetcher's own handle, which takes over the options' `arg`. NULL on failure. */
larder_status task_for_call(larder_fetcher *fetcher, larder_key key,
                            const larder_fetch_options *options, struct task **task);

/* True if no layer can serve the task and it has a loader. Otherwise the result is final. */
bool fetch_needs_load(struct task *task, larder_result *result);

/* The result of a load, with a fate as pool_run() gives them. */
void fetch_conclude(struct task *task, larder_status fate, larder_result *result);

/* Serves what there is without loading; with `needs_grace`, only if a window allows it. */
void serve_fallback(const struct task *task, bool needs_grace, larder_result *result);

/* ---- watch.c -------------------------------------------------------------------------------- */

/* Works out quick_age_ms, which is 0 while anyone is watching. */
void watch_arrange(larder_fetcher *fetcher);

/* Counts a finished fetch, and tells the hook and the logger. */
void watch_fetch(larder_fetcher *fetcher, larder_key key, const larder_result *result,
                 int64_t began_us);
void watch_event(const larder_fetcher *fetcher, larder_event_kind kind, const void *key,
                 size_t key_len, const char *text);

/* Bytes with no spaces or control characters in them, cut short if long. */
struct shown {
    char text[4 * 64 + 4];
};

struct shown show(const void *bytes, size_t len);

#endif
