/* A thread's no-wait requests to one cache. */
#ifndef ADDON_REQUEST_H
#define ADDON_REQUEST_H

#include <bsd/sys/queue.h>

#include <larder/nowait.h>

#define COMPLETION_BATCH 64

struct request {
    TAILQ_ENTRY(request) others;
    double id;
    larder *cache;
    larder_op op;
    larder_call call;
    char key[];
};

TAILQ_HEAD(request_list, request);

struct requests {
    struct request_list pending; /* the library refers to each until it completes */
    struct request_list leading; /* the beginnings of the flights that this thread leads */
    /* Collected from the library, and not yet given to JavaScript. */
    larder_completion completions[COMPLETION_BATCH];
    size_t completion_count;
    size_t completions_given;
};

void requests_init(struct requests *requests);

/*
 * For a thread that ends in the middle of things. Its writes are finished and its flights are
 * abandoned. What the library may still refer to goes to `orphans`, to be freed after `cache`.
 */
void requests_end(struct requests *requests, larder *cache, struct request_list *orphans);

void request_list_free(struct request_list *list);

#endif
