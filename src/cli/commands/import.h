/* Storing entries from JSON Lines. */
#ifndef CLI_COMMANDS_IMPORT_H
#define CLI_COMMANDS_IMPORT_H

#include "command.h"

command_fn import_run;

#endif
