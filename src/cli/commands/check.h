/* Verifying memory and disk. */
#ifndef CLI_COMMANDS_CHECK_H
#define CLI_COMMANDS_CHECK_H

#include "command.h"

command_fn check_run;

#endif
