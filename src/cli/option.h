/* From an option's text to its field, for the command line and the configuration file alike. */
#ifndef CLI_OPTION_H
#define CLI_OPTION_H

#include "command.h"

/*
 * Returns NULL, or a sentence that begins with the option's name and lasts until the next call.
 * `call` may keep a pointer to `text`, which for a switch is a word such as "yes" or "no".
 */
const char *option_store(const struct command_option *option, const char *text,
                         struct invocation *call);

#endif
