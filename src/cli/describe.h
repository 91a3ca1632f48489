/* Commands that describe an entry or the whole cache. */
#ifndef CLI_DESCRIBE_H
#define CLI_DESCRIBE_H

#include "command.h"

command_fn describe_entry;
command_fn describe_stats;

void describe_stats_help(void);

#endif
