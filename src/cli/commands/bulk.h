/* Commands that remove entries chosen by tag, prefix or namespace. */
#ifndef CLI_COMMANDS_BULK_H
#define CLI_COMMANDS_BULK_H

#include "command.h"

command_fn bulk_invalidate;
command_fn bulk_flush;

const char *bulk_flush_conflict(const struct invocation *call);

#endif
