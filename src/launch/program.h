/* Finding larder-primary. */
#ifndef LAUNCH_PROGRAM_H
#define LAUNCH_PROGRAM_H

#include <limits.h>
#include <stdbool.h>

#define PROGRAM_NAME "larder-primary"

/*
 * Looks beside the file that holds this code: the shared library, or whatever the static one was
 * linked into. That may lie in a folder such as /tmp, so a program counts only if it belongs to
 * root, to the caller or to that file's owner, and not everyone can write to it.
 */
bool program_find(char path[PATH_MAX]);

#endif
