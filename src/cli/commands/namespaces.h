/* The size of each namespace. */
#ifndef CLI_COMMANDS_NAMESPACES_H
#define CLI_COMMANDS_NAMESPACES_H

#include "command.h"
#include "commands/scan.h"
#include "commands/totals.h"

command_fn namespaces_run;

/* Adds the entry that the cursor listed last to its namespace's row. False if memory ran out. */
bool namespaces_count(struct totals *totals, const struct scanned *entry);

/* Adds up every namespace. `flags` are a cursor's. */
enum outcome namespaces_total(larder *cache, uint32_t flags, struct totals *totals);

#endif
