/* The small commands on entries that are named by their keys. */
#ifndef CLI_COMMANDS_ENTRY_H
#define CLI_COMMANDS_ENTRY_H

#include "command.h"

command_fn entry_has;
command_fn entry_delete;
command_fn entry_ttl;
command_fn entry_incr;

#endif
