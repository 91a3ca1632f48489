/* The statistics in the text format of Prometheus. */
#ifndef CLI_COMMANDS_METRICS_H
#define CLI_COMMANDS_METRICS_H

#include "command.h"

command_fn metrics_run;

const char *metrics_conflict(const struct invocation *call);

#endif
