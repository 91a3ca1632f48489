/* Writing a value to standard output. */
#ifndef CLI_COMMANDS_GET_H
#define CLI_COMMANDS_GET_H

#include "command.h"

command_fn get_run;

#endif
