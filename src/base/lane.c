#include "base/lane.h"

#include <assert.h>
#include <sys/eventfd.h>

#include "base/thread.h"

static void *run_jobs(void *arg)
{
    struct lane *lane = arg;
    pthread_mutex_lock(&lane->mutex);
    while (!STAILQ_EMPTY(&lane->todo) || !lane->closing) {
        struct job *job = STAILQ_FIRST(&lane->todo);
        if (job == NULL) {
            pthread_cond_wait(&lane->wake, &lane->mutex);
            continue;
        }
        STAILQ_REMOVE_HEAD(&lane->todo, link);
        pthread_mutex_unlock(&lane->mutex);
        job->run(job->arg);

        pthread_mutex_lock(&lane->mutex);
        STAILQ_INSERT_TAIL(&lane->finished, job, link);
        pthread_mutex_unlock(&lane->mutex);
        eventfd_write(lane->event_fd, 1);
        pthread_mutex_lock(&lane->mutex);
    }
    pthread_mutex_unlock(&lane->mutex);
    return NULL;
}

int lane_start(struct lane *lane, const char *name, int event_fd)
{
    *lane = (struct lane){
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .wake = PTHREAD_COND_INITIALIZER,
        .event_fd = event_fd,
    };
    STAILQ_INIT(&lane->todo);
    STAILQ_INIT(&lane->finished);
    int code = thread_start(&lane->thread, name, run_jobs, lane);
    lane->started = code == 0;
    return code;
}

void lane_submit(struct lane *lane, struct job *job)
{
    assert(!job->busy);
    job->busy = true;
    lane->in_flight++;
    pthread_mutex_lock(&lane->mutex);
    STAILQ_INSERT_TAIL(&lane->todo, job, link);
    pthread_mutex_unlock(&lane->mutex);
    pthread_cond_signal(&lane->wake);
}

void lane_collect(struct lane *lane)
{
    while (lane->in_flight > 0) {
        pthread_mutex_lock(&lane->mutex);
        struct job *job = STAILQ_FIRST(&lane->finished);
        if (job != NULL)
            STAILQ_REMOVE_HEAD(&lane->finished, link);
        pthread_mutex_unlock(&lane->mutex);
        if (job == NULL)
            return;
        lane->in_flight--;
        lane->collected++;
        job->busy = false;
        job->done(job->arg);
    }
}

void lane_stop(struct lane *lane)
{
    if (!lane->started)
        return;
    pthread_mutex_lock(&lane->mutex);
    lane->closing = true;
    pthread_mutex_unlock(&lane->mutex);
    pthread_cond_signal(&lane->wake);
    pthread_join(lane->thread, NULL);
    lane->started = false;
}
