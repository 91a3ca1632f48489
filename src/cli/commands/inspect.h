/* Describing an entry. */
#ifndef CLI_COMMANDS_INSPECT_H
#define CLI_COMMANDS_INSPECT_H

#include "command.h"

command_fn inspect_run;

/* As members of the JSON object that is open. */
void inspect_emit_info(const larder_info *info);

#endif
