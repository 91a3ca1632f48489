/* `get --json`: a value of any type as JSON. */
#ifndef CLI_COMMANDS_JSON_PRINT_H
#define CLI_COMMANDS_JSON_PRINT_H

#include "commands/types.h"

/* Prints the whole value and returns NULL, or prints nothing and returns why JSON cannot express
 * it. */
const char *json_print(struct typed_value value);

#endif
