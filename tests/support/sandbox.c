#include "support/sandbox.h"

#include <fcntl.h>
#include <ftw.h>
#include <glob.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "store/layout.h"

char sandbox_root[64];
char sandbox_cache[80];

void sandbox_enter(void)
{
    /* Daemons become this process's children, so that leaving can find them. */
    cr_assert_eq(prctl(PR_SET_CHILD_SUBREAPER, 1), 0);
    snprintf(sandbox_root, sizeof sandbox_root, "/tmp/larder-test-XXXXXX");
    cr_assert_not_null(mkdtemp(sandbox_root));
    cr_assert_eq(chmod(sandbox_root, 0711), 0);
    snprintf(sandbox_cache, sizeof sandbox_cache, "%s/cache", sandbox_root);
    /* No test may reach the cache of the person who runs it. */
    setenv("LARDER_DIR", sandbox_cache, 1);
}

const char *sandbox_path(const char *name)
{
    static char paths[8][PATH_MAX];
    static unsigned next;
    char *path = paths[next++ % COUNT_OF(paths)];
    snprintf(path, PATH_MAX, "%s/%s", sandbox_root, name);
    return path;
}

static pid_t parent_of(const char *stat_path)
{
    char line[512] = "";
    int fd = open(stat_path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;
    const char *after_name = read(fd, line, sizeof line - 1) > 0 ? strrchr(line, ')') : NULL;
    close(fd);
    return after_name != NULL ? (pid_t)strtol(after_name + strlen(") S"), NULL, 10) : 0;
}

static void kill_descendants(void)
{
    while (waitpid(-1, NULL, WNOHANG) >= 0) {
        glob_t found;
        if (glob("/proc/[0-9]*/stat", GLOB_NOSORT, NULL, &found) != 0)
            return;
        for (size_t i = 0; i < found.gl_pathc; i++) {
            pid_t pid = (pid_t)strtol(found.gl_pathv[i] + strlen("/proc/"), NULL, 10);
            if (parent_of(found.gl_pathv[i]) == getpid() && kill(pid, SIGKILL) == 0)
                waitpid(pid, NULL, 0);
        }
        globfree(&found);
    }
}

static void remove_regions(void)
{
    glob_t found;
    if (glob("/dev/shm/larder-*", GLOB_NOSORT, NULL, &found) != 0)
        return;
    for (size_t i = 0; i < found.gl_pathc; i++) {
        struct header header;
        int fd = open(found.gl_pathv[i], O_RDONLY | O_CLOEXEC);
        if (fd < 0)
            continue;
        if (read(fd, &header, sizeof header) == sizeof header &&
            strncmp(header.directory, sandbox_root, strlen(sandbox_root)) == 0) {
            char buffer[PATH_MAX];
            snprintf(buffer, sizeof buffer, "/dev/shm/larder.buffer%s",
                     strchr(found.gl_pathv[i], '-'));
            unlink(buffer);
            unlink(found.gl_pathv[i]);
        }
        close(fd);
    }
    globfree(&found);
}

static int remove_one(const char *path, const struct stat *file, int type, struct FTW *walk)
{
    (void)file, (void)type, (void)walk;
    remove(path);
    return 0;
}

void sandbox_remove_tree(const char *path)
{
    nftw(path, remove_one, 16, FTW_DEPTH | FTW_PHYS);
}

void sandbox_leave(void)
{
    kill_descendants();
    remove_regions();
    sandbox_remove_tree(sandbox_root);
}
