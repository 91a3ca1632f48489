/* Running the primary, and having it write a snapshot. */
#ifndef CLI_COMMANDS_SERVE_H
#define CLI_COMMANDS_SERVE_H

#include "command.h"

command_fn serve_run;
command_fn serve_snapshot;

#endif
