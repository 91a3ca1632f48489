#include "launch/common.h"

#include <fcntl.h>
#include <glob.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/probe.h"

larder_config small_config(void)
{
    return (larder_config){.memory = MIB, .disk = 16 * MIB, .tmpfs = sandbox_root};
}

pid_t daemon_start(const larder_config *config)
{
    pid_t pid;
    check(larder_serve_detached(sandbox_cache, config, &pid) == LARDER_OK, "%s",
          larder_errmsg(NULL));
    return pid;
}

pid_t primary_pid(void)
{
    larder *cache = cache_open(NULL);
    pid_t pid = (pid_t)stats_of(cache).pid;
    larder_close(cache);
    return pid;
}

const char *contents_of(const char *path)
{
    static char text[64 * KIB];
    size_t len = 0;
    int fd = open(path, O_RDONLY);
    for (ssize_t got; fd >= 0 && (got = read(fd, text + len, sizeof text - 1 - len)) > 0;)
        len += (size_t)got;
    if (fd >= 0)
        close(fd);
    for (size_t i = 0; i < len; i++)
        text[i] = (char)(text[i] == '\0' ? ' ' : text[i]);
    text[len] = '\0';
    return text;
}

bool runs_the_program(pid_t pid)
{
    return strcmp(contents_of(text_of("/proc/%d/cmdline", pid)),
                  text_of("larder-primary %s ", sandbox_cache)) == 0;
}

bool has_ended(pid_t pid)
{
    const char *status = contents_of(text_of("/proc/%d/status", pid));
    return status[0] == '\0' ||
           (strstr(status, "State:\tZ") != NULL && strstr(status, "Threads:\t1\n") != NULL);
}

size_t count_files(const char *pattern)
{
    glob_t found;
    size_t count = glob(sandbox_path(pattern), 0, NULL, &found) == 0 ? found.gl_pathc : 0;
    globfree(&found);
    return count;
}

pid_t bystander_start(void)
{
    pid_t pid = child_fork();
    if (pid != 0)
        return pid;
    for (;;)
        pause();
}

static atomic_uint *ticks;

static bool note_tick(const char *name)
{
    *ticks += strcmp(name, "maintenance.tick") == 0;
    return false;
}

void count_ticks(void)
{
    ticks = shared_memory(sizeof *ticks);
    probe_hook = note_tick;
}

void await_tick(void)
{
    unsigned before = *ticks;
    eventually(*ticks >= before + 2);
}
