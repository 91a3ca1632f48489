/* Describing an entry. */
#ifndef CLI_COMMANDS_DESCRIBE_H
#define CLI_COMMANDS_DESCRIBE_H

#include "command.h"

command_fn describe_entry;

/* As members of the JSON object that is open. */
void describe_emit_info(const larder_info *info);

#endif
