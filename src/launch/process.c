#include "launch/process.h"

#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/files.h"
#include "base/fork.h"
#include "base/probe.h"
#include "launch/report.h"
#include "launch/serve.h"
#include "server/takeover/cache_dir.h"

#define PASSWD_ENTRY_SIZE (16 * KIB)

static larder_status close_unless_kept(void *arg, const char *name)
{
    long fd = strtol(name, NULL, 10);
    /* The walk needs its own descriptors for the table. */
    if (fd > REPORT_FD && !folder_names(arg, ".", (int)fd))
        close((int)fd);
    return LARDER_OK;
}

static void close_inherited(void)
{
#ifdef SYS_close_range
    if (!PROBE_FIRES("launch.no-close-range") &&
        syscall(SYS_close_range, REPORT_FD + 1, ~0U, 0) == 0)
        return;
#endif
    struct error ignored;
    struct folder table = {.group = NO_GROUP, .path = "/proc/self/fd"};
    table.fd = open(table.path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (table.fd < 0 || folder_visit(&table, close_unless_kept, &table, &ignored) != LARDER_OK) {
        for (long fd = sysconf(_SC_OPEN_MAX); --fd > REPORT_FD;)
            close((int)fd);
    }
    fd_close(&table.fd);
}

/* The caller's handlers, reloads and descriptors are none of the primary's business. */
static bool shed_inheritance(int report_fd, bool detached)
{
    for (int number = 1; number < NSIG; number++)
        signal(number, number == SIGHUP || number == SIGPIPE ? SIG_IGN : SIG_DFL);
    sigset_t mask;
    sigemptyset(&mask);
    sigaddset(&mask, SIGTERM);
    sigaddset(&mask, SIGINT);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    prctl(PR_SET_NAME, "larder");
    fork_unmap_noted();

    if (dup2(report_fd, REPORT_FD) < 0 || chdir("/") != 0)
        return false;
    close_inherited();
    for (int fd = 0; fd < REPORT_FD; fd++) {
        if (detached || fcntl(fd, F_GETFD) < 0) {
            close(fd);
            if (open("/dev/null", O_RDWR) != fd)
                return false;
        }
    }
    return true;
}

/* It keeps none of root's groups. It joins the one that it shares its files with. */
static larder_status become_directory_user(const struct launch *launch, struct error *error)
{
    const larder_config *config = launch->config;
    struct stat dir;
    if (config == NULL || !(config->flags & LARDER_CONFIG_AS_DIRECTORY_USER) || geteuid() != 0 ||
        stat(launch->dir, &dir) != 0 || dir.st_uid == 0)
        return LARDER_OK;

    gid_t shared;
    TRY(cache_dir_find_group(config->group, &shared, error));
    char scratch[PASSWD_ENTRY_SIZE];
    struct passwd entry;
    struct passwd *user = NULL;
    getpwuid_r(dir.st_uid, &entry, scratch, sizeof scratch, &user);
    if (setgroups(shared != NO_GROUP, &shared) != 0 ||
        setgid(user != NULL ? user->pw_gid : dir.st_gid) != 0 || setuid(dir.st_uid) != 0)
        return FAIL_ERRNO(error, "cannot run as uid %u, the owner of %s", dir.st_uid, launch->dir);
    return LARDER_OK;
}

void process_become_primary(const struct launch *launch, int report_fd)
{
    bool detached = launch->master == 0;
    if (detached && (setsid() < 0 || fork() != 0))
        _exit(EXIT_SUCCESS);
    if (!shed_inheritance(report_fd, detached))
        _exit(EXIT_FAILURE);

    struct error error;
    larder_status status = become_directory_user(launch, &error);
    if (status != LARDER_OK) {
        report_outcome(status, &error);
        _exit(EXIT_FAILURE);
    }
    struct launch own = *launch;
    own.progress = report_progress;
    own.log_to_file = detached;
    _exit(serve_until_stopped(&own, true, &error) == LARDER_OK ? EXIT_SUCCESS : EXIT_FAILURE);
}
