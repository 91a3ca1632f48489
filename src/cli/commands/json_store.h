/* `set --json`: JSON on the command line, and msgpack in the cache. */
#ifndef CLI_COMMANDS_JSON_STORE_H
#define CLI_COMMANDS_JSON_STORE_H

#include "command.h"

/* A NULL `text` means standard input. */
enum outcome json_store(larder *cache, const char *key, const char *text,
                        const larder_set_options *options);

#endif
