/* What someone probably meant, where a command would otherwise leave them puzzled. */
#ifndef CLI_HINTS_H
#define CLI_HINTS_H

#include "command.h"

/* Reports an argument that the command has no place for, with what it may have been meant as. */
void hint_stray_argument(const struct invocation *call, const char *word);

/* The rest speak only to a terminal. */

/* If the handle's namespace is empty and another is not. */
void hint_other_namespaces(larder *cache);

/* If the entry is stale, or stands for no value. */
void hint_state(const char *key, const larder_info *info);

/* If `text` (optional) looks like a pattern. `command` is one that has --prefix. */
void hint_no_patterns(const char *text, const char *command);

#endif
