#include "base/io_thread.h"

#include <assert.h>
#include <sys/eventfd.h>

#include "base/thread.h"

static void *run_jobs(void *arg)
{
    struct io_thread *io = arg;
    pthread_mutex_lock(&io->mutex);
    while (!STAILQ_EMPTY(&io->todo) || !io->closing) {
        struct job *job = STAILQ_FIRST(&io->todo);
        if (job == NULL) {
            pthread_cond_wait(&io->wake, &io->mutex);
            continue;
        }
        STAILQ_REMOVE_HEAD(&io->todo, link);
        pthread_mutex_unlock(&io->mutex);
        job->run(job->arg);

        pthread_mutex_lock(&io->mutex);
        STAILQ_INSERT_TAIL(&io->finished, job, link);
        pthread_mutex_unlock(&io->mutex);
        eventfd_write(io->event_fd, 1);
        pthread_mutex_lock(&io->mutex);
    }
    pthread_mutex_unlock(&io->mutex);
    return NULL;
}

int io_thread_start(struct io_thread *io, const char *name, int event_fd)
{
    *io = (struct io_thread){
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .wake = PTHREAD_COND_INITIALIZER,
        .event_fd = event_fd,
    };
    STAILQ_INIT(&io->todo);
    STAILQ_INIT(&io->finished);
    int code = thread_start(&io->thread, name, run_jobs, io);
    io->started = code == 0;
    return code;
}

void io_thread_submit(struct io_thread *io, struct job *job)
{
    assert(!job->busy);
    job->busy = true;
    io->in_flight++;
    pthread_mutex_lock(&io->mutex);
    STAILQ_INSERT_TAIL(&io->todo, job, link);
    pthread_mutex_unlock(&io->mutex);
    pthread_cond_signal(&io->wake);
}

void io_thread_collect(struct io_thread *io)
{
    while (io->in_flight > 0) {
        pthread_mutex_lock(&io->mutex);
        struct job *job = STAILQ_FIRST(&io->finished);
        if (job != NULL)
            STAILQ_REMOVE_HEAD(&io->finished, link);
        pthread_mutex_unlock(&io->mutex);
        if (job == NULL)
            return;
        io->in_flight--;
        io->collected++;
        job->busy = false;
        job->done(job->arg);
    }
}

void io_thread_stop(struct io_thread *io)
{
    if (!io->started)
        return;
    pthread_mutex_lock(&io->mutex);
    io->closing = true;
    pthread_mutex_unlock(&io->mutex);
    pthread_cond_signal(&io->wake);
    pthread_join(io->thread, NULL);
    io->started = false;
}
