/* Removing the entries that have a tag. */
#ifndef CLI_COMMANDS_INVALIDATE_H
#define CLI_COMMANDS_INVALIDATE_H

#include "command.h"

command_fn invalidate_run;

#endif
