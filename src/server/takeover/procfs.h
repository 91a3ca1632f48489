/* Reaching a file that has no name, through a process that has it open or mapped. */
#ifndef SERVER_TAKEOVER_PROCFS_H
#define SERVER_TAKEOVER_PROCFS_H

#include <stdbool.h>
#include <sys/types.h>

struct procfs_search {
    /* `name` is the last part of the path that the file had. */
    bool (*wants)(void *arg, const char *name);
    /* Takes a private descriptor, open for writing. Returns whether the search is over. */
    bool (*takes)(void *arg, const char *name, int fd);
    void *arg;
};

/* Offers only regular files that this user owns. */
void procfs_search(const struct procfs_search *search);

/* Whether a living process would escape that search. A pid of 0 is one in another namespace. */
bool procfs_hides(pid_t pid);

#endif
