#include "launch/program.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/util.h"

static const char *const places[] = {
    ".",                      /* the build tree's library, or a binding's module */
    "larder",                 /* the installed library */
    LARDER_BINDIR_TO_PRIMARY, /* an installed program */
    "..",                     /* the build tree's command */
};

/*
 * The kernel's name for the file that is mapped at `address`. The loader's name for it may be
 * relative to an earlier working directory, or be whatever argv[0] was.
 */
static bool find_mapped_file(const void *address, char path[PATH_MAX])
{
    FILE *maps = fopen("/proc/self/maps", "re");
    if (maps == NULL)
        return false;
    char *line = NULL;
    size_t size = 0;
    const char *name = NULL;
    while (name == NULL && getline(&line, &size, maps) > 0) {
        char *rest;
        if (strtoull(line, &rest, 16) <= (uintptr_t)address &&
            (uintptr_t)address < strtoull(rest + 1, NULL, 16))
            name = strchr(line, '/');
    }
    bool is_found =
        name != NULL && snprintf(path, PATH_MAX, "%.*s", (int)strcspn(name, "\n"), name) < PATH_MAX;
    free(line);
    fclose(maps);
    return is_found;
}

static bool is_trusted(const struct stat *file, uid_t library_owner)
{
    return file->st_uid == 0 || file->st_uid == geteuid() || file->st_uid == library_owner;
}

/* The link counts as well as its target: whoever made it chose what is run. */
static bool may_run(const char *path, uid_t library_owner)
{
    struct stat link;
    struct stat file;
    return lstat(path, &link) == 0 && is_trusted(&link, library_owner) && stat(path, &file) == 0 &&
           is_trusted(&file, library_owner) && S_ISREG(file.st_mode) && !(file.st_mode & S_IWOTH);
}

/* Whoever owns a folder can swap what is in it between the look and the start. */
static bool may_look_in(const char *path, uid_t library_owner)
{
    struct stat folder;
    return lstat(path, &folder) == 0 && is_trusted(&folder, library_owner);
}

bool program_find(char path[PATH_MAX])
{
    char library[PATH_MAX];
    if (!find_mapped_file(places[0], library))
        return false;
    struct stat file;
    uid_t owner = stat(library, &file) == 0 ? file.st_uid : 0;
    *strrchr(library, '/') = '\0';
    for (size_t i = 0; i < COUNT_OF(places); i++) {
        int len = snprintf(path, PATH_MAX, "%s/%s", library, places[i]);
        if ((size_t)len + sizeof "/" PROGRAM_NAME > PATH_MAX || !may_look_in(path, owner))
            continue;
        memcpy(path + len, "/" PROGRAM_NAME, sizeof "/" PROGRAM_NAME);
        if (may_run(path, owner))
            return true;
    }
    return false;
}
