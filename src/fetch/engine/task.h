/* One key being fetched: what the call asked for, what the cache had, and what the load gave. */
#ifndef FETCH_ENGINE_TASK_H
#define FETCH_ENGINE_TASK_H

#include <bsd/sys/queue.h>
#include <stdatomic.h>

#include <larder/flight.h>

#include "fetch/engine/definition.h"

#define MESSAGE_SIZE 400

/* Either function may be NULL. */
struct loaders {
    larder_loader *single;
    larder_batch_loader *batch;
    void *arg;
};

/* A call's own loaders, shared by the tasks that may run them. */
struct call_loader {
    struct loaders loaders;
    void (*release)(void *arg);
    atomic_uint references;
};

enum answer {
    ANSWER_NONE,
    ANSWER_VALUE,
    ANSWER_NOT_FOUND,
    ANSWER_FAILURE
};

/* Whoever runs its load owns everything from `cache` on. */
struct task {
    larder_load load; /* first, so that a loader's pointer is the task's */
    const struct definition *definition;
    struct loaders loaders;          /* the call's, or else the fetcher's */
    struct call_loader *call_loader; /* or NULL */
    larder_policy policy;
    int64_t ttl_ms;           /* the call's */
    larder_type default_type; /* likewise */
    int64_t timeout_ms;       /* or LARDER_NEVER */
    bool wants_view;
    uint32_t flags;
    int64_t began_us;

    atomic_uint references;
    bool is_background;     /* no caller needs its value */
    bool has_started;       /* its timeout is running, and goes on if it has to start over */
    bool is_overdue;        /* a refresh that its caller runs, since no one else has */
    bool has_overrun;       /* its loader held the caller's thread beyond the deadline */
    atomic_bool has_failed; /* set before it is over, since a hook may take long */
    atomic_bool is_done;    /* its batch has finished with it, if not with the others */

    TAILQ_ENTRY(task) link; /* in a refresh queue */
    int64_t queued_at_ms;

    larder *cache; /* or NULL, on a thread that could not attach */
    struct tag_set tags;
    uint64_t seen_version; /* of the key in the shared cache, before any layer was read */
    unsigned stale_layer;  /* where load.stale is from */
    int64_t stale_stored_ms;
    larder_type stale_type;
    bool revalidates;        /* within the call: a value could be served, so it waits for no one */
    bool is_being_refreshed; /* by someone else, as such a task has found */
    bool is_stored;          /* the outcome was stored, by this task or its leader */
    larder_flight flight;    /* with id 0, there is none, and nothing may be stored */
    larder_ticket ticket;
    bool awaits_fleet_lock; /* it leads, but another host is loading */
    bool holds_fleet_lock;
    int64_t awaited_stored_ms; /* of what the fleet's layer had when the wait began */
    bool is_change;            /* the answer is the program's set, and no loader's */
    bool has_loaded;
    enum answer answer;
    bool skips;
    bool has_bad_tag; /* a failure that no later answer undoes */
    void *value;
    size_t value_len;
    larder_type type;
    larder_status status; /* LARDER_CHANGED: start over with a lookup */
    char message[MESSAGE_SIZE];
    char key[];
};

void release_arg(const larder_fetch_options *options);

/* If the options have no loader, or there is no memory, it gives NULL and `arg` is released. */
larder_status call_loader_make(larder *cache, const larder_fetch_options *options,
                               struct call_loader **call_loader);
void call_loader_drop(struct call_loader *call_loader);

/* *task is NULL on failure. */
larder_status task_make(const struct definition *definition, larder *cache, larder_key key,
                        const larder_fetch_options *options, struct call_loader *call_loader,
                        struct task **task);

/* A task on the callers' handle, which takes over the options' `arg`. */
larder_status task_for_call(const struct definition *definition, larder_key key,
                            const larder_fetch_options *options, struct task **task);
struct task *task_hold(struct task *task);
void task_drop(struct task *task);

larder_status task_add_tags(struct task *task, const char *const *tags, size_t count);

bool task_has_loader(const struct task *task);

/* Whether one call of a batch loader can load both. */
bool task_can_batch_with(const struct task *task, const struct task *other);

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

#endif
