/* Writing entries out as JSON Lines. */
#ifndef CLI_COMMANDS_EXPORT_H
#define CLI_COMMANDS_EXPORT_H

#include "command.h"

command_fn export_run;

const char *export_conflict(const struct invocation *call);

#endif
