/* Which cache directory a caller means. */
#ifndef BASE_DIRECTORY_H
#define BASE_DIRECTORY_H

#include <limits.h>

#include "base/error.h"

/*
 * `dir`, else $LARDER_DIR, else "larder" under the XDG cache directory. The result is absolute and,
 * as far as it exists, free of symbolic links: it means the same after a chdir(), or once a link
 * has gone.
 */
larder_status directory_resolve(const char *dir, char path[PATH_MAX], struct error *error);

/*
 * As directory_resolve(), but links stay. With an `application` (or NULL), the last resort is a
 * directory for that name and this user.
 */
larder_status directory_choose(const char *dir, const char *application, char path[PATH_MAX],
                               struct error *error);

#endif
