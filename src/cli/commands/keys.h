/* Listing a namespace's keys. */
#ifndef CLI_COMMANDS_KEYS_H
#define CLI_COMMANDS_KEYS_H

#include "command.h"

command_fn keys_run;

const char *keys_conflict(const struct invocation *call);
const char *keys_warning(const struct invocation *call);

#endif
