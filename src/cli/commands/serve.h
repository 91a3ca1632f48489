/* Commands that start and stop the primary. */
#ifndef CLI_COMMANDS_SERVE_H
#define CLI_COMMANDS_SERVE_H

#include "command.h"

command_fn serve_run;
command_fn serve_stop;
command_fn serve_snapshot;

#endif
