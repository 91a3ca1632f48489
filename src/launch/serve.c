#include "launch/serve.h"

#include <sys/resource.h>
#include <sys/signalfd.h>

#include "base/fork.h"
#include "base/thread.h"
#include "launch/report.h"

/* The usual soft limit of 1,024 descriptors would not admit as many workers. */
static void raise_descriptor_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

void serve_tell_ready(const larder_config *config)
{
    if (config != NULL && config->ready != NULL)
        config->ready(config->ready_arg);
}

struct starter {
    const larder_config *config;
    bool awaits_report;
};

static void tell_starter(void *arg, bool serves)
{
    static const struct error stopped = {"the primary was stopped while starting"};
    const struct starter *starter = arg;
    if (serves)
        serve_tell_ready(starter->config);
    if (starter->awaits_report)
        report_outcome(serves ? LARDER_OK : LARDER_NO_PRIMARY, &stopped);
}

larder_status serve_until_stopped(const struct launch *launch, bool reports, struct error *error)
{
    sigset_t stopping;
    sigemptyset(&stopping);
    sigaddset(&stopping, SIGTERM);
    sigaddset(&stopping, SIGINT);
    /* With these two held back, a closed log and a file size limit are only failed writes. */
    sigset_t blocked = stopping;
    sigaddset(&blocked, SIGPIPE);
    sigaddset(&blocked, SIGXFSZ);
    sigset_t before;
    pthread_sigmask(SIG_BLOCK, &blocked, &before);
    raise_descriptor_limit();

    struct server *server = NULL;
    int stop_fd = signalfd(-1, &stopping, SFD_CLOEXEC);
    larder_status status = stop_fd < 0 ? FAIL_ERRNO(error, "cannot watch for signals")
                                       : server_open(launch, &server, error);
    struct starter starter = {launch->config, reports};
    if (status == LARDER_OK)
        status = server_announce(server, tell_starter, &starter, error);
    if (status == LARDER_OK)
        status = server_run(server, stop_fd, error);
    else if (reports)
        report_outcome(status, error);

    fd_close(&stop_fd);
    signals_unblock(&blocked, &before);
    return status;
}

larder_status larder_serve(const char *dir, const larder_config *config)
{
    struct launch launch = {.dir = dir, .config = config, .patience_ms = PATIENCE_MS};
    return serve_until_stopped(&launch, false, error_of_thread());
}
