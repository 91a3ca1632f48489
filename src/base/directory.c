#include "base/directory.h"

#include <ctype.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/hash.h"

static const char *environment(const char *name)
{
    const char *value = secure_getenv(name);
    return value != NULL && value[0] != '\0' ? value : NULL;
}

/* A link under /proc can lead where its text does not, as into another mount namespace. */
static bool find_real(const char *path, char real[PATH_MAX])
{
    struct stat given;
    struct stat found;
    return realpath(path, real) != NULL && stat(path, &given) == 0 && stat(real, &found) == 0 &&
           given.st_dev == found.st_dev && given.st_ino == found.st_ino;
}

/* In the longest beginning of the path that exists. A fault in the rest shows at its use. */
static void resolve_links(char path[PATH_MAX])
{
    char known[PATH_MAX];
    char real[PATH_MAX];
    memcpy(known, path, strlen(path) + 1);
    while (!find_real(known, real)) {
        *strrchr(known, '/') = '\0';
        if (known[0] == '\0')
            return;
    }
    const char *rest = path + strlen(known);
    const char *start = strcmp(real, "/") == 0 && rest[0] != '\0' ? "" : real;
    if (snprintf(known, sizeof known, "%s%s", start, rest) < PATH_MAX)
        memcpy(path, known, strlen(known) + 1);
}

/* A service's HOME is often root's, or does not exist. */
static bool is_own_folder(const char *path)
{
    struct stat folder;
    return path != NULL && path[0] == '/' && stat(path, &folder) == 0 &&
           folder.st_uid == geteuid() && faccessat(AT_FDCWD, path, W_OK, AT_EACCESS) == 0;
}

/* The end of the application's name is there for people, and its hash to tell it from others. */
static void name_for_application(const char *application, char path[PATH_MAX])
{
    char name[24 + 18];
    const char *slash = strrchr(application, '/');
    size_t len = 0;
    for (const char *c = slash != NULL ? slash + 1 : application; *c != '\0' && len < 24; c++)
        name[len++] = isascii((unsigned char)*c) && isalnum((unsigned char)*c) ? *c : '_';
    snprintf(name + len, sizeof name - len, "-%016" PRIx64, hash_bytes(bytes_of(application), 0));

    const char *caches = environment("XDG_CACHE_HOME");
    const char *home = environment("HOME");
    if (is_own_folder(caches))
        snprintf(path, PATH_MAX, "%s/larder.d/%s", caches, name);
    else if (is_own_folder(home))
        snprintf(path, PATH_MAX, "%s/.cache/larder.d/%s", home, name);
    else
        snprintf(path, PATH_MAX, "/var/tmp/larder-%u-%s", (unsigned)geteuid(), name);
}

larder_status directory_choose(const char *dir, const char *application, char path[PATH_MAX],
                               struct error *error)
{
    const char *suffix = "";
    if (dir == NULL)
        dir = environment("LARDER_DIR");
    if (dir == NULL && application != NULL) {
        name_for_application(application, path);
        return LARDER_OK;
    }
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

larder_status directory_resolve(const char *dir, char path[PATH_MAX], struct error *error)
{
    TRY(directory_choose(dir, NULL, path, error));
    resolve_links(path);
    return LARDER_OK;
}
