#include "client/starter.h"

#include <stdlib.h>

#include "base/thread.h"
#include "launch/launch.h"

/* Freed by whichever of the thread and the link lets go of it last. */
struct background_start {
    _Atomic int users;
    larder_status status;
    struct error error;
    larder_config config;
    char path[PATH_MAX];
};

static void release(struct background_start *start)
{
    if (atomic_fetch_sub(&start->users, 1) > 1)
        return;
    config_free(&start->config);
    free(start);
}

static void *run(void *arg)
{
    struct background_start *start = arg;
    start->status = launch_daemon(start->path, &start->config, &start->error);
    release(start);
    return NULL;
}

static struct background_start *begin(const struct settings *settings)
{
    struct background_start *start = calloc(1, sizeof *start);
    pthread_t thread;
    if (start == NULL)
        return NULL;
    start->users = 2;
    memcpy(start->path, settings->path, sizeof start->path);
    if (config_copy(&start->config, &settings->config, &start->error) == LARDER_OK &&
        thread_start(&thread, "larder-start", run, start) == 0) {
        pthread_detach(thread);
        return start;
    }
    start->users = 1;
    release(start);
    return NULL;
}

/* A callback runs on the thread that asked, and in a fork of it. */
static bool has_callbacks(const larder_config *config)
{
    return config->log != NULL || config->progress != NULL || config->ready != NULL ||
           config->companion != NULL;
}

static larder_status start_daemon(struct starter *starter, const struct settings *settings,
                                  bool in_background, struct error *error)
{
    if (starter->background == NULL && in_background && !has_callbacks(&settings->config))
        starter->background = begin(settings);
    if (starter->background == NULL)
        return launch_daemon(settings->path, &settings->config, error);
    if (atomic_load(&starter->background->users) > 1)
        return LARDER_LOADING;
    larder_status status = starter->background->status;
    *error = starter->background->error;
    starter_let_go(starter);
    return status;
}

larder_status starter_run(struct starter *starter, const struct settings *settings,
                          bool in_background, struct error *error)
{
    larder_status status = LARDER_RUNNING;
    if (starter->thread != NULL && primary_thread_is_gone(starter->thread)) {
        primary_thread_close(starter->thread);
        starter->thread = NULL;
    }
    if (settings->options.start == LARDER_START_DAEMON)
        status = start_daemon(starter, settings, in_background, error);
    else if (settings->options.start == LARDER_START_THREAD && starter->thread == NULL)
        status = launch_thread(settings->path, &settings->config, &starter->thread, error);
    /* One that died while starting may do better the next time. */
    return status == LARDER_NO_PRIMARY ? LARDER_RUNNING : status;
}

void starter_let_go(struct starter *starter)
{
    if (starter->background != NULL)
        release(starter->background);
    starter->background = NULL;
}

void starter_close(struct starter *starter)
{
    starter_let_go(starter);
    primary_thread_close(starter->thread);
}
