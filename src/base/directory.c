#include "base/directory.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static const char *environment(const char *name)
{
    const char *value = secure_getenv(name);
    return value != NULL && value[0] != '\0' ? value : NULL;
}

larder_status directory_resolve(const char *dir, char path[PATH_MAX], struct error *error)
{
    const char *suffix = "";
    if (dir == NULL)
        dir = environment("LARDER_DIR");
    if (dir == NULL) {
        dir = environment("XDG_CACHE_HOME");
        suffix = "/larder";
        /* The XDG specification has a relative path ignored. */
        if (dir == NULL || dir[0] != '/') {
            dir = environment("HOME");
            suffix = "/.cache/larder";
        }
    }
    if (dir == NULL)
        return FAIL(error, LARDER_INVALID,
                    "no cache directory: give one, or set LARDER_DIR, XDG_CACHE_HOME or HOME");
    if (dir[0] == '\0')
        return FAIL(error, LARDER_INVALID, "the cache directory's name is empty");

    char cwd[PATH_MAX] = "";
    if (dir[0] != '/' && getcwd(cwd, sizeof cwd) == NULL)
        return FAIL_ERRNO(error, "cannot find the current directory");
    int len = snprintf(path, PATH_MAX, "%s%s%s%s", cwd, strlen(cwd) > 1 ? "/" : "", dir, suffix);
    if (len >= PATH_MAX)
        return FAIL(error, LARDER_TOO_LARGE, "the directory's path is %d bytes; the limit is %d",
                    len, PATH_MAX - 1);
    return LARDER_OK;
}
