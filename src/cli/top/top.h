/* The live view. */
#ifndef CLI_TOP_TOP_H
#define CLI_TOP_TOP_H

#include "command.h"

command_fn top_run;

const char *top_conflict(const struct invocation *call);

#endif
