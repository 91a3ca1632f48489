/* A command's output, cached. */
#ifndef CLI_COMMANDS_FETCH_H
#define CLI_COMMANDS_FETCH_H

#include "command.h"

command_fn fetch_run;
const char *fetch_conflict(const struct invocation *call);
const char *fetch_warning(const struct invocation *call);
glossary_fn fetch_glossary;

#endif
