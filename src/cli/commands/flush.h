/* Emptying a prefix, a namespace or the whole cache. */
#ifndef CLI_COMMANDS_FLUSH_H
#define CLI_COMMANDS_FLUSH_H

#include "command.h"

command_fn flush_run;

const char *flush_conflict(const struct invocation *call);
const char *flush_warning(const struct invocation *call);

#endif
