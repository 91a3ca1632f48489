#include "server/takeover/procfs.h"

#include <ctype.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/files.h"
#include "base/fork.h"

/* The visitors end a walk with this status. */
#define SEARCH_OVER LARDER_MISS

struct walk {
    const struct procfs_search *search;
    const char *table; /* the directory of links in each process's own */
    int table_fd;
};

/* The name of the link's target, in `target`. NULL if it is not wanted. */
static const char *wanted_name(const struct procfs_search *search, int dir_fd, const char *link,
                               char target[PATH_MAX])
{
    ssize_t len = readlinkat(dir_fd, link, target, PATH_MAX - 1);
    target[max_i64(len, 0)] = '\0';
    const char *slash = strrchr(target, '/');
    return slash != NULL && search->wants(search->arg, slash + 1) ? slash + 1 : NULL;
}

/* A region's memfd is read-only even to its owner, and is left so. */
static int open_for_writing(const char *path)
{
    struct stat file;
    if (stat(path, &file) != 0 || !S_ISREG(file.st_mode) || file.st_uid != geteuid())
        return -1;
    bool unlocked = !(file.st_mode & S_IWUSR) && chmod(path, file.st_mode | S_IWUSR) == 0;
    int fd = PRIVATE_FD(open(path, O_RDWR | O_CLOEXEC));
    if (unlocked)
        chmod(path, file.st_mode);
    return fd;
}

static larder_status visit_link(void *arg, const char *link)
{
    const struct walk *walk = arg;
    const struct procfs_search *search = walk->search;
    char target[PATH_MAX];
    if (wanted_name(search, walk->table_fd, link, target) == NULL)
        return LARDER_OK;

    /* The process may reuse the descriptor meanwhile, so the file is pinned and checked again. */
    char path[32];
    int pinned = PRIVATE_FD(openat(walk->table_fd, link, O_PATH | O_CLOEXEC));
    snprintf(path, sizeof path, "/proc/self/fd/%d", pinned);
    const char *name = wanted_name(search, AT_FDCWD, path, target);
    int fd = name != NULL ? open_for_writing(path) : -1;
    fd_close(&pinned);
    return fd >= 0 && search->takes(search->arg, name, fd) ? SEARCH_OVER : LARDER_OK;
}

static bool visit_all(const char *path, larder_status (*visit)(void *arg, const char *name),
                      struct walk walk)
{
    struct error ignored;
    struct folder folder = {open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC), NO_GROUP, path};
    walk.table_fd = folder.fd;
    bool is_over = folder.fd >= 0 && folder_visit(&folder, visit, &walk, &ignored) == SEARCH_OVER;
    fd_close(&folder.fd);
    return is_over;
}

static larder_status visit_process(void *arg, const char *pid)
{
    const struct walk *walk = arg;
    char path[NAME_MAX + 32];
    snprintf(path, sizeof path, "/proc/%s/%s", pid, walk->table);
    return isdigit((unsigned char)pid[0]) && visit_all(path, visit_link, *walk) ? SEARCH_OVER
                                                                                : LARDER_OK;
}

void procfs_search(const struct procfs_search *search)
{
    /* Opening a file through its mapping takes privilege. */
    if (!visit_all("/proc", visit_process, (struct walk){search, "fd"}) && geteuid() == 0)
        visit_all("/proc", visit_process, (struct walk){search, "map_files"});
}

bool procfs_hides(pid_t pid)
{
    if (pid <= 0)
        return true;
    if (kill(pid, 0) != 0)
        return errno == EPERM;

    /* This link is guarded as the descriptors are, but a zombie's is missing, not forbidden. */
    char path[32];
    char first;
    snprintf(path, sizeof path, "/proc/%d/exe", pid);
    return readlink(path, &first, 1) < 0 && (errno != ENOENT || access("/proc/self", F_OK) != 0);
}
