/* Making a dict's directory, which may be for another user than this process's. */
#ifndef DICT_DIRECTORY_H
#define DICT_DIRECTORY_H

#include <sys/types.h>

#include "base/error.h"

/*
 * Opens the directory at that absolute path, which is made if need be and given to the user.
 * LARDER_DENIED if it is anyone else's, or if a stranger could have chosen where the path leads.
 */
larder_status dict_directory_open(const char *path, uid_t user, gid_t group, int *fd,
                                  struct error *error);

#endif
