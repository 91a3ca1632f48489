/* Help, laid out from the table of commands. */
#ifndef CLI_HELP_H
#define CLI_HELP_H

#include "command.h"

command_fn help_run;

/* The help for `command`, or for the program if it is NULL. */
void help_print(const struct command *command);

/* A term and, in a second column, its explanation. */
void help_print_row(const char *term, const char *text);

#endif
