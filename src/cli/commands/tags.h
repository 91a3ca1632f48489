/* Listing a namespace's tags. */
#ifndef CLI_COMMANDS_TAGS_H
#define CLI_COMMANDS_TAGS_H

#include "command.h"

command_fn tags_run;

#endif
