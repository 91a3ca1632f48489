/* Commands that list a namespace's keys and tags. */
#ifndef CLI_COMMANDS_LISTING_H
#define CLI_COMMANDS_LISTING_H

#include "command.h"

command_fn listing_keys;
command_fn listing_tags;

const char *listing_keys_conflict(const struct invocation *call);

#endif
