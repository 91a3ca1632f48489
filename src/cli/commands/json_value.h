/* JSON on the command line, and msgpack in the cache: `set --json` and `get --json`. */
#ifndef CLI_COMMANDS_JSON_VALUE_H
#define CLI_COMMANDS_JSON_VALUE_H

#include "command.h"

/* A NULL `text` means standard input. */
enum outcome json_value_set(larder *cache, const char *key, const char *text,
                            const larder_set_options *options);

/* Prints the whole value, or nothing if JSON cannot express some part of it. */
enum outcome json_value_get(larder *cache, const char *key);

#endif
