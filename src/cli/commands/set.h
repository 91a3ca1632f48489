/* Storing a value. */
#ifndef CLI_COMMANDS_SET_H
#define CLI_COMMANDS_SET_H

#include "command.h"

command_fn set_run;

const char *set_conflict(const struct invocation *call);

#endif
