/* A command's output, cached. */
#ifndef CLI_FETCH_H
#define CLI_FETCH_H

#include "command.h"

command_fn fetch_run;
const char *fetch_conflict(const struct invocation *call);
void fetch_help(void);

#endif
