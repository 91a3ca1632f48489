/*
 * The processes of a benchmark. Any of them may give up with err() or errx() at any point: the
 * others are stopped and the files removed all the same.
 */
#ifndef BENCH_PROCESS_H
#define BENCH_PROCESS_H

#include <stddef.h>
#include <sys/types.h>

#define MAX_WORKERS 1024

/*
 * Returns in a child whose working directory is new and empty. The original process stays behind,
 * removes the directory once every descendant has ended, and exits as the child did.
 */
void process_enter_scratch(void);

/* As fork(), but it cannot fail, and the child gets SIGTERM when its parent dies. */
pid_t process_fork(void);

/* Zeroed memory that later children share with this process. */
void *shared_alloc(size_t size);
void shared_free(void *memory, size_t size);

struct workers {
    unsigned count;
    pid_t pids[MAX_WORKERS];
    int ready[2]; /* each pipe signals by being closed, which a dead process does too */
    int go[2];
};

/* A worker prepares, calls workers_await_start(), and then does what is to be measured. */
typedef void worker_fn(struct workers *workers, unsigned index, void *arg);

/* Returns once every worker is prepared. */
void workers_fork(struct workers *workers, unsigned count, worker_fn *work, void *arg);
void workers_await_start(struct workers *workers);

/* Starts them all at once, and returns when all have succeeded. */
void workers_run(struct workers *workers);

#endif
