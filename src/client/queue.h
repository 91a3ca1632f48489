/* The requests that have no answer yet, and handing the outcome of each to whoever made it. */
#ifndef CLIENT_QUEUE_H
#define CLIENT_QUEUE_H

#include <bsd/sys/queue.h>

#include <larder/nowait.h>

#include "base/error.h"
#include "store/layout.h"
#include "wire/message.h"

/* Where a reply goes. */
enum audience {
    FOR_CALLER, /* target: struct answer */
    FOR_ITEM,   /* target: larder_status */
    FOR_LATER,  /* target: a no-wait write's context, or NULL */
    FOR_JOB     /* target: struct job */
};

struct pending {
    int64_t id;
    size_t frame_len;
    enum op op;
    bool may_sleep; /* in the primary, by design */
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

/* The start of an allocation for a no-wait request that has work left when its reply has come. */
struct job {
    struct buffer detail; /* the reply's */
    LIST_ENTRY(job) others;
};

/* In larder_completion.reserved[0], if its context is a job. */
#define COMPLETES_JOB 1

struct queue {
    int64_t last_id;
    struct buffer pending; /* of struct pending, oldest first */
    struct buffer out;     /* their frames */
    size_t sent;           /* bytes of `out` sent on this connection */
    size_t exposed;        /* and on any connection */
    bool has_posted;       /* the oldest went by a mailbox, while this connection was up */

    struct error *error; /* for the failure of a caller's request, or a job's */
    struct failures batch_failures;
    struct failures later_failures;
    struct buffer completions; /* of larder_completion */
    size_t completions_owed;
    LIST_HEAD(, job) jobs;
};

static inline size_t queue_count(const struct queue *queue)
{
    return buffer_len(&queue->pending) / sizeof(struct pending);
}

static inline const struct pending *queue_oldest(const struct queue *queue)
{
    return buffer_front(&queue->pending);
}

static inline size_t queue_completions(const struct queue *queue)
{
    return buffer_len(&queue->completions) / sizeof(larder_completion);
}

/* Makes room for one more completion. False without memory. */
static inline bool queue_reserve_completion(struct queue *queue)
{
    return buffer_reserve(&queue->completions,
                          (queue->completions_owed + 1) * sizeof(larder_completion));
}

/* Gives the request its id and puts it in line. False without memory. */
bool queue_add(struct queue *queue, struct request *request, enum audience audience, void *target);

/* Ends the oldest request with that reply. */
void queue_deliver(struct queue *queue, const struct reply *reply);

/* Hands over the outcome of a request that was never in line. */
void queue_report(struct queue *queue, const struct request *request, enum audience audience,
                  void *target, struct outcome outcome);

/* Ends the requests that a primary may have applied, when it no longer knows the session. */
void queue_doubt_exposed(struct queue *queue);

/* Drops every request and completion unannounced. It makes no system call, and frees nothing. */
void queue_forget(struct queue *queue);

void job_free(struct job *job);
void queue_free(struct queue *queue);

#endif
