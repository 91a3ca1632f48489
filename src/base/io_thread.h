/* A thread that runs jobs in order for an event loop, so that the loop never waits for the disk. */
#ifndef BASE_IO_THREAD_H
#define BASE_IO_THREAD_H

#include <bsd/sys/queue.h>
#include <pthread.h>

#include "base/util.h"

/* Embedded in the caller's struct, which is the thread's from io_thread_submit() until `done`. */
struct job {
    void (*run)(void *arg);  /* on the thread */
    void (*done)(void *arg); /* in io_thread_collect() */
    void *arg;
    bool busy;
    STAILQ_ENTRY(job) link;
};

struct io_thread {
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t wake;
    STAILQ_HEAD(jobs, job) todo, finished;
    bool started;
    bool closing;
    int event_fd;
    size_t in_flight;
    uint64_t collected; /* jobs, ever */
};

/* `event_fd` is written when a job has run. Returns 0 or an error number. */
int io_thread_start(struct io_thread *io, const char *name, int event_fd);

void io_thread_submit(struct io_thread *io, struct job *job);

/* Calls `done` for every job that has run. */
void io_thread_collect(struct io_thread *io);

/* Runs what was submitted, and ends the thread. Does nothing to one that is all zero. */
void io_thread_stop(struct io_thread *io);

#endif
