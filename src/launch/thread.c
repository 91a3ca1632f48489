/* A primary on a thread of the process that uses it. */
#include <semaphore.h>
#include <setjmp.h>
#include <stdlib.h>
#include <sys/eventfd.h>

#include "base/fork.h"
#include "base/thread.h"
#include "launch/launch.h"
#include "launch/serve.h"
#include "server/server.h"

struct primary_thread {
    pthread_t thread;
    struct server *server;
    struct private_fd stop;
    jmp_buf way_out;
    uint32_t epoch;
    atomic_bool ended;
    sem_t ready;
    bool has_served; /* once that is posted */
};

static void note_ready(void *arg, bool serves)
{
    struct primary_thread *thread = arg;
    thread->has_served = serves;
    sem_post(&thread->ready);
}

/*
 * Once the program has closed its descriptors, the primary's numbers may be the program's own. It
 * then leaves as if it had been killed, and touches nothing. A successor recovers its cache.
 */
static void check_descriptors(void *arg)
{
    struct primary_thread *thread = arg;
    struct private_fd stop = thread->stop;
    if (!private_fd_verify(&stop))
        longjmp(thread->way_out, 1);
}

static void *run_thread(void *arg)
{
    struct primary_thread *thread = arg;
    struct error logged;
    server_guard(thread->server, check_descriptors, thread);
    if (setjmp(thread->way_out) == 0)
        server_run(thread->server, thread->stop.fd, &logged);
    else
        server_vanish(thread->server);
    thread->ended = true;
    return NULL;
}

static larder_status start_thread(struct primary_thread *thread, const struct launch *launch,
                                  struct error *error)
{
    thread->stop = private_fd_keep(PRIVATE_FD(eventfd(0, EFD_CLOEXEC)));
    if (thread->stop.fd < 0)
        return FAIL_ERRNO(error, "cannot start the primary's thread");
    /* A file size limit is a failed write here too, and no signal to the program. */
    sigset_t blocked;
    sigset_t before;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGXFSZ);
    pthread_sigmask(SIG_BLOCK, &blocked, &before);
    larder_status opened = server_open(launch, &thread->server, error);
    signals_unblock(&blocked, &before);
    TRY(opened);
    sem_init(&thread->ready, 0, 0);
    TRY(server_announce(thread->server, note_ready, thread, error));

    errno = thread_start(&thread->thread, "larder", run_thread, thread);
    if (errno == 0) {
        while (sem_wait(&thread->ready) != 0)
            continue;
        if (thread->has_served)
            serve_tell_ready(launch->config);
        return LARDER_OK;
    }
    larder_status status = FAIL_ERRNO(error, "cannot start the primary's thread");
    server_abandon(thread->server);
    return status;
}

larder_status launch_thread(const char *dir, const larder_config *config,
                            struct primary_thread **thread, struct error *error)
{
    struct primary_thread *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL)
        return FAIL_MEMORY(error);
    fresh->epoch = fork_epoch;
    larder_status status =
        start_thread(fresh, &(struct launch){dir, config, .on_thread = true}, error);
    if (status == LARDER_OK) {
        *thread = fresh;
    } else {
        private_fd_close(&fresh->stop);
        free(fresh);
    }
    return status;
}

bool primary_thread_is_gone(const struct primary_thread *thread)
{
    return thread->epoch != fork_epoch || thread->ended;
}

void primary_thread_close(struct primary_thread *thread)
{
    if (thread != NULL && thread->epoch == fork_epoch) {
        struct private_fd stop = thread->stop;
        if (private_fd_verify(&stop))
            eventfd_write(stop.fd, 1);
        pthread_join(thread->thread, NULL);
        private_fd_close(&thread->stop);
    }
    free(thread);
}
