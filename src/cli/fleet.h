/* `--cluster`, and keeping the password in `--redis URL` out of sight. */
#ifndef CLI_FLEET_H
#define CLI_FLEET_H

#include "command.h"

/*
 * *redis is NULL without --cluster. A host that has no Redis is LARDER_UNREACHABLE, since to a
 * script a miss would be the cache's answer.
 */
larder_status fleet_open(const struct invocation *call, larder *cache, larder_redis **redis);

/* Points argv at copies of such URLs, and blanks what others can read as the process's title. */
bool fleet_hide_passwords(char **argv);

#endif
