/* Help, laid out from the table of commands. */
#ifndef CLI_HELP_H
#define CLI_HELP_H

#include "command.h"

command_fn help_run;

/* The help for `command`, or for the program if it is NULL. */
void help_print(const struct command *command);

struct phrase {
    char text[80];
};

/* "set KEY [VALUE]", with `options` at the last place where they can go. */
struct phrase help_synopsis(const struct command *command, const char *options);

/* "-d, --dir DIR". */
struct phrase help_option_term(const struct command_option *option);

#endif
