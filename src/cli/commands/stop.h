/* Stopping the primary, and discarding a cache whether or not it has one. */
#ifndef CLI_COMMANDS_STOP_H
#define CLI_COMMANDS_STOP_H

#include "command.h"

command_fn stop_run;

#endif
