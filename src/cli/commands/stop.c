#include "commands/stop.h"

#include <dirent.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char *environment(const char *name)
{
    const char *value = getenv(name);
    return value != NULL && value[0] != '\0' ? value : NULL;
}

/* The one that larder_open() would use. NULL if there is none. */
static DIR *open_directory(const char *dir)
{
    char path[PATH_MAX];
    const char *base = environment("XDG_CACHE_HOME");
    if (dir == NULL)
        dir = environment("LARDER_DIR");
    if (dir != NULL)
        return opendir(dir);
    if (base != NULL && base[0] == '/')
        snprintf(path, sizeof path, "%s/larder", base);
    else if ((base = environment("HOME")) != NULL)
        snprintf(path, sizeof path, "%s/.cache/larder", base);
    else
        return NULL;
    return opendir(path);
}

/*
 * A primary would create a cache in a mistyped directory. This goes by names alone: whose each file
 * is, the primary decides.
 */
static bool may_hold_cache(const char *dir)
{
    DIR *listing = open_directory(dir);
    if (listing == NULL)
        return false;
    bool found = false;
    for (const struct dirent *file; !found && (file = readdir(listing)) != NULL;)
        found = strcmp(file->d_name, "control") == 0 || strcmp(file->d_name, "snapshot") == 0 ||
                strncmp(file->d_name, "segment-", strlen("segment-")) == 0;
    closedir(listing);
    return found;
}

static larder_status attach(const struct invocation *call, larder **cache)
{
    larder_options options = {.flags = LARDER_OPEN_OPERATOR};
    larder_status status = larder_open(call->dir, &options, cache);
    if (status != LARDER_NO_PRIMARY || !call->discard || !may_hold_cache(call->dir))
        return status;

    /* With no disk tier, a primary removes the snapshot and the segments without reading them. */
    static const larder_config smallest = {.memory = 1 << 20, .disk = LARDER_DISK_OFF};
    options.start = LARDER_START_THREAD;
    options.config = &smallest;
    return larder_open(call->dir, &options, cache);
}

enum outcome stop_run(const struct invocation *call, larder *cache)
{
    larder_status status = attach(call, &cache);
    if (status != LARDER_OK)
        return report_status(NULL, status);
    enum outcome outcome =
        report_status(cache, larder_stop(cache, call->discard ? LARDER_STOP_DISCARD : 0));
    larder_close(cache);
    return outcome;
}
