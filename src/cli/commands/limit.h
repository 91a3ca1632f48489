/* Asking a rate limiter. */
#ifndef CLI_COMMANDS_LIMIT_H
#define CLI_COMMANDS_LIMIT_H

#include "command.h"

command_fn limit_run;
glossary_fn limit_glossary;

const char *limit_conflict(const struct invocation *call);

#endif
