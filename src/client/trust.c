/*
 * A path vouches for a user if it leads to a directory of theirs, and no stranger chose where it
 * leads. So it is walked from the root, links and all. A folder that only a trusted user can write
 * to passes the trust on to the owner of its entry: that is how /var/cache vouches for a service.
 * In a sticky folder such as /tmp, the entry has to be a trusted user's already.
 */
#include "client/trust.h"

#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#define MOST_LINKS 40

struct walk {
    const struct settings *settings;
    uid_t candidate;
    bool is_vouched;
    char done[PATH_MAX]; /* free of links; empty for the root */
    char rest[PATH_MAX];
};

static bool is_trusted(const struct settings *settings, uid_t user)
{
    return user == 0 || user == geteuid() || user == settings->trusted_user;
}

static bool may_enter(struct walk *walk, const struct stat *folder, const struct stat *entry)
{
    bool is_open_to_others = folder->st_mode & (S_IWGRP | S_IWOTH);
    if (!is_open_to_others) {
        walk->is_vouched |= entry->st_uid == walk->candidate;
        return true;
    }
    return (folder->st_mode & S_ISVTX) && (is_trusted(walk->settings, entry->st_uid) ||
                                           (walk->is_vouched && entry->st_uid == walk->candidate));
}

/* Puts the link's target in front of what is left. */
static bool follow_link(struct walk *walk, const char *link, const char *left)
{
    char target[PATH_MAX];
    ssize_t len = readlink(link, target, sizeof target);
    if (len <= 0 || (size_t)len + strlen(left) >= sizeof target)
        return false;
    memcpy(target + len, left, strlen(left) + 1);
    memcpy(walk->rest, target, strlen(target) + 1);
    if (target[0] == '/')
        walk->done[0] = '\0';
    return true;
}

static bool path_vouches(struct walk *walk)
{
    struct stat folder;
    struct stat entry;
    const char *left = walk->rest;
    for (int links = 0; stat(walk->done[0] != '\0' ? walk->done : "/", &folder) == 0;) {
        left += strspn(left, "/");
        if (*left == '\0')
            return walk->is_vouched && folder.st_uid == walk->candidate;
        char next[PATH_MAX];
        int len = (int)strcspn(left, "/");
        bool is_dots = len <= 2 && strncmp(left, "..", (size_t)len) == 0;
        if (snprintf(next, sizeof next, "%s/%.*s", walk->done, len, left) >= PATH_MAX ||
            lstat(next, &entry) != 0 || (!is_dots && !may_enter(walk, &folder, &entry)))
            return false;
        left += len;
        if (!S_ISLNK(entry.st_mode))
            memcpy(walk->done, next, strlen(next) + 1);
        else if (++links <= MOST_LINKS && follow_link(walk, next, left))
            left = walk->rest;
        else
            return false;
    }
    return false;
}

larder_status trust_check(struct settings *settings, int socket, struct error *error)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    if (!(settings->options.flags & LARDER_OPEN_CHECK_OWNER))
        return LARDER_OK;
    if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0)
        return FAIL_ERRNO(error, "cannot tell who runs the primary in %s", settings->path);
    if (is_trusted(settings, peer.uid) || peer.uid == settings->vouched_user)
        return LARDER_OK;

    struct walk walk = {settings, peer.uid};
    memcpy(walk.rest, settings->given_path, sizeof walk.rest);
    if (!path_vouches(&walk))
        return FAIL(error, LARDER_DENIED,
                    "the primary in %s is run by user %u, and others could have put that directory "
                    "there; name that user as trusted, or use a directory outside shared folders",
                    settings->path, (unsigned)peer.uid);
    /* Remembered, since a link on the way may be gone by the next connection. */
    settings->vouched_user = peer.uid;
    return LARDER_OK;
}
